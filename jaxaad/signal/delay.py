"""How long after the speech the EEG responds, as a check of their alignment."""

import numpy as np
import scipy
from jaxtyping import Float
from scipy import fft, linalg

from jaxaad.signal.filters import band_pass

_REACH_S = 2.0
# Over the median of all lags, in their robust standard deviations.
_CLEAR_PEAK, _CLEAR_MATCH = 7.0, 4.0
_TEMPLATE_S = 0.15


def lagged_correlations(
    eeg: Float[np.ndarray, "time channels"], envelope: Float[np.ndarray, " time"], rate: float
) -> Float[np.ndarray, "lags channels"]:
    """With spatially whitened EEG at 2 to 12 Hz, for lags of up to two seconds either way."""
    eeg, envelope = (band_pass(x.astype(float), rate, 2, 12, order=2) for x in (eeg, envelope))
    variances, directions = linalg.eigh(eeg.T @ eeg)
    whitened = eeg @ (directions / np.sqrt(variances + 1e-2 * variances.mean() + 1e-30)) @ directions.T
    reach = round(_REACH_S * rate)
    size = fft.next_fast_len(len(eeg) + 2 * reach)
    products = fft.irfft(fft.rfft(whitened, size, axis=0) * fft.rfft(envelope, size).conj()[:, None], size, axis=0)
    return np.roll(products, reach, axis=0)[: 2 * reach + 1] / (np.linalg.norm(envelope) + 1e-30)


def delay_curve(correlations: Float[np.ndarray, "lags channels"]) -> Float[np.ndarray, " lags"]:
    """Their power at each lag, over that at the median lag."""
    power = np.sum(correlations**2, axis=1)
    return power / (np.median(power) or 1)


def peak_delay(correlations: Float[np.ndarray, "lags channels"], rate: float) -> tuple[float, bool]:
    """The lag in seconds at which the correlations are largest, and whether that peak stands clear of chance."""
    return _peak(np.sum(correlations**2, axis=1), rate, _CLEAR_PEAK)


def guided_delay(
    correlations: Float[np.ndarray, "lags channels"], others: Float[np.ndarray, "lags channels"], rate: float
) -> tuple[float, bool]:
    """The same for one trial, which seldom has a clear peak: then, where it best matches its listener's `others`."""
    peak, (usual, known) = peak_delay(correlations, rate), peak_delay(others, rate)
    if peak[1] or not known:
        return peak
    reach = round(_TEMPLATE_S * rate)
    template = np.pad(others, [(reach, reach), (0, 0)])[len(others) // 2 + round(usual * rate) :][: 2 * reach + 1]
    padded = np.pad(correlations, [(reach, reach), (0, 0)])
    return _peak(scipy.signal.correlate(padded, template, "valid")[:, 0], rate, _CLEAR_MATCH)


def _peak(scores: Float[np.ndarray, " lags"], rate: float, clear: float) -> tuple[float, bool]:
    spread = 1.4826 * np.median(np.abs(scores - np.median(scores)))
    return (int(scores.argmax()) - len(scores) // 2) / rate, bool(scores.max() - np.median(scores) > clear * spread)
