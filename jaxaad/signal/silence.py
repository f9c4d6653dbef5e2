"""Telling where nobody speaks."""

import numpy as np
from jaxtyping import Bool, Float

# Resampling lets speech ring into the silence beside it at a few percent.
_SILENT_SHARE_OF_SPREAD = 0.1


def silent_windows(
    envelopes: Float[np.ndarray, "time talkers"], window: int, usual_spread: Float[np.ndarray, " talkers"]
) -> Bool[np.ndarray, " windows"]:
    """Of adjacent windows, those in which no envelope moves. `usual_spread` is the whole trial's standard deviation."""
    count = len(envelopes) // window
    spread = envelopes[: count * window].reshape(count, window, envelopes.shape[1]).std(axis=1)
    return is_silent(spread, usual_spread)


def is_silent(
    spread: Float[np.ndarray, "*windows talkers"], usual_spread: Float[np.ndarray, " talkers"]
) -> Bool[np.ndarray, "*windows"]:
    """From the envelopes' standard deviations in each window."""
    return np.all(spread <= _SILENT_SHARE_OF_SPREAD * usual_spread, axis=-1)
