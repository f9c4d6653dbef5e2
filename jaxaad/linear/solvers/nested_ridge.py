"""Penalised least squares, with the penalty chosen inside each fold."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxaad._machine import cores, in_threads
from jaxaad._progress import Report, portion, silent
from jaxaad.data.spans import Spans
from jaxaad.linear.solvers import conjugate_gradients
from jaxaad.linear.solvers.design import Design
from jaxaad.linear.solvers.moments import LaggedSums, Precision
from jaxaad.linear.solvers.penalties import Shape, ledoit_wolf
from jaxaad.splits.folds import Fold

_WORKING_BYTES = 16 * 2**20
# Comparing penalties needs r to about five decimals. The weights that are kept are solved further.
_SEARCH_TOLERANCE, _FINAL_TOLERANCE = 1e-4, 1e-6

_log = logging.getLogger(__name__)


class RidgeFit(NamedTuple):
    """`shape` is the position of the chosen one. `patterns` are the inputs' covariances with each output."""

    weights: Float[np.ndarray, "lags inputs targets"]
    intercepts: Float[np.ndarray, " targets"]
    patterns: Float[np.ndarray, "lags inputs targets"]
    penalty: float
    shape: int
    validation_r: Float[np.ndarray, " targets"]


def numbered_sets(folds: Sequence[Fold]) -> dict[Spans, int]:
    """Leaving out A and then B trains on what leaving out B and then A does, so many sets coincide."""
    everything = [
        *(fold.train for fold in folds),
        *(side for fold in folds for holdout in fold.inner for side in holdout),
    ]
    return {spans: number for number, spans in enumerate(dict.fromkeys(everything))}


def nested_ridge(
    design: Design,
    folds: Sequence[Fold],
    lags: range,
    penalties: Sequence[float],
    shapes: Sequence[Shape | None] = (None,),
    report: Report = silent,
) -> list[RidgeFit]:
    """Fit folds that draw on the same data. A penalty of 1 equals the mean power of an input."""
    sets, grid = numbered_sets(folds), np.array(penalties, float)
    best: dict[int, RidgeFit] = {}
    sums = LaggedSums(design, list(sets), lags)
    for number, shape in enumerate(shapes):
        problems = _Problems(sums, shape, design.n_targets)
        scores = _validation_scores(problems, folds, sets, grid, portion(report, number, len(shapes)))
        chosen = scores.mean(axis=2).argmax(axis=1)
        final = problems.final([sets[fold.train] for fold in folds], grid[chosen])
        for n, (solution, choice) in enumerate(zip(final, chosen, strict=True)):
            if n not in best or scores[n, choice].mean() > best[n].validation_r.mean():
                best[n] = RidgeFit(*solution, float(grid[choice]), number, scores[n, choice])
    return list(best.values())


def shrunk_ridge(design: Design, folds: Sequence[Fold], lags: range, report: Report = silent) -> list[RidgeFit]:
    """With the penalty that Ledoit and Wolf's shrinkage amounts to, which looks at no target."""
    sums, penalties = LaggedSums(design, [fold.train for fold in folds], lags), np.zeros(len(folds))
    for n, fold in enumerate(folds):
        moments = sums.of_sets([n])
        [scale], [covariance] = moments.input_scale, moments.covariances
        mean = scale * moments.input_mean[:, 0]
        shrinkage = np.clip(ledoit_wolf(design, fold.train, lags, mean, scale**2 * covariance), 1e-9, 1 - 1e-6)
        penalties[n] = shrinkage / (1 - shrinkage) * np.trace(covariance) / len(covariance)
        report(n / len(folds))
    final = _Problems(sums, None, design.n_targets).final(list(range(len(folds))), penalties)
    unscored = np.full(design.n_targets, np.nan)
    return [
        RidgeFit(*solution, float(penalty), 0, unscored) for solution, penalty in zip(final, penalties, strict=True)
    ]


