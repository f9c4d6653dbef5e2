"""From the response and the noise to the filters that a decoder stores."""

import numpy as np
from jaxtyping import Complex, Float

from jaxaad.linear.solvers.spectra import adjoint, share_of_bins
from jaxaad.linear.wiener.inputs import FEATURES, SpeechScale
from jaxaad.linear.wiener.matrices import matrix_power
from jaxaad.linear.wiener.response import Transfer
from jaxaad.linear.wiener.stacking import Estimates
from jaxaad.models.contract import Variables

# Of their peaks. They bound what a division by the visibility, or by the envelope's spectrum, can amplify.
_LEAST_VISIBILITY, _LEAST_SPEECH_POWER = 0.01, 1e-3


def variables_of(
    estimates: Estimates,
    envelope_weights: Float[np.ndarray, " candidates"],
    decision_weights: Float[np.ndarray, " candidates"],
    whitener: Float[np.ndarray, "channels channels"],
    scale: SpeechScale,
) -> Variables:
    """`whitener` and `scale` are those with which the EEG was levelled and the speech's features were made."""
    decoder = np.tensordot(envelope_weights, estimates.decoders, 1) * scale.deviations[0]
    eeg_filter, speech_filter, importance = _matched_filters(estimates, decision_weights)
    matching = {"speech": _taps(speech_filter), "decision": importance, **scale._asdict()}
    return {
        "params": {"filter": {"kernel": _taps(np.dstack([decoder, eeg_filter]))}},
        "loudness": {"whitener": whitener},
        "matching": {name: np.asarray(values, "f4") for name, values in matching.items()},
    }


def _matched_filters(
    estimates: Estimates, weights: Float[np.ndarray, " candidates"]
) -> tuple[Transfer, Complex[np.ndarray, "bins features features"], Float[np.ndarray, " features"]]:
    """The filters of the EEG and of the features, and how much each pair of their outputs counts in a decision.

    Half of the matched filter's gain goes to the speech, which leaves white noise on the EEG's side.
    """
    transfer, detector = (np.tensordot(weights, each, 1) for each in (estimates.transfers, estimates.detectors))
    visibility = adjoint(transfer) @ detector
    visibility = visibility + adjoint(visibility)
    visibility /= np.abs(np.einsum("fgg->f", visibility)).max() or 1
    half = matrix_power(visibility + _LEAST_VISIBILITY * np.eye(FEATURES), 0.5, _LEAST_VISIBILITY)
    variances = np.einsum("f,fgg->g", share_of_bins(len(half)), half @ estimates.speech @ half).real
    deviations = np.sqrt(np.maximum(variances, np.finfo(float).tiny))
    return detector @ np.linalg.inv(half), half, deviations / deviations.sum()


def envelope_response(
    transfer: Transfer, speech: Complex[np.ndarray, "bins features features"], lags: range
) -> Float[np.ndarray, "lags channels"]:
    """The response to the envelope alone, which takes in what the other features share with it."""
    power = speech[:, 0, 0].real
    alone = (transfer @ speech[:, :, :1])[..., 0] / (power + (_LEAST_SPEECH_POWER * power.max() or 1))[:, None]
    return np.fft.irfft(alone, axis=0)[np.array(lags)]


def _taps(spectrum: Complex[np.ndarray, "bins inputs outputs"]) -> Float[np.ndarray, "lags inputs outputs"]:
    return np.fft.fftshift(np.fft.irfft(spectrum, axis=0), axes=0).astype("f4")
