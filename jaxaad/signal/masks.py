"""Boolean masks over time."""

import numpy as np
from jaxtyping import Bool, Int


def runs(mask: Bool[np.ndarray, " time"]) -> Int[np.ndarray, "runs 2"]:
    """The start and the stop of each unbroken stretch of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def long_runs(mask: Bool[np.ndarray, " time"], shortest: int) -> Bool[np.ndarray, " time"]:
    """The mask without its stretches of fewer samples than that."""
    kept = np.zeros_like(mask)
    for start, stop in runs(mask):
        kept[start:stop] = stop - start >= shortest
    return kept
