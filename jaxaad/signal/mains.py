"""Strong mains hum. A filter removes it, but rings where the hum breaks off at either end of a signal."""

import numpy as np
from jaxtyping import Float

Signal = Float[np.ndarray, "time channels"]

_MAINS_HZ = (50, 60)
_FADE_S = 0.5
# The hum's amplitude over the standard deviation of all else, in the median channel. Weaker hum rings too little.
_STRONG = 5.0


def with_mains_faded(eeg: Signal, rate: float, kept_hz: float) -> Signal:
    """Hum above `kept_hz`, which the filters that follow remove, swells from nothing at both ends if it is strong."""
    length = round(_FADE_S * rate)
    for hertz in _MAINS_HZ:
        if kept_hz < hertz < rate / 2 and len(eeg) >= 2 * length:
            head, tail = (_fading_hum(end, hertz / rate) for end in (eeg[:length], eeg[::-1][:length]))
            if head.any() or tail.any():
                eeg = np.concatenate([eeg[:length] - head, eeg[length:-length], eeg[-length:] - tail[::-1]])
    return eeg


def _fading_hum(end: Signal, cycles_per_sample: float) -> Signal:
    """The hum, whole at the first sample and gone at the last. It is zero unless it is strong."""
    phase, progress = 2 * np.pi * cycles_per_sample * np.arange(len(end)), np.linspace(0, 1, len(end))
    terms = np.column_stack([np.cos(phase), np.sin(phase), np.ones(len(end)), progress])
    weights = np.linalg.lstsq(terms, end.astype(float), rcond=None)[0]
    is_strong = np.hypot(*weights[:2]) > _STRONG * (end - terms @ weights).std(axis=0)
    if is_strong.mean() < 0.5:
        return np.zeros(end.shape)
    return terms[:, :2] @ weights[:2] * np.cos(np.pi / 2 * progress)[:, None] ** 2
