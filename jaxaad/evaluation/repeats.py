"""What makes a subject's held-out scores depend on each other: repeats of one stimulus, and folds that swap data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxaad.data.corpus import Corpus
from jaxaad.data.spans import Span, Spans, spans_by_subject
from jaxaad.evaluation.statistics import MOST_ROTATIONS, SHIFTS
from jaxaad.splits.folds import Fold
from jaxaad.splits.shared_audio import SharedAudio

# Spans are repeats if they share this much of the shorter one. Neighbouring blocks of one story share far less.
_LEAST_OVERLAP = 0.25
# Spans that only overlap wrap round at different places. Under a short rotation, most of their audio stays aligned.
_OVERLAP_PERIOD_S = 20.0


class Group(NamedTuple):
    """A subject's test spans that repeat one stimulus. Their speech is always rotated by the same number of samples.

    Attributes:
        audio: Where the stimulus lies among the distinct recordings. Subjects who heard it get the same rotations.
        period: Rotations lie within half of this to either side.
    """

    audio: Span
    period: int

    def random_rotations(self, seed: int) -> Int[np.ndarray, " draws"]:
        shares = np.random.default_rng([seed, *self.audio]).random(SHIFTS)
        return (shares * self.period).astype(int) - self.period // 2

    def even_rotations(self) -> range:
        step = -(-self.period // MOST_ROTATIONS)
        count = self.period // step
        return range(-(count // 2) * step, (count - count // 2) * step, step)


class Reuse(NamedTuple):
    """Shares of the training data behind a subject's scores that other folds test.

    If two parts of the data correlate with the speech in the same way by chance, then training on either helps to
    test the other. That adds to the variance of the mean score, and rotations after training cannot see it.

    Attributes:
        by_subject: The subject's, with audio on which they are also tested.
        by_others: Other subjects'. It counts as far as their chance correlations are this subject's too.
    """

    by_subject: float
    by_others: float

    def variance_factor(self, likeness_to_others: float) -> float:
        return 1 + self.by_subject + self.by_others * likeness_to_others


class Repeats:
    """`groups` has each whole test span, and `reuse` each tested subject."""

    def __init__(self, corpus: Corpus, folds: Sequence[Fold], shared: SharedAudio) -> None:
        whole_spans = {span for fold in folds for span in fold.whole_spans().values()}
        self.groups: dict[Span, Group] = {}
        for spans in spans_by_subject(corpus, whole_spans).values():
            self.groups |= _groups(spans, shared, corpus[0].rate)
        self.reuse = _reuse(corpus, folds, shared)


def _groups(spans: list[Span], shared: SharedAudio, rate: float) -> dict[Span, Group]:
    audio = [shared.attended(span) for span in spans]
    plays: dict[int, list[tuple[int, int, int]]] = {}
    for number, played in enumerate(audio):
        for recording, start, stop in played:
            plays.setdefault(recording, []).append((number, start, stop))

    lengths, links = np.array([span.length for span in spans]), []
    for of_recording in plays.values():
        numbers, starts, stops = np.array(of_recording).T
        overlaps = np.minimum.outer(stops, stops) - np.maximum.outer(starts, starts)
        shorter = np.minimum.outer(lengths[numbers], lengths[numbers])
        links.append(numbers[np.argwhere(overlaps >= _LEAST_OVERLAP * shorter)])
    # Each span takes the lowest number among those that it is linked to, until a whole group has one.
    (first, second), labels = np.concatenate(links).T, np.arange(len(spans))
    while (labels[first] != labels[second]).any():
        np.minimum.at(labels, first, labels[second])

    groups: dict[Span, Group] = {}
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        versions, period = {audio[member] for member in members}, int(lengths[members].max())
        if len(versions) > 1:
            period = min(period, round(_OVERLAP_PERIOD_S * rate))
        # A short match elsewhere, such as a jingle that opens every story, must not name the group.
        longest = max((played for version in versions for played in version), key=lambda span: (span.length, span))
        groups |= dict.fromkeys((spans[member] for member in members), Group(longest, period))
    return groups


def _reuse(corpus: Corpus, folds: Sequence[Fold], shared: SharedAudio) -> dict[str, Reuse]:
    tested = spans_by_subject(corpus, Spans(span for fold in folds for span in fold.test))
    shares: dict[str, list[Reuse]] = {subject: [] for subject in tested}
    for fold in folds:
        trained = {subject: Spans(spans) for subject, spans in spans_by_subject(corpus, fold.train).items()}
        reused = {subject: (spans & Spans(tested.get(subject, ()))).samples for subject, spans in trained.items()}
        for subject in fold.test.subjects(corpus):
            by_subject = shared.echoes(Spans(tested[subject]), among=trained.get(subject, Spans())).samples
            by_others = sum(reused.values()) - reused.get(subject, 0)
            shares[subject].append(Reuse(by_subject / fold.train.samples, by_others / fold.train.samples))
    return {subject: Reuse(*np.mean(by_fold, axis=0)) for subject, by_fold in shares.items()}
