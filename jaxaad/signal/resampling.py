"""Changing the sampling rate without shifting the signal."""

from fractions import Fraction

import numpy as np
from jaxtyping import Float
from scipy.signal import resample_poly

# Keeps the filter short for rates such as 499.9975 Hz, at a drift of milliseconds an hour.
_LARGEST_DOWNSAMPLING_FACTOR = 50_000


def resample(signal: Float[np.ndarray, "time ..."], rate: float, new_rate: float) -> Float[np.ndarray, "new_time ..."]:
    """Zero-phase polyphase resampling: sample 0 stays at time 0."""
    ratio = Fraction(new_rate / rate).limit_denominator(_LARGEST_DOWNSAMPLING_FACTOR)
    if ratio == 1:
        return signal
    # An electrode's offset can be a thousand times its signal, and would ripple through the filter.
    offset = signal.mean(axis=0, dtype=np.float64)
    centred = resample_poly(signal - offset, ratio.numerator, ratio.denominator, axis=0, padtype="line")
    return centred + offset
