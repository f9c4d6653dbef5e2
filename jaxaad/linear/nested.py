"""Ridge regression with the penalty chosen by cross-validation inside each fold."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxaad._progress import Report, silent
from jaxaad.data.corpus import Corpus
from jaxaad.linear import solver
from jaxaad.linear.moments import LaggedSums
from jaxaad.splits.folds import Fold

_WORKING_BYTES = 48 * 2**20
# Comparing penalties needs r to about five decimals. The weights that are kept are solved further.
_SEARCH_TOLERANCE, _FINAL_TOLERANCE = 1e-4, 1e-6

_log = logging.getLogger(__name__)


class RidgeFit(NamedTuple):
    weights: Float[np.ndarray, "lags channels"]
    intercept: float
    penalty: float
    validation_r: float


def nested_ridge(
    corpus: Corpus, folds: Sequence[Fold], lags: range, penalties: Sequence[float], report: Report = silent
) -> list[RidgeFit]:
    """Fit folds that draw on the same data. A penalty of 1 equals the mean power of an EEG channel."""
    holdouts = [holdout for fold in folds for holdout in fold.inner]
    everything = [*(fold.train for fold in folds), *(spans for holdout in holdouts for spans in holdout)]
    sets = {spans: number for number, spans in enumerate(dict.fromkeys(everything))}
    with _in_float64():
        problems = _Problems(LaggedSums(corpus, list(sets), lags))
        # Leaving out A and then B trains on what leaving out B and then A does.
        trained = list(dict.fromkeys(sets[holdout.train] for holdout in holdouts))
        grid = np.tile(np.array(penalties, float), (len(trained), 1))
        weights = dict(zip(trained, problems.solve(trained, grid, _SEARCH_TOLERANCE, report)[0], strict=True))
        scores = problems.correlations(
            [sets[holdout.validation] for holdout in holdouts], [weights[sets[holdout.train]] for holdout in holdouts]
        )
        ends = np.cumsum([len(fold.inner) for fold in folds])
        mean_scores = np.array([own.mean(axis=0) for own in np.split(scores, ends[:-1])])
        best = grid[0, mean_scores.argmax(axis=1)]
        final, intercepts = problems.solve([sets[fold.train] for fold in folds], best[:, None], _FINAL_TOLERANCE)
    return [
        RidgeFit(final[n, 0], float(intercepts[n, 0]), float(best[n]), float(mean_scores[n].max()))
        for n in range(len(folds))
    ]


class _Problems:
    """Works through numbered sets in batches that fit the processor's cache."""

    def __init__(self, sums: LaggedSums) -> None:
        self._sums = sums
        self._basis = solver.eigenbasis(sums.of_all())

    def solve(
        self, sets: list[int], penalties: Float[np.ndarray, "sets penalties"], tolerance: float, report: Report = silent
    ) -> tuple[Float[np.ndarray, "sets penalties lags channels"], Float[np.ndarray, "sets penalties"]]:
        """The weights and the intercepts."""
        solved = []
        for rows in self._batches(*penalties.shape):
            moments = self._sums.of_sets([sets[row] for row in rows])
            solved.append(jax.device_get(solver.solve(moments, self._basis, penalties[rows], tolerance)))
            report((rows[-1] + 1) / len(sets))
        weights, intercepts, converged = (np.concatenate(part)[: len(sets)] for part in zip(*solved, strict=True))
        for penalty in np.unique(penalties[~converged]):
            _log.warning(f"Ridge's weights at the penalty {penalty:g} are approximate. Use larger penalties.")
        return weights, intercepts

    def correlations(self, sets: list[int], weights: list[np.ndarray]) -> Float[np.ndarray, "sets penalties"]:
        scores = [
            solver.correlation(
                self._sums.of_sets([sets[row] for row in rows]), np.array([weights[row] for row in rows])
            )
            for rows in self._batches(len(sets), len(weights[0]))
        ]
        return np.concatenate(scores)[: len(sets)]

    def _batches(self, count: int, columns: int) -> list[np.ndarray]:
        """Of one size: the last is filled up with its last row."""
        rounds = -(-count // max(_WORKING_BYTES // self._sums.bytes_per_set(columns), 1))
        return np.split(np.minimum(np.arange(rounds * -(-count // rounds)), count - 1), rounds)


@contextmanager
def _in_float64() -> Iterator[None]:
    """A TPU has no float64, so its host does the work."""
    device = jax.local_devices(backend="cpu")[0] if jax.default_backend() == "tpu" else None
    with jax.enable_x64(), jax.default_device(device):
        yield
