"""Lagged products of inputs and targets, summed over many overlapping sets of spans in one pass."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxaad.data.spans import Span, Spans
from jaxaad.linear.solvers.design import Design
from jaxaad.linear.solvers.precision import einsum

# One chunk size, so that spans of all lengths share one compiled function.
_CHUNK = 1024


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
) -> tuple[Float[np.ndarray, "sets cells"], list[Float[Array, "reach columns columns"]]]:
    """Sums of `z[t]` times `z[t + k]` within spans, for k up to `reach`.

    `z` is the inputs, the targets and a 1. A cell is all the data that lies in exactly the same
    sets. Returns which cells make up each set, and each cell's sums.
    """
    cells: dict[tuple[int, ...], list[_Piece]] = defaultdict(list)
    for piece, indices in _pieces(sets_of_each_span(sets), reach).items():
        cells[tuple(sorted(indices))].append(piece)
    membership = np.zeros((len(sets), len(cells)))
    sums, columns = [], design.n_inputs + design.n_targets + 1
    for cell, (members, pieces) in enumerate(cells.items()):
        membership[members, cell] = 1
        total = jnp.zeros((reach + 1, columns, columns))
        for chunk in _chunks(design, pieces, reach):
            total = _add_chunk(total, chunk)
        sums.append(total)
    return membership, sums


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


def _chunks(design: Design, pieces: list[_Piece], reach: int) -> Iterator[Float[np.ndarray, "chunk width"]]:
    """Rows of `z` and of whether each is counted, with zeros after a span so that it touches no other."""
    pending = np.zeros((0, design.n_inputs + design.n_targets + 2), np.float32)
    for span, counted in pieces:
        rows = np.zeros((counted + reach, pending.shape[1]), np.float32)
        rows[: span.length, : design.n_inputs] = design.inputs(span)
        rows[: span.length, design.n_inputs : -2] = design.targets(span)
        rows[: span.length, -2] = 1
        rows[:counted, -1] = 1
        pending = np.concatenate([pending, rows])
        while len(pending) >= _CHUNK + reach:
            yield pending[: _CHUNK + reach]
            pending = pending[_CHUNK:]
    yield np.pad(pending, [(0, _CHUNK + reach - len(pending)), (0, 0)])


@partial(jax.jit, donate_argnums=0)
def _add_chunk(
    total: Float[Array, "reach columns columns"], chunk: Float[Array, "chunk width"]
) -> Float[Array, "reach columns columns"]:
    rows = chunk[:, :-1].astype(total.dtype)
    now = (rows * chunk[:, -1:])[:_CHUNK].T
    return total + jnp.stack([einsum("ct,td->cd", now, rows[k : k + _CHUNK]) for k in range(len(total))])
