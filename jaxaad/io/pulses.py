"""Telling which of the pulses that were played a recording holds, when it has too few."""

import numpy as np
from jaxtyping import Float

Times = Float[np.ndarray, " pulses"]


def leading_pulses(heard_s: Times, played_s: Times, recording_s: float, tolerance_s: float) -> int:
    """How many of the recorded pulses are surely the first ones that were played. 0 if that cannot be known.

    Evenly spaced pulses fit anywhere, so their place in the recording has to rule out that the start was lost.
    """
    period_s = np.diff(played_s).max()
    count = _fitting(heard_s, played_s, tolerance_s)
    # A cable that comes loose may add a last pulse of its own.
    if count < max(len(heard_s) - 1, 2):
        return 0
    # BDF and EDF are written in whole records, usually of a second.
    stops_there = recording_s - heard_s[-1] < period_s + 1 + tolerance_s
    outlasts_the_rest = heard_s[0] + played_s[-1] - played_s[0] <= recording_s + period_s
    # With a single pulse missing, the two ends cannot both be lost.
    may_start_late = heard_s[0] <= period_s + tolerance_s and len(played_s) - len(heard_s) > 1
    if may_start_late or not (stops_there or outlasts_the_rest) or starts_late(heard_s, played_s, tolerance_s):
        return 0
    has_room_before = heard_s[0] + tolerance_s >= played_s[-len(heard_s)] - played_s[0]
    return 0 if _could_be_last(heard_s, played_s, tolerance_s) and (has_room_before or count < len(heard_s)) else count


def starts_late(heard_s: Times, played_s: Times, tolerance_s: float) -> bool:
    """Whether the recording may have begun after the first pulse, and then caught all the others."""
    gap_before_s = played_s[-len(heard_s)] - played_s[-len(heard_s) - 1]
    return heard_s[0] <= gap_before_s + tolerance_s and _could_be_last(heard_s, played_s, tolerance_s)


def _could_be_last(heard_s: Times, played_s: Times, tolerance_s: float) -> bool:
    return _fitting(heard_s, played_s[-len(heard_s) :], tolerance_s) == len(heard_s)


def _fitting(heard_s: Times, played_s: Times, tolerance_s: float) -> int:
    """The number of pulses before the first that comes at the wrong time after its predecessor."""
    fits = np.abs(np.diff(heard_s) - np.diff(played_s[: len(heard_s)])) <= tolerance_s
    return 1 + int(np.argmin(np.r_[fits, False]))
