"""Penalised least squares, with the penalty chosen inside each fold."""

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxaad._machine import cores
from jaxaad._progress import Report, portion, silent
from jaxaad.data.spans import Spans
from jaxaad.linear.solvers import conjugate_gradients
from jaxaad.linear.solvers.design import Design
from jaxaad.linear.solvers.moments import LaggedSums, dense_covariance
from jaxaad.linear.solvers.penalties import Shape, ledoit_wolf
from jaxaad.linear.solvers.precision import in_float64
from jaxaad.splits.folds import Fold

_WORKING_BYTES, _MOST_THREADS = 48 * 2**20, 8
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
    with in_float64():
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
    penalties = np.zeros(len(folds))
    with in_float64():
        sums = LaggedSums(design, [fold.train for fold in folds], lags)
        for n, fold in enumerate(folds):
            moments = sums.of_sets([n])
            scale, covariance = float(moments.input_scale[0]), np.asarray(dense_covariance(moments))
            mean = scale * np.asarray(moments.input_mean[0])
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
    holdouts = [holdout for fold in folds for holdout in fold.inner]
    trained = list(dict.fromkeys(sets[holdout.train] for holdout in holdouts))
    solved = problems.solve(trained, np.tile(grid, (len(trained), 1)), _SEARCH_TOLERANCE, report)
    weights = dict(zip(trained, solved[0], strict=True))
    scores = problems.correlations(
        [sets[holdout.validation] for holdout in holdouts], [weights[sets[holdout.train]] for holdout in holdouts]
    )
    ends = np.cumsum([len(fold.inner) for fold in folds])
    return np.array([of_fold.mean(axis=0) for of_fold in np.split(scores, ends[:-1])])


class _Problems:
    """Works through numbered sets in batches that fit the processor's cache."""

    def __init__(self, sums: LaggedSums, shape: Shape | None, targets: int) -> None:
        self._sums, self._shape, self._targets = sums, shape, targets
        self._basis = conjugate_gradients.eigenbasis(sums.of_all(), shape)

    def solve(
        self, sets: list[int], penalties: Float[np.ndarray, "sets penalties"], tolerance: float, report: Report = silent
    ) -> tuple[Float[np.ndarray, "sets penalties targets lags inputs"], Float[np.ndarray, "sets penalties targets"]]:
        """The weights and the intercepts."""

        def solve(rows: np.ndarray) -> Any:
            moments = self._sums.of_sets([sets[row] for row in rows])
            return conjugate_gradients.solve(moments, self._basis, penalties[rows], self._shape, tolerance)

        solved = _in_threads(solve, self._batches(*penalties.shape), report)
        weights, intercepts, converged = (np.concatenate(part)[: len(sets)] for part in zip(*solved, strict=True))
        for penalty in np.unique(penalties[~converged]):
            _log.warning(f"The weights at the penalty {penalty:g} are approximate. Use larger penalties.")
        return weights, intercepts

    def final(self, sets: list[int], penalties: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Each set's weights, intercepts and patterns."""
        weights, intercepts = self.solve(sets, penalties[:, None], _FINAL_TOLERANCE)
        patterns = self._each(conjugate_gradients.patterns, sets, list(weights))
        return [
            (np.moveaxis(kernel[0], 0, -1), intercept[0], np.moveaxis(pattern[0], 0, -1))
            for kernel, intercept, pattern in zip(weights, intercepts, patterns, strict=True)
        ]

    def correlations(self, sets: list[int], weights: list[np.ndarray]) -> Float[np.ndarray, "sets penalties targets"]:
        return self._each(conjugate_gradients.correlation, sets, weights)

    def _each(self, function: jax.stages.Wrapped, sets: list[int], weights: list[np.ndarray]) -> np.ndarray:
        def apply(rows: np.ndarray) -> Any:
            return function(self._sums.of_sets([sets[row] for row in rows]), np.array([weights[row] for row in rows]))

        return np.concatenate(_in_threads(apply, self._batches(len(sets), len(weights[0]))))[: len(sets)]

    def _batches(self, count: int, penalties: int) -> list[np.ndarray]:
        """Of one size: the last is filled up with its last row."""
        rounds = -(-count // max(_WORKING_BYTES // self._sums.bytes_per_set(penalties * self._targets), 1))
        return np.split(np.minimum(np.arange(rounds * -(-count // rounds)), count - 1), rounds)


def _in_threads(work: Callable[[np.ndarray], Any], batches: list[np.ndarray], report: Report = silent) -> list[Any]:
    """A batch's operations are too brief to share among cores, so each core takes batches of its own."""

    def on_host(rows: np.ndarray) -> Any:
        with in_float64():
            return jax.device_get(work(rows))

    results = []
    with ThreadPoolExecutor(min(cores(), _MOST_THREADS)) as threads:
        for result in threads.map(on_host, batches):
            results.append(result)
            report(len(results) / len(batches))
    return results
