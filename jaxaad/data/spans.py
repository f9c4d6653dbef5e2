"""Sets of time spans, with the algebra that folds are made of."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from jaxaad.data.corpus import Corpus
from jaxaad.data.exclusions import sample_range


class Span(NamedTuple):
    """Samples `start` up to `stop` of the trial at position `trial` in its corpus."""

    trial: int
    start: int
    stop: int

    @property
    def length(self) -> int:
        return self.stop - self.start

    def eeg(self, corpus: Corpus) -> np.ndarray:
        return corpus[self.trial].eeg[self.start : self.stop]

    def talkers(self, corpus: Corpus) -> np.ndarray:
        return corpus[self.trial].envelopes[self.start : self.stop]


@dataclass(frozen=True, init=False)
class Spans:
    """A set of samples, held as sorted spans that neither overlap nor touch."""

    _spans: tuple[Span, ...]

    def __init__(self, spans: Iterable[tuple[int, int, int]] = ()) -> None:
        joined: list[Span] = []
        for trial, start, stop in sorted(spans):
            if stop <= start:
                continue
            if joined and joined[-1].trial == trial and start <= joined[-1].stop:
                joined[-1] = joined[-1]._replace(stop=int(max(stop, joined[-1].stop)))
            else:
                joined.append(Span(int(trial), int(start), int(stop)))
        object.__setattr__(self, "_spans", tuple(joined))

    @classmethod
    def whole(cls, corpus: Corpus) -> "Spans":
        return cls((index, 0, len(trial.eeg)) for index, trial in enumerate(corpus))

    @classmethod
    def excluded(cls, corpus: Corpus) -> "Spans":
        """What must be neither trained nor tested on."""
        return cls(
            (index, *sample_range(stretch, trial.rate))
            for index, trial in enumerate(corpus)
            for stretch in trial.excluded_s
        )

    @property
    def samples(self) -> int:
        return sum(span.length for span in self)

    def by_trial(self) -> dict[int, list[Span]]:
        groups: dict[int, list[Span]] = {}
        for span in self:
            groups.setdefault(span.trial, []).append(span)
        return groups

    def subjects(self, corpus: Corpus) -> frozenset[str]:
        return frozenset(corpus[span.trial].subject for span in self)

    def of_subject(self, corpus: Corpus, subject: str) -> "Spans":
        return Spans(span for span in self if corpus[span.trial].subject == subject)

    def at_least(self, samples: float) -> "Spans":
        return Spans(span for span in self if span.length >= samples)

    def widened(self, samples: int) -> "Spans":
        """Grown at both ends, even past a trial's edge."""
        return Spans((trial, start - samples, stop + samples) for trial, start, stop in self)

    def __or__(self, other: "Spans") -> "Spans":
        return Spans(chain(self, other))

    def __sub__(self, other: "Spans") -> "Spans":
        holes = other.by_trial()
        kept = []
        for trial, start, stop in self:
            for hole in holes.get(trial, ()):
                if hole.start < stop and hole.stop > start:
                    kept.append((trial, start, hole.start))
                    start = hole.stop
            kept.append((trial, start, stop))
        return Spans(kept)

    def __and__(self, other: "Spans") -> "Spans":
        return self - (self - other)

    def __iter__(self) -> Iterator[Span]:
        return iter(self._spans)

    def __len__(self) -> int:
        return len(self._spans)


def spans_by_subject(corpus: Corpus, spans: Iterable[Span]) -> dict[str, list[Span]]:
    groups: dict[str, list[Span]] = {}
    for span in sorted(spans):
        groups.setdefault(corpus[span.trial].subject, []).append(span)
    return groups
