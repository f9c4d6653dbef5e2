"""The estimator of `auto` at `version = 1`: one speech feature, and a prior of fixed size. It must not change."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Complex, Float

from jaxaad.linear.solvers.precision import einsum
from jaxaad.linear.solvers.spectra import share_of_bins

# The prior over time: how fast a response changes, where it peaks, and how long it lasts.
_SMOOTHNESS_S, _LATENCY_S, _DURATION_S = 0.023, 0.14, 0.16
_TIME_COURSES, _MOST_SOURCES = 12, 64
# The prior's size before any evidence, for signals of unit power at 64 Hz.
_FIRST_VARIANCE = 1e-5
_EVIDENCE_STEPS = 2
_NOISE_MEMORY_S = 0.16
# Of the mean power over all frequencies: a band that was filtered away must not look like a quiet one.
_NOISE_FLOOR = 1e-3


class Candidate(NamedTuple):
    """`shrinkage` is of the noise towards white; `sharpness` is how much the prior favours the strongest sources."""

    shrinkage: float
    sharpness: float


class Estimate(NamedTuple):
    """The `detector` is the matched filter, and `visibility` its gain for the envelope at each frequency."""

    decoder: Complex[Array, "bins channels"]
    detector: Complex[Array, "bins channels"]
    visibility: Float[Array, " bins"]
    response: Float[Array, "lags channels"]


def time_courses(lags: range, rate: float) -> Float[np.ndarray, "lags courses"]:
    """The leading principal components of the prior over time, each scaled by its deviation."""
    times = np.array(lags) / rate
    fading = np.exp(-0.5 * ((times - _LATENCY_S) / _DURATION_S) ** 2)
    prior = np.exp(-0.5 * ((times[:, None] - times) / _SMOOTHNESS_S) ** 2) * np.outer(fading, fading)
    variances, courses = np.linalg.eigh(prior)
    return (courses * np.sqrt(np.abs(variances)))[:, -_TIME_COURSES:] * 64 / rate


@partial(jax.jit, static_argnames=("lags", "rate"))
def estimate(
    sums: Complex[Array, "bins columns columns"], samples: int, candidate: Candidate, lags: range, rate: float
) -> Estimate:
    period, channels = 2 * (len(sums) - 1), sums.shape[1] - 1
    share = share_of_bins(len(sums))
    powers = einsum("f,fcc->c", share, sums.real)
    eeg_power, speech_power = jnp.maximum(powers[:-1].mean(), 1e-300), powers[-1]
    noise, speech = sums[:, :-1, :-1] / eeg_power, sums[:, -1, -1].real / speech_power
    cross = sums[:, :-1, -1] / jnp.sqrt(eeg_power * speech_power)

    smoothed = _smoothed(noise, _NOISE_MEMORY_S * rate)
    level = jnp.trace(smoothed, axis1=1, axis2=2).real / channels + _NOISE_FLOOR
    precision = jnp.linalg.inv(smoothed + candidate.shrinkage * level[:, None, None] * jnp.eye(channels)[None])

    strengths, maps = jnp.linalg.eigh(einsum("f,fcd->cd", share * speech, noise.real))
    strengths = jnp.maximum(strengths, 1e-12) ** candidate.sharpness
    sources = (maps * jnp.sqrt(strengths / strengths.mean())[None])[:, -_MOST_SOURCES:]
    courses = time_courses(lags, rate)
    waves = np.exp(-2j * np.pi * np.outer(np.arange(len(sums)), lags) / period) @ courses

    # The likelihood of the coefficients of every time course in every source.
    seen = einsum("ca,fcd->fad", sources, precision)
    overlaps = (samples * share * speech)[:, None, None] * waves.conj()[:, :, None] * waves[:, None]
    information = einsum("fij,fab->iajb", overlaps, einsum("fad,db->fab", seen, sources)).real
    evidence = einsum("fi,fa->ia", samples * share[:, None] * waves.conj(), einsum("fad,fd->fa", seen, cross)).real

    coefficients = einsum("ia,ca->ic", _posterior_mean(information, evidence), sources)
    transfer = einsum("fi,ic->fc", waves, coefficients)
    detector = einsum("fcd,fd->fc", precision, transfer)
    visibility = einsum("fc,fc->f", transfer.conj(), detector).real
    gain = jnp.sqrt(speech_power / eeg_power)
    response = einsum("li,ic->lc", courses, coefficients) / gain
    return Estimate(detector * speech[:, None] * gain, detector * gain, visibility, response)


@jax.jit
def output_covariances(
    sums: Complex[Array, "bins columns columns"], decoders: Complex[Array, "candidates bins channels"]
) -> Float[Array, "outputs outputs"]:
    """Between the decoders' outputs and, last, the envelope."""
    filters = jnp.pad(decoders, [(0, 1), (0, 0), (0, 1)]).at[-1, :, -1].set(1)
    return einsum("f,afc,fcd,bfd->ab", share_of_bins(len(sums)), filters.conj(), sums, filters).real


def _smoothed(spectra: Complex[Array, "bins c c"], memory: float) -> Complex[Array, "bins c c"]:
    """Over frequency, by fading out the correlations at lags beyond `memory` samples."""
    period = 2 * (len(spectra) - 1)
    fading = np.exp(-0.5 * (np.minimum(np.arange(period), period - np.arange(period)) / memory) ** 2)
    return jnp.fft.rfft(jnp.fft.irfft(spectra, axis=0) * fading[:, None, None], axis=0)


def _posterior_mean(
    information: Float[Array, "courses sources courses sources"], evidence: Float[Array, "courses sources"]
) -> Float[Array, "courses sources"]:
    """The prior's covariance between time courses is raised towards the marginal likelihood's peak.

    Each step is the convex bound of sparse Bayesian learning, for a full matrix, and cannot lower that likelihood.
    """
    courses, sources = evidence.shape
    identity = jnp.eye(courses * sources)
    root = np.sqrt(_FIRST_VARIANCE) * jnp.eye(courses)
    for step in range(_EVIDENCE_STEPS + 1):
        system = einsum("ik,iajb,jl->kalb", root, information, root).reshape(identity.shape)
        factor = jnp.linalg.cholesky(system + identity)
        whitened = jax.scipy.linalg.cho_solve((factor, True), einsum("ik,ia->ka", root, evidence).ravel())
        whitened = whitened.reshape(evidence.shape)
        if step == _EVIDENCE_STEPS:
            break
        inverse = solve_triangular(factor, identity, lower=True).reshape(-1, courses, sources)
        determined = _power(sources * jnp.eye(courses) - einsum("nia,nja->ij", inverse, inverse), 0.5)
        undo = _power(determined, -1)
        growth = undo @ _power(determined @ whitened @ whitened.T @ determined, 0.5) @ undo
        root = root @ _power(growth, 0.5)
    return einsum("ik,ka->ia", root, whitened)


def _power(matrix: Float[Array, "n n"], exponent: float) -> Float[Array, "n n"]:
    values, vectors = jnp.linalg.eigh(matrix)
    return (vectors * jnp.maximum(values, 1e-12)[None] ** exponent) @ vectors.T
