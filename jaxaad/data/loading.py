"""Reading many trials without holding more of them than fit."""

import dataclasses
import math
import os
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import psutil

from jaxaad._errors import InputError
from jaxaad._progress import progress_bar
from jaxaad.data.deferred import Deferred, Sounds, digest_of
from jaxaad.data.trial import Trial

Loader = Callable[[], Trial]

# Preparing and training hold about three more copies.
_SHARE_OF_MEMORY = 1 / 8


def memory_budget() -> float:
    """The bytes of EEG that are kept in memory."""
    given = os.environ.get("JAXAAD_MEMORY_GB")
    if not given:
        return psutil.virtual_memory().total * _SHARE_OF_MEMORY
    try:
        return float(given) * 1e9
    except ValueError:
        raise InputError(f"JAXAAD_MEMORY_GB is {given!r}. Give a number of gigabytes, such as 2.") from None


def load_trials(loaders: Sequence[Loader], budget: float | None = None) -> list[Trial]:
    """Every trial is read and checked. Those past the budget are then let go, to be read again when needed."""
    left, trials = memory_budget() if budget is None else budget, []
    with progress_bar("Reading", only_if_slow=True) as report:
        for load in loaders:
            trial = load()
            left -= 4 * math.prod(trial.eeg.shape)
            trials.append(trial if left >= 0 else _deferred(trial, load))
            report(len(trials) / len(loaders))
    return trials


@lru_cache(maxsize=1)
def _loaded(load: Loader) -> Trial:
    return load()


def _deferred(trial: Trial, load: Loader) -> Trial:
    def signal(name: str) -> Deferred | None:
        own = getattr(trial, name)
        if own is None:
            return None
        return Deferred(own.shape, lambda start, stop: getattr(_loaded(load), name)[start:stop], digest_of(own))

    def track(column: int) -> Callable[[int, int], np.ndarray]:
        return lambda start, stop: np.asarray(_loaded(load).audio)[start:stop, column]

    sounds = trial.sounds
    if sounds and isinstance(trial.audio, np.ndarray):
        sounds = Sounds(tuple(dataclasses.replace(own, read=track(n)) for n, own in enumerate(sounds.talkers)))
    eeg = signal("eeg")
    assert eeg is not None
    return dataclasses.replace(trial, eeg=eeg, external=signal("external"), audio=sounds)
