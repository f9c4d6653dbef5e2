"""The kinds of split. Each says how data is dealt into parts, and what a held-out part puts off limits."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from jaxaad.data.corpus import Corpus
from jaxaad.data.spans import Spans, spans_by_subject
from jaxaad.splits import partitions
from jaxaad.splits.shared_audio import SharedAudio

USUAL_FOLDS = 5

# With less of the data left to train on, it is better to cut trials and to say so.
_LEAST_TRAINING_SHARE = 0.2


@dataclass
class Kind(ABC):
    corpus: Corpus
    shared: SharedAudio
    guard: int

    unit: ClassVar[str]
    """What is held out whole."""
    divisible: ClassVar[bool] = False
    """Whether there can be more parts than units."""
    most_inner_folds: ClassVar[int | None] = None

    @abstractmethod
    def units(self, spans: Spans) -> int:
        """The number of folds when one unit is left out at a time."""

    @abstractmethod
    def parts(self, spans: Spans, count: int) -> list[Spans]:
        """`spans`, dealt into `count` parts, of which some may be empty."""

    def one_by_one(self, spans: Spans) -> list[Spans]:
        return self.parts(spans, self.units(spans))

    def whole_trial_parts(self, spans: Spans, count: int) -> list[Spans]:
        """For a kind whose `parts` may cut trials: up to `count` that do not, or none if the data forbids that."""
        return []

    def usual_count(self, spans: Spans) -> int:
        return USUAL_FOLDS

    def off_limits(self, held_out: Spans, among: Spans) -> Spans:
        """What may not be trained on while `held_out` is held out."""
        return held_out


class ByTrial(Kind):
    unit = "trial"

    def units(self, spans: Spans) -> int:
        return max(map(len, spans_by_subject(self.corpus, spans).values()))

    def parts(self, spans: Spans, count: int) -> list[Spans]:
        return partitions.by_trial(self.corpus, spans, count)


class ByAudio(Kind):
    unit = "distinct recording"
    divisible = True

    def units(self, spans: Spans) -> int:
        return max(partitions.groups_per_subject(self.corpus, self.shared.timelines(spans)))

    def usual_count(self, spans: Spans) -> int:
        # Four recordings, as in KUL, are better held out whole than cut into five.
        fewest = min(partitions.groups_per_subject(self.corpus, self.shared.timelines(spans)))
        return 4 if fewest == 4 else USUAL_FOLDS

    def parts(self, spans: Spans, count: int) -> list[Spans]:
        return partitions.by_audio(self.corpus, self.shared.timelines(spans), count)

    def one_by_one(self, spans: Spans) -> list[Spans]:
        return partitions.by_audio(self.corpus, self.shared.timelines(spans), self.units(spans), whole=True)

    def whole_trial_parts(self, spans: Spans, count: int) -> list[Spans]:
        by_group = partitions.by_audio(self.corpus, self.shared.timelines(spans), count, whole=True)
        # Trials that a chain of shared stories links are one group, although each shares audio with only a few.
        for dealt in (by_group, partitions.by_trial(self.corpus, spans, count)):
            parts = [part for part in dealt if part]
            trainable = [(spans - self.off_limits(part, spans)).samples for part in parts]
            if min(trainable) >= _LEAST_TRAINING_SHARE * spans.samples:
                return parts
        return []

    def off_limits(self, held_out: Spans, among: Spans) -> Spans:
        # The audio may run on in the held-out trial, in the other one, or in both.
        echoes = self.shared.echoes
        return echoes(held_out.widened(self.guard), among) | echoes(held_out, among).widened(self.guard)


class BySubject(Kind):
    unit = "subject"

    def units(self, spans: Spans) -> int:
        return len(spans.subjects(self.corpus))

    def parts(self, spans: Spans, count: int) -> list[Spans]:
        return partitions.by_subject(self.corpus, spans, count)


class BySubjectAndAudio(BySubject):
    """Every group of subjects is crossed with every block of audio, so that all data is tested once."""

    most_inner_folds = USUAL_FOLDS - 1

    def parts(self, spans: Spans, count: int) -> list[Spans]:
        groups = [group for group in super().parts(spans, count) if group]
        if not any(self.shared.echoes(group, spans - group) for group in groups):
            return groups
        blocks = self._audio.parts(spans, self._audio.usual_count(spans))
        # Along diagonals, so that neighbouring parts differ in both and can validate each other.
        return [
            group & blocks[(number + turn) % len(blocks)]
            for turn in range(len(blocks))
            for number, group in enumerate(groups)
        ]

    def off_limits(self, held_out: Spans, among: Spans) -> Spans:
        subjects = held_out.subjects(self.corpus)
        theirs = Spans(span for span in among if self.corpus[span.trial].subject in subjects)
        return theirs | self._audio.off_limits(held_out, among)

    @property
    def _audio(self) -> ByAudio:
        return ByAudio(self.corpus, self.shared, self.guard)


KINDS: dict[str, type[Kind]] = {
    "audio": ByAudio,
    "trial": ByTrial,
    "subject": BySubject,
    "subject+audio": BySubjectAndAudio,
}
