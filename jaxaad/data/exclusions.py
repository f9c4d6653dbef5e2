"""Stretches of a trial that must not be used."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool

from jaxaad._errors import InputError, abridged
from jaxaad.signal.masks import runs


class Exclusion(NamedTuple):
    """Seconds from the start of a trial, and the reason as it reads in a note: "marked BAD_movement"."""

    start_s: float
    stop_s: float
    reason: str = "excluded"


def as_exclusions(stretches: Iterable[Sequence[Any]], duration_s: float) -> tuple[Exclusion, ...]:
    """Sorted, and cut to the trial."""
    checked = set()
    for stretch in stretches:
        try:
            start_s, stop_s, reason = Exclusion(*stretch)
            valid = float(start_s) <= float(stop_s)
        except (TypeError, ValueError):
            valid = False
        if not valid:
            raise InputError(f"excluded_s has {stretch!r}. Give each stretch as its start and its stop in seconds.")
        checked.add(Exclusion(max(float(start_s), 0.0), min(float(stop_s), duration_s), str(reason)))
    return tuple(sorted(stretch for stretch in checked if stretch.start_s < stretch.stop_s))


def exclusions_of(mask: Bool[np.ndarray, " time"], rate: float, reason: str) -> list[Exclusion]:
    return [Exclusion(start / rate, stop / rate, reason) for start, stop in runs(mask).tolist()]


def sample_range(stretch: Exclusion, rate: float) -> tuple[int, int]:
    """Rounded outwards, but not for rounding errors."""
    return math.floor(round(stretch.start_s * rate, 4)), math.ceil(round(stretch.stop_s * rate, 4))


def excluded_mask(stretches: Iterable[Exclusion], samples: int, rate: float) -> Bool[np.ndarray, " time"]:
    mask = np.zeros(samples, bool)
    for stretch in stretches:
        mask[slice(*sample_range(stretch, rate))] = True
    return mask


def excluded_time_note(stretches: Sequence[Exclusion], samples: int, rate: float) -> str:
    """How much was left out, and why. Time that has two reasons counts under both."""

    def seconds(chosen: Iterable[Exclusion]) -> str:
        return f"{excluded_mask(chosen, samples, rate).sum() / rate:.1f} s"

    reasons = dict.fromkeys(stretch.reason for stretch in stretches)
    shares = [f"{seconds(each for each in stretches if each.reason == reason)} {reason}" for reason in reasons]
    return f"left out {seconds(stretches)} of {samples / rate:.1f} s ({abridged(shares)})"
