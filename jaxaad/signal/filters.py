"""Butterworth filters."""

import numpy as np
import scipy
from jaxtyping import Float

from jaxaad.signal.blocks import by_columns


def butterworth(rate: float, low_hz: float, high_hz: float, order: int) -> Float[np.ndarray, "sections 6"]:
    """An edge at 0, or at or above half the rate, is left open."""
    edges = [(hertz, kind) for hertz, kind in [(low_hz, "highpass"), (high_hz, "lowpass")] if 0 < hertz < rate / 2]
    sections = [scipy.signal.butter(order, hertz, kind, fs=rate, output="sos") for hertz, kind in edges]
    return np.concatenate([np.zeros((0, 6)), *sections])


def band_pass(
    signal: Float[np.ndarray, "time ..."], rate: float, low_hz: float, high_hz: float, order: int = 4
) -> Float[np.ndarray, "time ..."]:
    """Forwards and backwards, and so without delay."""
    sections = butterworth(rate, low_hz, high_hz, order)
    if not len(sections):
        return signal
    # SciPy's own padding is a few samples, far less than a slow high-pass takes to settle.
    padding = min(len(signal) - 1, round(3 * rate / (low_hz or high_hz)))

    def filtered(columns: np.ndarray) -> np.ndarray:
        offset = columns.mean(axis=0, dtype=np.float64)
        result = scipy.signal.sosfiltfilt(sections, columns - offset, axis=0, padtype="even", padlen=padding)
        return result if low_hz else result + offset

    return by_columns(filtered, signal)
