"""What becomes of NaN in EEG: a short gap is bridged, a long one is excluded, and a channel of them is bad."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxaad._errors import abridged
from jaxaad.data.exclusions import Exclusion, exclusions_of
from jaxaad.signal.artefacts import bridged
from jaxaad.signal.masks import long_runs

_LONGEST_BRIDGE_S = 0.5
# Where more than this share of a channel would be straight lines, only gaps of a few samples are bridged.
_MOST_BRIDGED, _LONGEST_OF_MANY_BRIDGES_S = 0.05, 0.05
# Beyond this share, losing the channel costs less than losing that time on all channels.
_MOST_MISSING_ALONE = 0.2


class Repaired(NamedTuple):
    eeg: Float[np.ndarray, "time channels"]
    excluded: list[Exclusion]
    notes: list[str]


def without_nan(eeg: Float[np.ndarray, "time channels"], rate: float, names: Sequence[str] | None) -> Repaired:
    missing = np.isnan(eeg)
    if not missing.any():
        return Repaired(eeg, [], [])
    if missing.all():
        return Repaired(np.zeros_like(eeg), [Exclusion(0, len(eeg) / rate, "missing")], [])
    notes, bad = [], _mostly_missing(missing)
    if bad.any():
        labels = [names[column] if names else f"column {column}" for column in np.flatnonzero(bad).tolist()]
        notes.append(f"NaN for over {_MOST_MISSING_ALONE:.0%} of the trial, and so bad: {abridged(labels, 10)}")
        eeg, missing = np.where(bad, 0, eeg), missing & ~bad
    excluded = np.zeros(len(eeg), bool)
    for column in np.flatnonzero(missing.any(axis=0)):
        excluded |= _beyond_bridging(missing[:, column], rate)
    short = missing.any(axis=1) & ~excluded
    if short.any():
        notes.append(f"bridged {short.sum()} samples of NaN in the EEG, from {short.argmax() / rate:.2f} s")
    return Repaired(bridged(eeg, missing), exclusions_of(excluded, rate, "missing"), notes)


def _mostly_missing(missing: Bool[np.ndarray, "time channels"]) -> Bool[np.ndarray, " channels"]:
    """Judged in the time for which most channels have samples."""
    empty = np.asarray(missing.all(axis=0))
    recorded = missing[:, ~empty].mean(axis=1) <= 0.5
    bad = missing[recorded].sum(axis=0) > _MOST_MISSING_ALONE * recorded.sum()
    return empty if (bad | empty).all() else bad | empty


def _beyond_bridging(missing: Bool[np.ndarray, " time"], rate: float) -> Bool[np.ndarray, " time"]:
    long = long_runs(missing, int(_LONGEST_BRIDGE_S * rate) + 1)
    if (missing & ~long).mean() <= _MOST_BRIDGED:
        return long
    return long_runs(missing, int(_LONGEST_OF_MANY_BRIDGES_S * rate) + 1)
