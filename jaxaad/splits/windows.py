"""Windows on a regular grid, and their division into folds that share no audio."""

import math
import operator
from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate
from numbers import Real
from typing import SupportsIndex

from jaxaad._errors import InputError
from jaxaad.data.corpus import Corpus
from jaxaad.data.spans import Span, Spans
from jaxaad.splits.folds import Split
from jaxaad.splits.kinds import ByAudio
from jaxaad.splits.shared_audio import SharedAudio


def as_samples(seconds: float, rate: float, name: str, *, fewest: int = 1) -> int:
    if not (isinstance(seconds, Real) and math.isfinite(seconds) and round(seconds * rate) >= fewest):
        raise InputError(f"{name} is {seconds!r}. At {rate:g} Hz, give at least {fewest / rate:g} seconds.")
    return round(seconds * rate)


class WindowGrid:
    """The windows that start a whole number of hops into a span and end inside it, in order. None is stored."""

    def __init__(self, spans: Spans, length: int, hop: int) -> None:
        self._spans, self._length, self._hop = list(spans.at_least(length)), length, hop
        counts = ((span.length - length) // hop + 1 for span in self._spans)
        self._firsts = list(accumulate(counts, initial=0))

    def __len__(self) -> int:
        return self._firsts[-1]

    def __getitem__(self, index: SupportsIndex) -> Span:
        number = operator.index(index)
        if not -len(self) <= number < len(self):
            raise IndexError(f"There is no window {number} among {len(self)}.")
        number %= len(self)
        position = bisect_right(self._firsts, number) - 1
        span = self._spans[position]
        start = span.start + (number - self._firsts[position]) * self._hop
        return Span(span.trial, start, start + self._length)

    def __iter__(self) -> Iterator[Span]:
        return map(self.__getitem__, range(len(self)))

    def __repr__(self) -> str:
        return f"{len(self)} windows of {self._length} samples, {self._hop} apart"


def fold_numbers(corpus: Corpus, windows: WindowGrid) -> dict[Span, int]:
    """Each window's fold, from 1, by the parts of the `audio` split of a preprocessed corpus.

    A window goes where its middle lies. It is left out if it plays, or comes within the guard of, any audio of an
    earlier fold. So no two folds share audio, whichever of them are trained on.
    """
    kind = ByAudio(corpus, SharedAudio(corpus), round(Split().guard_s * corpus[0].rate))
    by_trial: dict[int, list[Span]] = {}
    for window in windows:
        by_trial.setdefault(window.trial, []).append(window)
    trials = Spans(span for span in Spans.whole(corpus) if span.trial in by_trial)

    numbers: dict[Span, int] = {}
    barred, number = Spans(), 1
    for part in kind.parts(trials, kind.usual_count(trials)):
        holes = barred.by_trial()
        kept = [
            window
            for span in part
            for window in by_trial[span.trial]
            if span.start <= (window.start + window.stop) // 2 < span.stop
            and not any(hole.start < window.stop and hole.stop > window.start for hole in holes.get(span.trial, ()))
        ]
        if kept:
            numbers |= dict.fromkeys(kept, number)
            barred, number = barred | kind.off_limits(Spans(kept), trials), number + 1
    return numbers
