"""How long after the speech the EEG responds, as a check of their alignment."""

import numpy as np
from jaxtyping import Float
from scipy import fft, linalg

from jaxaad.signal.filters import band_pass

_REACH_S = 2.0
# Over the median of all lags, in their robust standard deviations.
_CLEAR_PEAK = 7.0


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


def peak_delay(correlations: Float[np.ndarray, "lags channels"], rate: float) -> tuple[float, bool]:
    """The lag in seconds at which the correlations are largest, and whether that peak stands clear of chance."""
    power = np.sum(correlations**2, axis=1)
    spread = 1.4826 * np.median(np.abs(power - np.median(power)))
    return (int(power.argmax()) - len(power) // 2) / rate, bool(power.max() - np.median(power) > _CLEAR_PEAK * spread)
