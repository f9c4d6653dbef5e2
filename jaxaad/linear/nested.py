"""Ridge regression with the penalty chosen by cross-validation inside each fold."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxaad._progress import Report, silent
from jaxaad.data.corpus import Corpus
from jaxaad.linear import solver
from jaxaad.linear.moments import LaggedSums
from jaxaad.splits.folds import Fold

_WORKING_BYTES = 48 * 2**20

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
    # Leaving out A and then B trains on what leaving out B and then A does.
    trained = dict.fromkeys([*(fold.train for fold in folds), *(holdout.train for holdout in holdouts)])
    sets = {spans: n for n, spans in enumerate(trained | dict.fromkeys(h.validation for h in holdouts))}

    with _in_float64():
        sums = LaggedSums(corpus, list(sets), lags)
        basis = solver.eigenbasis(sums.of_all())
        most = _WORKING_BYTES // sums.bytes_per_set(len(penalties))
        size = _even_size(len(trained), max(most, 1))

        solved = []
        for batch in _batches(range(len(trained)), size):
            moments = sums.of_sets(batch)
            answer = solver.solve(moments, basis, jnp.array(penalties, float))
            solved.append(jax.device_get((*answer, moments.eeg_mean, moments.target_mean, moments.eeg_scale)))
            report(min(len(solved) * size / len(trained), 1))
        weights, converged, eeg_mean, target_mean, eeg_scale = map(np.concatenate, zip(*solved, strict=True))

        scores = []
        for batch in _batches(range(len(holdouts)), size):
            validation = sums.of_sets([sets[holdouts[n].validation] for n in batch])
            scores.append(solver.correlation(validation, weights[[sets[holdouts[n].train] for n in batch]]))
        scores_by_fold = np.split(np.concatenate(scores), np.cumsum([len(fold.inner) for fold in folds]))

    for penalty in np.array(penalties)[~converged.all(axis=0)]:
        _log.warning(f"Ridge's weights at the penalty {penalty:g} are approximate. Use larger penalties.")
    fits = []
    for fold, inner_scores in zip(folds, scores_by_fold, strict=False):
        own, mean_scores = sets[fold.train], inner_scores.mean(axis=0)
        best = int(mean_scores.argmax())
        intercept = target_mean[own] - np.sum(weights[own, best] * eeg_mean[own])
        fits.append(RidgeFit(weights[own, best] / eeg_scale[own], intercept, penalties[best], mean_scores[best]))
    return fits


@contextmanager
def _in_float64() -> Iterator[None]:
    """A TPU has no float64, so its host does the work."""
    device = jax.local_devices(backend="cpu")[0] if jax.default_backend() == "tpu" else None
    with jax.enable_x64(), jax.default_device(device):
        yield


def _even_size(count: int, most: int) -> int:
    return -(-count // -(-count // most))


def _batches(items: range, size: int) -> Iterator[list[int]]:
    """The last batch is filled up with its last item, so that all have one shape."""
    for start in range(0, len(items), size):
        yield [items[min(position, len(items) - 1)] for position in range(start, start + size)]
