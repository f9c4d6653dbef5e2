"""Which stretches of a corpus play the same audio, whoever attends to it and whatever its file is called."""

import heapq
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxaad._machine import one_blas_thread
from jaxaad.data.corpus import Corpus
from jaxaad.data.spans import Span, Spans
from jaxaad.signal.resampling import resample
from jaxaad.signal.scaling import standardise
from jaxaad.splits import envelope_matching

_IDENTICAL_R = 0.9999

Timeline = dict[Span, int]
"""Spans linked by shared audio, each with where it starts on a common time axis."""


class _Piece(NamedTuple):
    """Samples `start` to `stop` play the recording numbered `source`, from its sample `start + offset`."""

    start: int
    stop: int
    source: int
    offset: int


class SharedAudio:
    """Maps every talker of a preprocessed corpus on to the distinct recordings that it plays."""

    @one_blas_thread()
    def __init__(self, corpus: Corpus) -> None:
        envelopes, played = _distinct_envelopes(corpus)
        traced = _trace(envelopes, corpus[0].rate)
        self._pieces = [sorted({piece for n in numbers for piece in traced[n]}) for numbers in played]
        self._attended_pieces = [traced[numbers[0]] for numbers in played]

    def attended(self, span: Span) -> Spans:
        """What the attended talker says in `span`, as spans of the distinct recordings."""
        pieces = _clipped(self._attended_pieces[span.trial], span.start, span.stop)
        return Spans((piece.source, piece.start + piece.offset, piece.stop + piece.offset) for piece in pieces)

    def echoes(self, spans: Spans, among: Spans) -> Spans:
        """The parts of `among` in which some talker says what some talker says in `spans`."""
        heard = Spans(played for span in spans for played, _ in self._played(span)).by_trial()
        return Spans(
            (span.trial, max(played.start, other.start) - offset, min(played.stop, other.stop) - offset)
            for span in among
            for played, offset in self._played(span)
            for other in heard.get(played.trial, ())
        )

    def timelines(self, spans: Spans) -> list[Timeline]:
        """Groups that share no audio with each other. In a group, the longest repeats are lined up."""
        # A stretch is a part of a recording that overlapping plays cover. Plays that only touch stay apart.
        plays = [(span, played, offset) for span in spans for played, offset in self._played(span)]
        stretches = list(Spans((source, 2 * start, 2 * stop - 1) for _, (source, start, stop), _ in plays))
        links: dict[Span | int, list[tuple[int, Span | int, int]]] = defaultdict(list)
        for span, played, offset in plays:
            stretch = bisect_right(stretches, (played.trial, 2 * played.start + 1)) - 1
            links[span].append((played.length, stretch, -(span.start + offset)))
            links[stretch].append((played.length, span, span.start + offset))

        placed: set[Span | int] = set()
        timelines = []
        for first in spans:
            timeline: Timeline = {}
            frontier: list[tuple[int, int, int, Span | int, int]] = [(0, 0, 0, first, 0)]
            while frontier:
                *_, node, position = heapq.heappop(frontier)
                if node in placed:
                    continue
                placed.add(node)
                if isinstance(node, Span):
                    timeline[node] = position
                for tiebreak, (length, neighbour, shift) in enumerate(links[node]):
                    heapq.heappush(frontier, (-length, len(placed), tiebreak, neighbour, position + shift))
            if timeline:
                timelines.append(timeline)
        return timelines

    def _played(self, span: Span) -> Iterator[tuple[Span, int]]:
        """What a span plays, as spans of recordings, each with its offset from the trial's time."""
        for piece in _clipped(self._pieces[span.trial], span.start, span.stop):
            yield Span(piece.source, piece.start + piece.offset, piece.stop + piece.offset), piece.offset


def _clipped(pieces: list[_Piece], start: int, stop: int) -> list[_Piece]:
    return [
        _Piece(max(piece.start, start), min(piece.stop, stop), piece.source, piece.offset)
        for piece in pieces
        if piece.start < stop and piece.stop > start
    ]


def _distinct_envelopes(corpus: Corpus) -> tuple[list[np.ndarray], list[list[int]]]:
    """Envelopes that differ by more than a gain, and for each trial the numbers of those it plays."""
    envelopes: list[np.ndarray] = []
    by_length: dict[int, list[int]] = defaultdict(list)

    def number_of(envelope: np.ndarray) -> int:
        for number in by_length[len(envelope)]:
            if envelopes[number] @ envelope >= _IDENTICAL_R * len(envelope):
                return number
        by_length[len(envelope)].append(len(envelopes))
        envelopes.append(envelope)
        return len(envelopes) - 1

    return envelopes, [[number_of(standardise(talker)) for talker in trial.envelopes.T] for trial in corpus]


def _trace(envelopes: list[np.ndarray], rate: float) -> dict[int, list[_Piece]]:
    """Each envelope is a recording of its own, and also plays whatever those that it repeats play."""
    catalogue = envelope_matching.Catalogue()
    longest_first = sorted(range(len(envelopes)), key=lambda number: -len(envelopes[number]))
    traced: dict[int, list[_Piece]] = {}
    for number in longest_first:
        length = len(envelopes[number])
        pieces = traced[number] = [_Piece(0, length, number, 0)]
        matches = catalogue.add(resample(envelopes[number], rate, envelope_matching.RATE))
        # Repeats of itself come last and in order, so that what they refer to is traced already.
        for match in sorted(matches, key=lambda match: (longest_first[match.other] == number, match.start)):
            other = longest_first[match.other]
            start, stop, other_start = (
                round(sample * rate / envelope_matching.RATE) for sample in (match.start, match.stop, match.other_start)
            )
            # Every round of a loop refers to the first.
            period = start - other_start if other == number else stop - start
            for begin in range(start, stop, period):
                shift = other_start - begin
                end = min(begin + period, stop, length)
                pieces += [
                    _Piece(piece.start - shift, piece.stop - shift, piece.source, piece.offset + shift)
                    for piece in _clipped(traced[other], begin + shift, end + shift)
                ]
    return traced
