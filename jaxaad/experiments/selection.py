"""The trials and channels of a corpus that a run's settings ask for."""

import dataclasses
from collections.abc import Sequence

from jaxaad._errors import InputError, abridged, suggest
from jaxaad.data.channel_sets import channels_of_any, recorded_channels, with_channels
from jaxaad.data.corpus import Corpus, loadable, origin_of
from jaxaad.data.selection import labels_of, selected
from jaxaad.data.trial import Trial
from jaxaad.experiments.config import Channels, RunSettings


def selected_corpus(corpus: Corpus, run: RunSettings, *, pooled: bool) -> Corpus:
    """A `pooled` model gets the channels that all subjects have, unless the others are to be interpolated."""
    matches = selected([labels_of(trial) for trial in corpus], run.where)
    trials = [trial for trial, match in zip(corpus, matches, strict=True) if match]
    names = channels_of_any(trials)
    if run.channels != Channels() and run.channels != Channels(**origin_of(corpus).get("channels", {})):
        trials = _keeping(trials, names := _chosen(names, run.channels), "by the settings")
    if pooled and run.preprocess.missing_channels == "drop" and any(trial.absent_channels for trial in trials):
        trials = _keeping(trials, _of_every_subject(trials, names), "since not all subjects have them")
    return corpus if trials == list(corpus) else loadable(trials, **origin_of(corpus))


def _chosen(names: list[str], choice: Channels) -> list[str]:
    known = {name.casefold() for name in names}
    for setting, typed in (("include", choice.include), ("exclude", choice.exclude)):
        for name in typed:
            if name.casefold() not in known:
                remedy = suggest(name, names) if names else "The channels have no names. Name them, or drop it."
                raise InputError(f"channels.{setting} names {name!r}, which is no EEG channel of the data. {remedy}")
    included, excluded = ({name.casefold() for name in typed} for typed in (choice.include or names, choice.exclude))
    if not included - excluded:
        raise InputError(f"channels.exclude is {abridged(choice.exclude)}, which leaves no channel. Exclude fewer.")
    return [name for name in names if name.casefold() in included - excluded]


def _of_every_subject(trials: Sequence[Trial], names: list[str]) -> list[str]:
    """A channel that a subject lacks in only some trials stays, and is flat in those."""
    common = names
    for subject in dict.fromkeys(trial.subject for trial in trials):
        recorded = channels_of_any(trial for trial in trials if trial.subject == subject)
        if not set(common) & set(recorded):
            raise InputError(
                f"Subject {subject} has the channels {abridged(recorded)}, and none of {abridged(common)}, which the "
                "subjects before it share. One model for all needs common channels. Give them the same names, set "
                "preprocess.missing_channels=interpolate, or give each subject a model."
            )
        common = [name for name in common if name in recorded]
    return common


def _keeping(trials: Sequence[Trial], names: list[str], reason: str) -> list[Trial]:
    kept = []
    for trial in trials:
        dropped = [name for name in recorded_channels(trial) if name not in names]
        if len(dropped) == len(recorded_channels(trial)):
            raise InputError(f"{trial.place} has none of the channels {abridged(names)}. Choose more, or leave it out.")
        notes = [f"dropped {reason}: {', '.join(dropped)}"] if dropped else []
        kept.append(dataclasses.replace(with_channels(trial, names), notes=(*trial.notes, *notes)))
    return kept
