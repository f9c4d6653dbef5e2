"""Changing the sampling rate without shifting the signal."""

from fractions import Fraction
from functools import partial

import numpy as np
import scipy
from jaxtyping import Float

from jaxaad.signal.blocks import by_columns

_LARGEST_FACTOR = 20_000
_NEGLIGIBLE_DRIFT_SAMPLES = 0.01


def rate_ratio(rate: float, new_rate: float) -> Fraction:
    return Fraction(new_rate / rate).limit_denominator(_LARGEST_FACTOR)


def resample(signal: Float[np.ndarray, "time ..."], rate: float, new_rate: float) -> Float[np.ndarray, "new_time ..."]:
    """Zero-phase polyphase resampling: sample 0 stays at time 0. Any rates will do, such as 1023.964 Hz."""
    ratio = rate_ratio(rate, new_rate)
    # What no small fraction can express is left to a spline, which is exact enough for so slight a stretch.
    step = rate * ratio / new_rate
    if abs(step - 1) * len(signal) * ratio > _NEGLIGIBLE_DRIFT_SAMPLES:
        times = np.arange(round(len(signal) / step))[None] * step
        signal = np.apply_along_axis(scipy.ndimage.map_coordinates, 0, signal, times, float, order=5, mode="nearest")
    return signal if ratio == 1 else by_columns(partial(_by_ratio, ratio=ratio), signal)


def _by_ratio(signal: Float[np.ndarray, "time ..."], ratio: Fraction) -> Float[np.ndarray, "new_time ..."]:
    # An electrode's offset can be a thousand times its signal, and would ripple through the filter.
    offset = signal.mean(axis=0, dtype=np.float64)
    return scipy.signal.resample_poly(signal - offset, *ratio.as_integer_ratio(), axis=0, padtype="line") + offset
