"""Bringing signals to a common scale."""

import numpy as np
from jaxtyping import Bool, Float

from jaxaad.signal.blocks import by_columns

_ROUNDING = 4 * np.finfo(np.float32).eps


def is_flat(signal: Float[np.ndarray, "time ..."]) -> Bool[np.ndarray, "..."]:
    """Which columns vary by no more than float32 rounds, whatever their unit."""
    # As a rule, a few samples already show that no column is.
    maybe = _varies_by_at_most(signal[:: len(signal) // 16 + 1], 2 * _ROUNDING)
    return _varies_by_at_most(signal, _ROUNDING) if maybe.any() else maybe


def standardise(
    signal: Float[np.ndarray, "time ..."], usable: Bool[np.ndarray, " time"] | None = None
) -> Float[np.ndarray, "time ..."]:
    """Zero mean and unit variance over the usable time, in float32. A flat column becomes zeros."""
    rows = slice(None) if usable is None or usable.all() else usable

    def scaled(columns: np.ndarray) -> np.ndarray:
        centred = columns - columns[rows].mean(axis=0, dtype=np.float64)
        centred /= np.where(is_flat(columns[rows]), np.inf, centred[rows].std(axis=0))
        return centred.astype(np.float32)

    return by_columns(scaled, signal)


def _varies_by_at_most(signal: Float[np.ndarray, "time ..."], share: np.floating) -> Bool[np.ndarray, "..."]:
    highest, lowest = signal.max(axis=0), signal.min(axis=0)
    return highest - lowest <= share * np.maximum(np.abs(highest), np.abs(lowest))
