"""What the user says about how a study is to be read."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from jaxaad._errors import InputError, abridged, located
from jaxaad._settings import Settings, parse
from jaxaad.data.channel_names import NO_CHOICE, ChannelChoice, sort_channels, unmatched_note
from jaxaad.data.deferred import reordered
from jaxaad.data.selection import Where, labels_of, selected
from jaxaad.data.trial import Trial


def _as_names(given: Any) -> Any:
    """One name, a list of them, or a text with commas. Some amplifiers name their channels by numbers."""
    if isinstance(given, str | int):
        return [name for name in str(given).split(",") if name.strip()]
    return [str(name) if isinstance(name, int) else name for name in given] if hasattr(given, "__iter__") else given


def _as_mask(given: Any) -> Any:
    is_prefixed = isinstance(given, str) and re.fullmatch(r"0x[0-9a-f]+|0b[01]+", given.strip().lower())
    return int(given, 0) if is_prefixed else given


_Names = Annotated[tuple[str, ...], BeforeValidator(_as_names)]


class Channels(Settings):
    include: _Names = Field((), description="The only channels that are EEG, by name. `*` stands for any text.")
    exclude: _Names = Field((), description="Channels to drop, likewise.")


class Triggers(Settings):
    mask: Annotated[int, BeforeValidator(_as_mask)] = Field(
        0, ge=0, lt=2**32, description="The bits of the trigger port that hold codes, such as 255; 0 for no mask."
    )


class _Given(Settings):
    channels: Channels
    triggers: Triggers
    where: Where


class ReadOptions(NamedTuple):
    channels: ChannelChoice = NO_CHOICE
    trigger_mask: int = 0
    where: tuple[str, ...] = ()
    allow_pickle: bool = False

    def as_settings(self) -> dict[str, Any]:
        """Those that were given, as a config has them."""
        include, exclude, _ = self.channels
        settings: dict[str, Any] = {}
        if include or exclude:
            settings["channels"] = {"include": list(include), "exclude": list(exclude)}
        if self.trigger_mask:
            settings["triggers"] = {"mask": self.trigger_mask}
        return settings | ({"where": list(self.where)} if self.where else {})


def read_options(
    channels: Any = (), exclude_channels: Any = (), trigger_mask: Any = 0, where: Any = (), allow_pickle: bool = False
) -> ReadOptions:
    names = {"include": channels, "exclude": exclude_channels}
    given = parse(_Given, {"channels": names, "triggers": {"mask": trigger_mask}, "where": where})
    choice = ChannelChoice(given.channels.include, given.channels.exclude)
    return ReadOptions(choice, given.triggers.mask, given.where, allow_pickle)


def narrowed(trials: Sequence[Trial], options: ReadOptions) -> list[Trial]:
    """The chosen trials and channels, for data that is not read from recordings: built or simulated."""
    kept = matching_trials(trials, options.where)
    if options.channels != NO_CHOICE:
        kept = [_with_channels(trial, options.channels) for trial in kept]
        require_named_channels(kept, options.channels)
    return kept


def matching_trials(trials: Sequence[Trial], where: Sequence[str]) -> list[Trial]:
    matches = selected([labels_of(trial) for trial in trials], where)
    return [trial for trial, match in zip(trials, matches, strict=True) if match]


def require_named_channels(trials: Sequence[Trial], choice: ChannelChoice) -> None:
    """One subject may lack a channel. A name that no recording has is misspelt."""
    for setting, patterns in (("channels.include", choice.include), ("channels.exclude", choice.exclude)):
        for pattern in patterns:
            if trials and all(unmatched_note(setting, pattern) in trial.notes for trial in trials):
                found = abridged(trials[0].channels or ["known by their numbers, from 1"], 70)
                raise InputError(
                    f"{setting} names {pattern!r}, and no recording has such a channel. Correct it, or leave it out. "
                    f"The EEG channels of {trials[0].place} are {found}."
                )


def numbered_channels(count: int) -> list[str]:
    """What the settings call channels that have no names."""
    return [str(number) for number in range(1, count + 1)]


def _with_channels(trial: Trial, choice: ChannelChoice) -> Trial:
    with located(trial.place):
        layout, notes = sort_channels(trial.channels or numbered_channels(trial.eeg.shape[1]), None, choice)
    columns = list(layout.scalp.values())
    names = tuple(trial.channels[column] for column in columns) if trial.channels else None
    absent = tuple(name for name in trial.absent_channels if name in (names or ()))
    return dataclasses.replace(
        trial, eeg=reordered(trial.eeg, columns), channels=names, absent_channels=absent, notes=(*trial.notes, *notes)
    )
