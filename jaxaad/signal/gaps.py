"""Keeping stretches that must not be used away from the filters, and so from the samples around them."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from jaxtyping import Bool, Float

from jaxaad.signal.masks import long_runs, runs

Signal = Float[np.ndarray, "time channels"]
Mask = Bool[np.ndarray, " time"]

_SHORTEST_HELD_S, _FEWEST_HELD_SAMPLES = 0.25, 8
# A row of zeros is no measurement where the electrodes' offsets are so many times their usual step.
_FAR_FROM_ZERO = 100


def dropouts(eeg: Signal, rate: float) -> Mask:
    """Where an amplifier that lost its link held the last sample on every channel, or wrote zeros."""
    repeats = np.all(eeg[1:] == eeg[:-1], axis=1)
    held = long_runs(repeats, max(round(_SHORTEST_HELD_S * rate), _FEWEST_HELD_SAMPLES))
    dropped = np.r_[held, False] | np.r_[False, held]
    zeros = ~eeg.any(axis=1)
    if zeros.any() and (~zeros).sum() > 1:
        recorded = eeg[~zeros]
        offsets, steps = np.abs(np.median(recorded, axis=0)), np.median(np.abs(np.diff(recorded, axis=0)), axis=0)
        dropped |= zeros & np.any((offsets > _FAR_FROM_ZERO * steps) & (steps > 0))
    return dropped


def mirrored_into_gaps(signal: Signal, usable: Mask) -> Signal:
    """Each half of a gap reflects the usable stretch beside it. Unlike a straight line, that has the signal's level."""
    if usable.all():
        return signal
    stretches = runs(usable).tolist()
    middles = [(stop + start) // 2 for (_, stop), (start, _) in pairwise(stretches)]
    edges = pairwise([0, *middles, len(signal)])
    return np.concatenate(
        [
            np.pad(signal[start:stop], [(start - first, last - stop), (0, 0)], "symmetric")
            for (start, stop), (first, last) in zip(stretches, edges, strict=True)
        ]
    )


def stretch_by_stretch(process: Callable[[Signal], Signal], signal: Signal, usable: Mask) -> Signal:
    """`process` of each usable stretch alone, since an electrode's level may differ across a gap."""
    if usable.all():
        return process(signal)
    processed = np.zeros(signal.shape)
    for start, stop in runs(usable):
        processed[start:stop] = process(signal[start:stop])
    return mirrored_into_gaps(processed, usable)
