"""The response to the speech, as the posterior mean of a Gaussian process whose prior is learnt from the same data.

The response is a sum of coefficients times a source's map times a feature's time course. The sources are rotated until
the noise hardly couples them. Each then has a small system of its own, and together these precondition the whole.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from jaxtyping import Complex, Float

from jaxaad.linear.solvers.spectra import rows_times, share_of_bins
from jaxaad.linear.wiener.matrices import inverses

# The prior over time: how fast a response changes, and where it peaks.
_SMOOTHNESS_S, _LATENCY_S = 0.023, 0.14
_COURSES_PER_S = 20
# Before any evidence, the response's power over the noise's, summed over the sources and over frequency in hertz.
_FIRST_SNR_HZ = 1.0
_EVIDENCE_STEPS, _GRADIENT_STEPS = 3, 2
_LEAST_EIGENVALUE = 1e-12

Coefficients = Float[np.ndarray, "sources courses"]
Transfer = Complex[np.ndarray, "bins channels features"]


@lru_cache(16)
def time_courses(lags: range, rate: float, bins: int, duration_s: float) -> Complex[np.ndarray, "bins courses"]:
    """The spectra of the leading principal components of the prior over time, each scaled by its deviation."""
    times = np.array(lags) / rate
    fading = np.exp(-0.5 * ((times - _LATENCY_S) / duration_s) ** 2)
    prior = np.exp(-0.5 * ((times[:, None] - times) / _SMOOTHNESS_S) ** 2) * np.outer(fading, fading)
    variances, courses = np.linalg.eigh(prior)
    leading = (courses * np.sqrt(np.abs(variances)))[:, -math.ceil(_COURSES_PER_S * len(lags) / rate) :]
    return np.asarray(np.exp(-1j * np.pi * np.outer(np.arange(bins), lags) / (bins - 1)) @ leading)


class Likelihood:
    """Of the coefficients, from spectra per sample. A "course" is one time course of one feature."""

    def __init__(
        self,
        precision: Complex[np.ndarray, "bins channels channels"],
        speech: Complex[np.ndarray, "bins features features"],
        sources: Float[np.ndarray, "channels sources"],
        waves: Complex[np.ndarray, "bins waves"],
        samples: float,
    ) -> None:
        (bins, features, _), self._precision, self._waves = speech.shape, precision, waves
        weighted_waves = samples * share_of_bins(bins)[:, None] * waves.conj()
        real_precision = precision.real.copy()
        importance = (weighted_waves * waves).real.sum(axis=1) * np.einsum("fgg->f", speech).real
        mean_precision = np.tensordot((importance / (importance.sum() or 1)).astype("f4"), real_precision, 1)
        self._sources = sources @ np.linalg.eigh(sources.T @ mean_precision @ sources)[1]

        # What each course adds to the cross-spectrum of the EEG and the features, and what it takes from it.
        predicted = np.einsum("fw,fgh->gwfh", waves, speech).reshape(-1, bins, features)
        gathered = np.einsum("fw,gh->gwfh", weighted_waves, np.eye(features)).reshape(predicted.shape)
        self._predicted, self._gathered = _as_real(predicted), _as_real(gathered.conj()).T

        maps = self._sources.astype("f4")
        source_precisions = np.einsum("fca,ca->af", real_precision @ maps, maps).astype(float)
        overlaps = _parts(gathered.conj()).swapaxes(0, 1) @ _parts(predicted).transpose(1, 2, 0)
        self.information_by_source = np.tensordot(source_precisions, overlaps, 1)

    def transfer(self, coefficients: Coefficients) -> Transfer:
        by_channel = (self._sources @ coefficients).reshape(len(self._sources), -1, self._waves.shape[1])
        return np.tensordot(self._waves, by_channel, (1, 2))

    def evidence(self, cross: Transfer) -> Coefficients:
        """The gradient at zero, given the cross-spectrum of the EEG and the features."""
        weighed = rows_times(cross.astype(np.complex64, copy=False).mT, self._precision.mT).transpose(2, 0, 1)
        return np.asarray(self._sources.T @ (_as_real(weighed) @ self._gathered))

    def information_times(self, coefficients: Coefficients) -> Coefficients:
        cross = ((self._sources @ coefficients).astype("f4") @ self._predicted).view(np.complex64)
        return self.evidence(cross.reshape(len(cross), len(self._waves), -1).swapaxes(0, 1))


def _parts(values: Complex[np.ndarray, "*batch n"]) -> Float[np.ndarray, "*batch 2*n"]:
    """Real and imaginary parts in turn. Real products of those take half the time of complex ones."""
    return np.ascontiguousarray(values).view(values.real.dtype)


def _as_real(values: Complex[np.ndarray, "rows bins features"]) -> Float[np.ndarray, "rows parts"]:
    return _parts(values.astype(np.complex64, copy=False)).reshape(len(values), -1)


def posterior_mean(
    likelihood: Likelihood, cross: Transfer, variances: Float[np.ndarray, " features"], seconds: float
) -> Transfer:
    """The prior's covariance between courses is raised towards the marginal likelihood's peak.

    Each step is the convex bound of sparse Bayesian learning for a full matrix, with one imagined source that agrees
    with the present prior. The few steps keep it from fitting the noise. `variances` are the features'
    shares of the prior at the start.
    """
    information, evidence = likelihood.information_by_source, likelihood.evidence(cross)
    sources, identity = len(evidence), np.eye(evidence.shape[1])
    first = np.repeat(variances, len(identity) // len(variances))
    root = np.diag(np.sqrt(first * _FIRST_SNR_HZ * seconds / (np.einsum("aii,i->", information, first) or 1)))
    for step in range(_EVIDENCE_STEPS + 1):
        covariances = inverses(root.T @ information @ root + identity)
        whitened = _solve(likelihood, root, covariances, evidence @ root)
        if step < _EVIDENCE_STEPS:
            determined = sources * identity - covariances.sum(axis=0)
            found = whitened.T @ whitened + determined / sources
            root = root @ _root_of_solution(determined * (1 + 1 / sources), found)
    return likelihood.transfer(whitened @ root.T)


def _root_of_solution(between: Float[np.ndarray, "n n"], product: Float[np.ndarray, "n n"]) -> Float[np.ndarray, "n n"]:
    """A root of the positive definite `x` for which `x @ between @ x == product`."""
    values, vectors = np.linalg.eigh(between)
    scales = np.sqrt(np.maximum(values, _LEAST_EIGENVALUE))
    values, rotation = np.linalg.eigh((vectors * scales).T @ product @ (vectors * scales))
    return np.asarray((vectors / scales) @ rotation * np.maximum(values, _LEAST_EIGENVALUE) ** 0.25)


def _solve(
    likelihood: Likelihood,
    root: Float[np.ndarray, "courses courses"],
    covariances: Float[np.ndarray, "sources courses courses"],
    target: Coefficients,
) -> Coefficients:
    """The posterior mean in the prior's units."""
    return conjugate_gradients(
        lambda whitened: whitened + likelihood.information_times(whitened @ root.T) @ root,
        lambda residual: (covariances @ residual[..., None])[..., 0],
        target,
        _GRADIENT_STEPS,
    )


def conjugate_gradients(
    times: Callable[[Coefficients], Coefficients],
    precondition: Callable[[Coefficients], Coefficients],
    target: Coefficients,
    steps: int,
) -> Coefficients:
    """Towards `times(solution) == target`, from the preconditioner's own answer."""
    solution = precondition(target)
    residual = target - times(solution)
    direction, error = np.zeros_like(target), 1.0
    for _ in range(steps):
        preconditioned = precondition(residual)
        previous_error, error = error, float(np.vdot(residual, preconditioned))
        if error <= 0:
            break
        direction = preconditioned + error / previous_error * direction
        product = times(direction)
        stride = error / np.vdot(direction, product)
        solution, residual = solution + stride * direction, residual - stride * product
    return solution
