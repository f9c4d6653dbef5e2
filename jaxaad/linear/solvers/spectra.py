"""Cross-spectra of the EEG and the attended envelope, after an automatic gain control."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

_LOUDNESS_REACH_S = 0.5
# At 0.5 every moment would be equally loud. A little less keeps some of the response's own swings.
_LOUDNESS_EXPONENT = 0.4
_FRAMES_AT_ONCE = 1024


class Spectra(NamedTuple):
    """Sums over time, such that their mean over all frequencies is the sum of products. The envelope comes last."""

    sums: Complex[np.ndarray, "bins columns columns"]
    samples: int


def gain_control_reach(rate: float) -> int:
    return round(_LOUDNESS_REACH_S * rate)


def gain_controlled(xp: Any, eeg: Float[Any, "time channels"], rate: float) -> Float[Any, "time channels"]:
    """The EEG over a power of its local variance. All channels get one gain, so that they can still cancel.

    Rows of zeros count as no recording. `xp` is NumPy or `jax.numpy`.
    """
    reach = gain_control_reach(rate)
    window = np.hanning(2 * reach + 3)[1:-1].astype(np.float32)
    power = (eeg**2).mean(axis=1)
    keywords = {} if xp is np else {"precision": "highest"}
    total, weight = (
        xp.convolve(xp.pad(series, reach), window, "valid", **keywords) for series in (power, (power > 0).astype("f4"))
    )
    loudness = xp.where(total > 0, total, 1) / xp.where(total > 0, weight, 1)
    return eeg * (loudness**-_LOUDNESS_EXPONENT)[:, None]


def cross_spectra(signals: Float[np.ndarray, "time columns"], period: int) -> Spectra:
    """Welch's method, with frames that also run over the ends, so that every sample counts the same."""
    hop = period // 4
    window = np.sin(np.pi * (np.arange(period) + 0.5) / period).astype(np.float32)
    padded = np.pad((signals - signals.mean(axis=0)).astype(np.float32), [(period - hop, period - 1), (0, 0)])
    frames = np.lib.stride_tricks.sliding_window_view(padded, period, axis=0)[::hop]
    sums = np.zeros((period // 2 + 1, signals.shape[1], signals.shape[1]), complex)
    for first in range(0, len(frames), _FRAMES_AT_ONCE):
        bins = np.ascontiguousarray(fft.rfft(frames[first : first + _FRAMES_AT_ONCE] * window).transpose(2, 1, 0))
        sums += bins @ bins.conj().swapaxes(1, 2)
    return Spectra(sums * hop / (window**2).sum(), len(signals))
