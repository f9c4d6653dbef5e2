"""Finding bad EEG channels, and re-referencing."""

import numpy as np
import scipy
from jaxtyping import Bool, Float

from jaxaad.signal.filters import band_pass
from jaxaad.signal.scaling import is_flat

Eeg = Float[np.ndarray, "time channels"]

_AMPLITUDE_RATIO = 5.0
_DEAD_RATIO = 0.01
# A channel that resembles no other is only suspect where the usual one closely resembles some other.
_UNRELATED_R, _USUAL_R = 0.4, 0.7


def bad_channels(eeg: Eeg, rate: float) -> Bool[np.ndarray, " channels"]:
    """Dead, far larger than the rest, or unrelated to all the rest. Medians keep blinks from counting."""
    bad = is_flat(eeg)
    # Thinned out: amplitudes and correlations do not need every sample.
    detail = band_pass(eeg, rate, 1, 40)[:: max(int(rate // 100), 1)]
    amplitude = scipy.stats.median_abs_deviation(detail, axis=0)
    usual = np.median(amplitude[~bad])
    bad |= (amplitude > _AMPLITUDE_RATIO * usual) | (amplitude < _DEAD_RATIO * usual)
    if (~bad).sum() > 2:
        likeness = (np.abs(np.corrcoef(detail[:, ~bad].T)) - np.eye((~bad).sum())).max(axis=1)
        bad[~bad] = (likeness < _UNRELATED_R) & (np.median(likeness) > _USUAL_R)
    return bad


def rereferenced(eeg: Eeg, reference: Eeg | None = None) -> Eeg:
    """Against the mean of `reference`, or of all live channels. A flat channel stays flat."""
    live = ~is_flat(eeg)
    return eeg - live * (eeg[:, live] if reference is None else reference).mean(axis=1, keepdims=True)