def _validation_scores(
    problems: "_Problems", folds: Sequence[Fold], sets: dict[Spans, int], grid: np.ndarray, report: Report
) -> Float[np.ndarray, "folds penalties targets"]:
    holdouts = [(sets[train], sets[validation]) for fold in folds for train, validation in fold.inner]
    trained = list(dict.fromkeys(train for train, _ in holdouts))
    dtype = problems.precision_for(grid.min())
    solved = problems.solve(trained, np.tile(grid, (len(trained), 1)), _SEARCH_TOLERANCE, dtype, report)
    scores = problems.correlations(holdouts, {train: each.weights for train, each in zip(trained, solved, strict=True)})
    return np.array([np.mean([scores[sets[a], sets[b]] for a, b in fold.inner], axis=0) for fold in folds])


class _Solution(NamedTuple):
    weights: Float[np.ndarray, "lags penalties targets inputs"]
    intercepts: Float[np.ndarray, "penalties targets"]


class _Problems:
    """Works through numbered sets in batches that fit the processor's cache. Each core takes batches of its own."""

    def __init__(self, sums: LaggedSums, shape: Shape | None, targets: int) -> None:
        self._sums, self._shape, self._targets = sums, shape, targets
        self._all = sums.of_all()
        self._basis = conjugate_gradients.Eigenbasis.of(self._all, shape)

    def precision_for(self, penalty: float) -> Precision:
        """The least in which weights can be solved well enough to compare penalties down to this one."""
        return np.float32 if conjugate_gradients.suits_float32(self._all, self._basis, penalty) else np.float64

    def solve(
        self,
        sets: list[int],
        penalties: Float[np.ndarray, "sets penalties"],
        tolerance: float,
        dtype: Precision = np.float64,
        report: Report = silent,
    ) -> list[_Solution]:
        def solve(rows: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            moments = self._sums.of_sets(sets[rows], dtype)
            return conjugate_gradients.solve(moments, self._basis, penalties[rows], self._shape, tolerance)

        solved = in_threads(solve, self._batches(len(sets), penalties.shape[1], fewest=cores()), report)
        for penalty in np.unique(penalties[~np.concatenate([converged for *_, converged in solved])]):
            _log.warning(f"The weights at the penalty {penalty:g} are approximate. Use larger penalties.")
        return [
            _Solution(weights[:, row], intercepts[row])
            for weights, intercepts, _ in solved
            for row in range(len(intercepts))
        ]

    def final(self, sets: list[int], penalties: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Each set's weights, intercepts and patterns."""
        solutions = self.solve(sets, penalties[:, None], _FINAL_TOLERANCE)
        weights = np.stack([solution.weights for solution in solutions], axis=1)

        def patterns_of(rows: slice) -> np.ndarray:
            return conjugate_gradients.patterns(self._sums.of_sets(sets[rows]), weights[:, rows])

        patterns = np.concatenate(in_threads(patterns_of, self._batches(len(sets), 1)), axis=1)
        return [
            (weights[:, n, 0].swapaxes(1, 2), solution.intercepts[0], patterns[:, n, 0].swapaxes(1, 2))
            for n, solution in enumerate(solutions)
        ]

    def correlations(
        self, holdouts: list[tuple[int, int]], weights: dict[int, Float[np.ndarray, "lags penalties targets inputs"]]
    ) -> dict[tuple[int, int], Float[np.ndarray, "penalties targets"]]:
        """For each pair of a training and a validation set, of the former's `weights` on the latter."""
        trained_for: dict[int, list[int]] = defaultdict(list)
        for train, validation in holdouts:
            trained_for[validation].append(train)

        def score(validation: int) -> dict[tuple[int, int], np.ndarray]:
            moments, trained, scores = self._sums.of_sets([validation]), trained_for[validation], []
            for rows in self._batches(len(trained), weights[trained[0]].shape[1]):
                side_by_side = np.concatenate([weights[train] for train in trained[rows]], axis=1)
                [r] = conjugate_gradients.correlation(moments, side_by_side[:, None])
                scores += np.split(r, len(trained[rows]))
            return {(train, validation): r for train, r in zip(trained, scores, strict=True)}

        return {pair: r for scores in in_threads(score, list(trained_for)) for pair, r in scores.items()}

    def _batches(self, count: int, penalties: int, fewest: int = 1) -> list[slice]:
        most = max(_WORKING_BYTES // self._sums.bytes_per_set(penalties * self._targets), 1)
        size = -(-count // max(-(-count // most), fewest))
        return [slice(first, first + size) for first in range(0, count, size)]
