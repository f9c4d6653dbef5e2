"""Speech envelopes from audio."""

import numpy as np
from jaxtyping import Float

from jaxaad.signal.resampling import resample


def power_law_envelope(
    audio: Float[np.ndarray, "samples ..."], audio_rate: float, rate: float, exponent: float = 0.6
) -> Float[np.ndarray, "time ..."]:
    """The broadband magnitude, compressed as loudness is (Biesmans et al. 2017), at `rate`."""
    return resample(np.abs(audio) ** exponent, audio_rate, rate).astype(np.float32)
