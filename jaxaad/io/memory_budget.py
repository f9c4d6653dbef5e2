"""Reading many trials without holding more of them than fit."""

import dataclasses
import math
import os
from collections.abc import Callable, Sequence
from functools import lru_cache, partial

from jaxaad import _distributed
from jaxaad._errors import InputError
from jaxaad._machine import total_bytes
from jaxaad._progress import progress_bar
from jaxaad.data.deferred import Sounds
from jaxaad.data.trial import Trial
from jaxaad.io.trial_metadata import metadata_of, packed, trial_of, unpacked

Loader = Callable[[], Trial]

# Preparing and training hold about three more copies.
_SHARE_OF_MEMORY = 1 / 8


def memory_budget() -> float:
    """The bytes of EEG that are kept in memory."""
    given = os.environ.get("JAXAAD_MEMORY_GB")
    if not given:
        return total_bytes() * _SHARE_OF_MEMORY
    try:
        return float(given) * 1e9
    except ValueError:
        raise InputError(f"JAXAAD_MEMORY_GB is {given!r}. Give a number of gigabytes, such as 2.") from None


def load_trials(loaders: Sequence[Loader], budget: float | None = None) -> list[Trial]:
    """Every trial is read and checked. Those past the budget are then let go, to be read again when needed."""
    left, trials = memory_budget() if budget is None else budget, []
    share = _distributed.share(loaders)

    def read_share() -> bytes | None:
        nonlocal left
        with progress_bar("Reading", only_if_slow=True) as report:
            for load in share:
                trial = load()
                left -= 4 * math.prod(trial.eeg.shape)
                trials.append(trial if left >= 0 else _deferred(trial, load))
                report(len(trials) / len(share))
        return packed(list(map(metadata_of, trials))) if _distributed.size() > 1 else None

    messages = _distributed.gather(read_share)
    if _distributed.size() == 1:
        return trials
    # Of several hosts each has read its share, and knows the others' trials by their metadata.
    known = dict(zip(_distributed.share(range(len(loaders))), trials, strict=True))
    metadata = [entry for message in messages for entry in unpacked(message)]
    return [known.get(n) or trial_of(metadata[n], partial(_loaded, load)) for n, load in enumerate(loaders)]


@lru_cache(maxsize=1)
def _loaded(load: Loader) -> Trial:
    return load()


def _deferred(trial: Trial, load: Loader) -> Trial:
    light = trial_of(metadata_of(trial), partial(_loaded, load))
    # Audio in files of its own is read without the EEG.
    return dataclasses.replace(light, audio=trial.audio) if isinstance(trial.audio, Sounds) else light
