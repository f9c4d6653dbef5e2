"""Lagged products of inputs and targets, summed over many overlapping sets of spans in one pass."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft

from jaxaad._machine import in_threads
from jaxaad.data.spans import Span, Spans
from jaxaad.linear.solvers.design import Design

_BLOCKS_AT_ONCE = 128


class _Piece(NamedTuple):
    """The first `counted` samples of `span`. The rest is what their lags reach."""

    span: Span
    counted: int


def sets_of_each_span(sets: Sequence[Spans]) -> dict[Span, list[int]]:
    owners: dict[Span, list[int]] = defaultdict(list)
    for index, spans in enumerate(sets):
        for span in spans:
            owners[span].append(index)
    return owners


def autocorrelations(
    design: Design, sets: Sequence[Spans], reach: int
) -> tuple[Float[np.ndarray, "sets cells"], list[Float[np.ndarray, "reach columns columns"]]]:
    """Sums of `z[t]` times `z[t + k]` within spans, for k up to `reach`.

    `z` is the inputs, the targets and a 1. A cell is all the data that lies in exactly the same
    sets. Returns which cells make up each set, and each cell's sums.
    """
    cells: dict[tuple[int, ...], list[_Piece]] = defaultdict(list)
    for piece, indices in _pieces(sets_of_each_span(sets), reach).items():
        cells[tuple(sorted(indices))].append(piece)
    membership = np.zeros((len(sets), len(cells)))
    for cell, members in enumerate(cells):
        membership[members, cell] = 1
    working_bytes = 128 * (reach + 4) * (design.n_inputs + design.n_targets + _BLOCKS_AT_ONCE) ** 2
    sums = in_threads(lambda pieces: _sums(design, pieces, reach), list(cells.values()), bytes_each=working_bytes)
    return membership, sums


def _sums(design: Design, pieces: list[_Piece], reach: int) -> Float[np.ndarray, "reach columns columns"]:
    """From the spectra of short blocks, which takes a sixth of the multiplications of a product for each lag."""
    period, columns = fft.next_fast_len(max(4 * reach, 16), real=True), design.n_inputs + design.n_targets + 1
    block, total = period - reach, np.zeros((period // 2 + 1, columns, columns), complex)
    for chunk in _chunks(design, pieces, reach, block):
        frames = np.lib.stride_tricks.sliding_window_view(chunk, period, axis=0)[::block].transpose(2, 0, 1)
        values = frames[..., :-1].astype(float, order="C")
        later = fft.rfft(values, axis=0)
        values[block:], values[frames[..., -1] == 0] = 0, 0
        now = fft.rfft(values, axis=0)
        total += np.conjugate(now, out=now).swapaxes(1, 2) @ later
    # Only the first quarter of the inverse transform is wanted, which a product gives sooner than the FFT.
    real, imaginary = (fft.irfft(unit * np.eye(len(total)), period)[:, : reach + 1] for unit in (1, 1j))
    return np.tensordot(np.r_[real, imaginary].T, np.r_[total.real, total.imag], 1)


def _pieces(owners: dict[Span, list[int]], reach: int) -> dict[_Piece, list[int]]:
    """Spans cut wherever another starts or ends, so that what they have in common is summed once."""
    marks: dict[int, set[int]] = defaultdict(set)
    for span in owners:
        marks[span.trial] |= {span.start, span.stop}
    cuts = {
        trial: sorted(edges | {mark - reach for mark in edges if min(edges) < mark < max(edges)})
        for trial, edges in marks.items()
    }
    pieces: dict[_Piece, list[int]] = defaultdict(list)
    for span, indices in owners.items():
        trial_cuts = cuts[span.trial]
        for start, stop in pairwise(
            trial_cuts[bisect_left(trial_cuts, span.start) : bisect_right(trial_cuts, span.stop)]
        ):
            pieces[_Piece(Span(span.trial, start, min(stop + reach, span.stop)), stop - start)] += indices
    return pieces


def _chunks(design: Design, pieces: list[_Piece], reach: int, block: int) -> Iterator[Float[np.ndarray, "chunk width"]]:
    """Rows of `z` and of whether each is counted, with zeros after a span so that it touches no other."""
    size, pending = _BLOCKS_AT_ONCE * block, np.zeros((0, design.n_inputs + design.n_targets + 2), np.float32)
    for span, counted in pieces:
        rows = np.zeros((counted + reach, pending.shape[1]), np.float32)
        rows[: span.length, : design.n_inputs] = design.inputs(span)
        rows[: span.length, design.n_inputs : -2] = design.targets(span)
        rows[: span.length, -2] = 1
        rows[:counted, -1] = 1
        pending = np.concatenate([pending, rows])
        while len(pending) > size + reach:
            yield pending[: size + reach]
            pending = pending[size:]
    yield np.pad(pending, [(0, -(len(pending) - reach) % block), (0, 0)])
