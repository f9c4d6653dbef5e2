"""Working through a long recording in parts, so that its float64 copies and spectra are never whole in memory."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

_VALUES_AT_ONCE = 2**20
# Fewer neighbouring columns than this waste most of what is fetched from memory.
_FEWEST_AT_ONCE = 16


def blocks(count: int, values_each: int) -> list[slice]:
    """Of `count` rows or columns."""
    step = max(_VALUES_AT_ONCE // max(values_each, 1), _FEWEST_AT_ONCE)
    return [slice(start, start + step) for start in range(0, count, step)]


def by_columns(
    process: Callable[[np.ndarray], np.ndarray], signal: Float[np.ndarray, "time ..."]
) -> Float[np.ndarray, "new_time ..."]:
    """`process(signal)`, where that treats each column alone."""
    if signal.ndim == 1 or len(parts := blocks(signal.shape[1], len(signal))) < 2:
        return process(signal)
    result = None
    for columns in parts:
        done = process(np.ascontiguousarray(signal[:, columns]))
        if result is None:
            result = np.empty((len(done), *signal.shape[1:]), done.dtype)
        result[:, columns] = done
    assert result is not None
    return result
