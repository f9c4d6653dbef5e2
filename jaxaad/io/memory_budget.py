"""Reading many trials without holding more of them than fit."""

import dataclasses
import json
import math
import os
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from contextlib import nullcontext
from functools import lru_cache, partial

from jaxaad import _distributed
from jaxaad._errors import InputError
from jaxaad._machine import total_bytes
from jaxaad._progress import progress_bar
from jaxaad.data.deferred import Sounds
from jaxaad.data.left_out import LeftOut, announce, leaving_out, require_most_readable, with_notes
from jaxaad.data.trial import Trial
from jaxaad.io.trial_metadata import metadata_of, packed, trial_of, unpacked

Loader = Callable[[], Trial]

# Preprocessing and training hold about three more copies.
_SHARE_OF_MEMORY = 1 / 8
# Machines are shared, and reading the rest again costs little beside preprocessing it.
_MOST_BYTES = 2e9


@dataclasses.dataclass(frozen=True)
class RunLoader:
    """A loader whose trial is left out if it cannot be read."""

    subject: str
    run: str
    load: Loader

    def __call__(self) -> Trial:
        return self.load()


def memory_budget() -> float:
    """The bytes of EEG that are kept in memory."""
    given = os.environ.get("JAXAAD_MEMORY_GB")
    if not given:
        return min(total_bytes() * _SHARE_OF_MEMORY, _MOST_BYTES)
    try:
        return float(given) * 1e9
    except ValueError:
        raise InputError(f"JAXAAD_MEMORY_GB is {given!r}. Give a number of gigabytes, such as 2.") from None


def load_trials(loaders: Sequence[Loader], budget: float | None = None, unfit: Sequence[LeftOut] = ()) -> list[Trial]:
    """Every trial is read and checked. Those past the budget are then let go, to be read again when needed.

    The trials get notes on the runs that fail, and on the `unfit` ones, which have no loader.
    """
    left = memory_budget() if budget is None else budget
    trials, failures = dict[int, Trial](), list[LeftOut]()
    share = _distributed.share(range(len(loaders)))

    def read_share() -> bytes | None:
        nonlocal left
        with progress_bar("Reading", only_if_slow=True) as report:
            for done, number in enumerate(share, start=1):
                load = loaders[number]
                with leaving_out(load.subject, load.run, failures) if isinstance(load, RunLoader) else nullcontext():
                    trial = load()
                    left -= 4 * math.prod(trial.eeg.shape)
                    trials[number] = trial if left >= 0 else _deferred(trial, load)
                report(done / len(share))
        return packed(list(map(metadata_of, trials.values()))) if _distributed.size() > 1 else None

    messages = _distributed.gather(read_share)
    if _distributed.size() > 1:
        # Of several hosts each has read its share, and knows the others' trials by their metadata.
        reports = list(map(json.loads, _distributed.gather(lambda: json.dumps([list(trials), failures]).encode())))
        numbers = [number for read, _ in reports for number in read]
        failures = [LeftOut(*entry) for _, failed in reports for entry in failed]
        metadata = [entry for message in messages for entry in unpacked(message)]
        trials = {
            number: trials.get(number) or trial_of(entry, partial(_loaded, loaders[number]))
            for number, entry in zip(numbers, metadata, strict=True)
        }
    doubted = _in_doubt(loaders, trials)
    kept = [trial for number, trial in trials.items() if number not in doubted]
    left_out = [*failures, *doubted.values(), *unfit]
    require_most_readable(left_out, [trial.subject for trial in kept])
    announce(left_out)
    return with_notes(kept, left_out)


def _in_doubt(loaders: Sequence[Loader], read: Collection[int]) -> dict[int, LeftOut]:
    """If most trials of a run fail, its onsets may be in the wrong unit, and the others fit only by chance."""
    runs = {number: load for number, load in enumerate(loaders) if isinstance(load, RunLoader)}
    balance = Counter[str]()
    for number, load in runs.items():
        balance[load.run] += 1 if number in read else -1
    return {
        number: LeftOut(load.subject, load.run, "most trials of its run cannot be used, so all are in doubt")
        for number, load in runs.items()
        if number in read and balance[load.run] < 0
    }


@lru_cache(maxsize=1)
def _loaded(load: Loader) -> Trial:
    return load()


def _deferred(trial: Trial, load: Loader) -> Trial:
    light = trial_of(metadata_of(trial), partial(_loaded, load))
    # Audio in files of its own is read without the EEG.
    return dataclasses.replace(light, audio=trial.audio) if isinstance(trial.audio, Sounds) else light
