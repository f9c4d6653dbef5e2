"""Several estimates of the forward model, weighed on held-out data for the envelope and for the decision apart."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy.special import softmax

from jaxaad.linear.solvers.spectra import Spectra, adjoint, share_of_bins
from jaxaad.linear.wiener.inputs import FEATURES
from jaxaad.linear.wiener.noise import Noise
from jaxaad.linear.wiener.response import Likelihood, Transfer, posterior_mean, time_courses

# Held-out evidence is discounted, which errs towards plain averaging.
_INDEPENDENT_SAMPLES_PER_S, _DECISION_TEMPERATURE = 3.0, 4.0
_TINY = np.finfo(float).tiny


class Candidate(NamedTuple):
    """One set of assumptions.

    Attributes:
        shrinkage: The white noise that is added, as a share of the EEG's power at each frequency.
        memory_s: The lag at which the noise's correlations fade.
        sharpness: How much the prior favours the EEG's strongest sources.
        duration_s: How far from its peak the prior lets the response fade.
        nonlinearity: The prior's variance for each further feature, over that for the envelope.
    """

    shrinkage: float
    memory_s: float
    sharpness: float
    duration_s: float
    nonlinearity: float


CANDIDATES = (
    Candidate(0.003, 0.1, 1.0, 0.25, 1.0),
    Candidate(0.02, 0.18, 1.3, 0.18, 1.0),
    Candidate(0.2, 0.1, 0.8, 0.18, 0.03),
)
POOLED_CANDIDATES = (*CANDIDATES[1:], Candidate(1.0, 0.25, 1.0, 0.25, 1.0))
"""Where some listeners' EEG is quiet, that of the next may not be, so a pooled filter must lean on it less."""


class Estimates(NamedTuple):
    """`transfers` lead from the features to the EEG. `detectors` are their matched filters."""

    transfers: Complex[np.ndarray, "candidates bins channels features"]
    detectors: Complex[np.ndarray, "candidates bins channels features"]
    speech: Complex[np.ndarray, "bins features features"]

    def under(self, noise: Noise, candidates: Sequence[Candidate]) -> "Estimates":
        """The same responses, with the detectors for another noise."""
        precisions = (noise.precision(candidate.shrinkage, candidate.memory_s) for candidate in candidates)
        detectors = [precision @ transfer for precision, transfer in zip(precisions, self.transfers, strict=True)]
        return self._replace(detectors=np.stack(detectors) / noise.reference)

    @property
    def decoders(self) -> Complex[np.ndarray, "candidates bins channels"]:
        """The Wiener filters for the envelope, where the response is much weaker than the noise."""
        return np.asarray((self.detectors @ self.speech[:, :, :1])[..., 0])


def estimate(spectra: Spectra, candidates: Sequence[Candidate], lags: range, rate: float) -> Estimates:
    eeg, cross, speech = _blocks(spectra.sums / spectra.samples)
    noise, speech = Noise(eeg, rate), speech.astype(complex)
    unit = np.sqrt(noise.reference)

    def of(candidate: Candidate) -> tuple[Transfer, Transfer]:
        precision = noise.precision(candidate.shrinkage, candidate.memory_s)
        waves = time_courses(lags, rate, len(eeg), candidate.duration_s)
        likelihood = Likelihood(precision, speech, noise.sources(candidate.sharpness), waves, spectra.samples)
        variances = np.r_[1, np.full(FEATURES - 1, candidate.nonlinearity)]
        transfer = posterior_mean(likelihood, cross / unit, variances, spectra.samples / rate)
        return transfer * unit, precision @ transfer.astype(precision.dtype) / unit

    transfers, detectors = zip(*map(of, candidates), strict=True)
    return Estimates(np.stack(transfers), np.stack(detectors), speech)


class Validation(NamedTuple):
    """Sums over held-out time.

    Attributes:
        covariances: Between the decoders' outputs and, last, the envelope.
        matches: The products of each detector's outputs and the true features.
        chance_variances: Of `matches`, were the speech unrelated to the EEG.
    """

    covariances: Float[np.ndarray, "outputs outputs"]
    matches: Float[np.ndarray, " candidates"]
    chance_variances: Float[np.ndarray, " candidates"]
    seconds: float

    @classmethod
    def of(cls, estimates: Estimates, held_out: Spectra, rate: float) -> "Validation":
        share, (eeg, cross, speech) = share_of_bins(len(held_out.sums)), _blocks(held_out.sums)
        filters = np.pad(estimates.decoders.transpose(1, 2, 0), [(0, 0), (0, FEATURES), (0, 1)])
        filters[:, -FEATURES, -1] = 1
        covariances = np.tensordot(share, adjoint(filters) @ held_out.sums @ filters, 1).real
        transposed = adjoint(estimates.detectors)
        matches = np.einsum("f,kfgg->k", share, transposed @ cross).real
        variances = np.einsum("f,kfgg->k", share, transposed @ eeg @ estimates.detectors @ speech).real
        return cls(covariances, matches, variances / held_out.samples, held_out.samples / rate)

    def envelope_weights(self) -> Float[np.ndarray, " candidates"]:
        deviations = np.sqrt(np.maximum(np.diag(self.covariances), _TINY))
        r = np.clip(self.covariances[-1, :-1] / deviations[:-1] / deviations[-1], 0, 0.999)
        return _weights(-_INDEPENDENT_SAMPLES_PER_S * self.seconds / 2 * np.log1p(-(r**2)), deviations[:-1])

    def decision_weights(self) -> Float[np.ndarray, " candidates"]:
        deviations = np.sqrt(np.maximum(self.chance_variances, _TINY))
        return _weights(np.maximum(self.matches / deviations, 0) ** 2 / 2 / _DECISION_TEMPERATURE, deviations)

    def r(self, weights: Float[np.ndarray, " candidates"]) -> float:
        """Of the decoders' weighted sum."""
        variances = (weights @ self.covariances[:-1, :-1] @ weights) * self.covariances[-1, -1]
        return float(self.covariances[-1, :-1] @ weights / np.sqrt(max(variances, _TINY)))


def _weights(
    log_likelihoods: Float[np.ndarray, " candidates"], deviations: Float[np.ndarray, " candidates"]
) -> Float[np.ndarray, " candidates"]:
    """Each candidate counts by its likelihood, whatever the size of its output."""
    return np.asarray(softmax(log_likelihoods - np.log(deviations)))


def _blocks(spectra: Complex[np.ndarray, "bins columns columns"]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of the EEG with itself, of the EEG with the features, and of the features with themselves."""
    eeg, speech = slice(-FEATURES), slice(-FEATURES, None)
    return spectra[:, eeg, eeg], spectra[:, eeg, speech], spectra[:, speech, speech]
