"""Giving all trials of a corpus the same columns, though each may have been recorded with other channels."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from jaxaad._errors import InputError, abridged, counted
from jaxaad.data.deferred import Deferred, digest_of
from jaxaad.data.trial import Trial


def recorded_channels(trial: Trial) -> list[str]:
    return [name for name in trial.channels or () if name not in trial.absent_channels]


def channels_of_any(trials: Iterable[Trial]) -> list[str]:
    """In order of appearance. Letter case makes no difference, and the first spelling stays."""
    spellings: dict[str, str] = {}
    for trial in trials:
        for name in recorded_channels(trial):
            spellings.setdefault(name.casefold(), name)
    return list(spellings.values())


def channels_of_all(trials: Sequence[Trial]) -> list[str]:
    each = [{name.casefold() for name in recorded_channels(trial)} for trial in trials]
    return [name for name in channels_of_any(trials[:1]) if all(name.casefold() in names for names in each)]


def with_channels(trial: Trial, names: Sequence[str], *, copy: bool = True) -> Trial:
    """With these columns, and zeros in those that it lacks. Without `copy`, they are picked as they are read."""
    if tuple(names) == trial.channels:
        return trial
    recorded = {name.casefold(): column for column, name in enumerate(trial.channels or ())}
    for name in trial.absent_channels:
        del recorded[name.casefold()]
    columns = np.array([recorded.get(name.casefold(), -1) for name in names])
    source = trial.eeg

    def read(start: int, stop: int) -> np.ndarray:
        return np.where(columns < 0, np.float32(0), source[start:stop][:, columns])

    picked = Deferred((len(source), len(names)), read, "")
    if not copy:
        eeg: Deferred | np.ndarray = picked
    elif isinstance(source, Deferred):
        eeg = dataclasses.replace(picked, digest=digest_of(np.asarray(picked)))
    else:
        eeg = np.asarray(picked)
    absent = tuple(name for name, column in zip(names, columns, strict=True) if column < 0)
    return dataclasses.replace(trial, eeg=eeg, channels=tuple(names), absent_channels=absent)


def with_the_same_columns(trials: tuple[Trial, ...]) -> tuple[Trial, ...]:
    named = next((trial for trial in trials if trial.channels), None)
    if named is None:
        _require_equally_many(trials)
        return trials
    for trial in trials:
        if trial.channels is None:
            raise InputError(
                f"{trial.place}: the channels have no names, but those of {named.place} do. "
                "Name them in all or in none."
            )
    _require_one_montage_a_subject(trials)
    names = channels_of_any(trials)
    # Trials that are aligned already keep their order, so that making a corpus of them again changes nothing.
    if {name.casefold() for name in named.channels or ()} == {name.casefold() for name in names}:
        names = list(named.channels or ())
    return tuple(with_channels(trial, names) for trial in trials)


def _require_equally_many(trials: tuple[Trial, ...]) -> None:
    # Blame the odd trial out, even when it comes first.
    usual, n_usual = Counter(trial.eeg.shape[1] for trial in trials).most_common(1)[0]
    for trial in trials:
        if trial.eeg.shape[1] != usual:
            raise InputError(
                f"{trial.place}: the EEG has {trial.eeg.shape[1]} channels, against {usual} in "
                f"{counted(n_usual, 'other trial')}. Give every trial the same channels, or name the channels."
            )


def _require_one_montage_a_subject(trials: tuple[Trial, ...]) -> None:
    """Cleaning removes a few channels from a trial. If most differ, the same electrodes have other names."""
    firsts: dict[str, Trial] = {}
    for trial in trials:
        first = firsts.setdefault(trial.subject, trial)
        found, usual = recorded_channels(trial), recorded_channels(first)
        if 2 * len(channels_of_all([first, trial])) < min(len(found), len(usual)):
            raise InputError(
                f"{trial.place}: the EEG has the channels {abridged(found)}, but trial {first.trial} has "
                f"{abridged(usual)}. Give a subject's electrodes the same names in all trials."
            )
