"""Telling scalp channels from the rest, and giving them their usual names."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxaad._errors import InputError, abridged
from jaxaad.data.checks import as_channel_names
from jaxaad.data.montages import montage

_SOUND, _TRIGGERS, _NOT_EEG = "sound", "triggers", "not EEG by name"


def _words(alternatives: str) -> str:
    """A pattern for any of them, with no other letter on either side."""
    return f"(?<![a-z])({alternatives})(?![a-z])"


# Searched for in a name in lower case. The first that is found says what the channel holds.
_NAME_PATTERNS = {
    _SOUND: r"stim.?tra[ck]|audio|sound|speech|microph|envelope|loop.?back|^erg(o|[ _-]?\d)|"
    r"voice|speaker|talker|masker|acoustic|headphone|line.?in|"
    + _words("[lr]?(aud|mic|snd|env|wav)(in|out|l|r|left|right|ch|env|stim)?|tone|clicks?|story|music|babble"),
    _TRIGGERS: r"status|trig|marker|^event|^stim|digital|button|"
    + _words("sti|stim|trg|ttl|mrk|mark|mkidx|evt|lpt|din|dio|sync"),
    _NOT_EEG: r"^(e[ck]g|emg|gsr|eda|erg|resp|plet|puls|temp(?!oral)|acc|gyro|aux|misc|photo|light|time)|"
    r"^(delta|theta|alpha|beta|gamma|hsi)_|^(pow|eq|pm|mot|mc|fe)\.|headband|rawcq|"
    r"counter|battery|timestamp|analog|impedance|[xyz]_dir|heart|breath|pupil|gaze|^quat|"
    + _words(
        "e[ck]g|emg|gsr|aux|acc|ppg|spo2|sao2|bip|diode|index|sample|samples|packet|package|other|unnamed|not used"
        "|validation|interpolated|cq|quality|label|epoch"
    ),
}
_EYE = re.compile(r".*EOG.*|[HV]EO[GLRU]?\d*", re.IGNORECASE)
_FREE_ELECTRODE = re.compile(r"(\d-)?EXG[\s_-]*\d+", re.IGNORECASE)
# Beside electrodes these take line signals, such as the sound. A home-made amplifier may have no other names.
_ANALOG_INPUT = re.compile(r"(POL )?(ANA|AIN|U?ADC|DC)[\s_-]*\d+", re.IGNORECASE)
# An ear electrode may have such a name, so a sidecar that calls it EEG is believed.
_PERHAPS_ELECTRODE = re.compile(r"ERG|BIP[\s_-]*\d*", re.IGNORECASE)
_IN_EAR = re.compile(r"E[LR][A-L]", re.IGNORECASE)
_TRIGGER_TYPES = ("stim", "trig", "trigger", "triggers", "marker", "markers", "event", "status")
_BIOSEMI_64 = [f"{bank}{number}" for bank in "AB" for number in range(1, 33)]
_SCALP, _EXTERNAL = "scalp", "external"


class Layout(NamedTuple):
    """Columns of a recording by their names. External ones are electrodes off the scalp, such as EOG."""

    scalp: dict[str, int]
    external: dict[str, int]


class ChannelChoice(NamedTuple):
    """The user's word: only `include` is EEG, and `exclude` is dropped. `trained_on` is EEG wherever it is found."""

    include: Sequence[str] = ()
    exclude: Sequence[str] = ()
    trained_on: Sequence[str] = ()


NO_CHOICE = ChannelChoice()


def electrodes(
    values: Float[np.ndarray, "rows columns"], names: Sequence[str] | None, types: Sequence[str] | None = None
) -> dict[str, Any]:
    """The keywords of a `Trial` for an array whose channels may be named, and may then be its first axis."""
    if names is None:
        return {"eeg": values}
    values = values.T if values.shape[1] != len(names) == len(values) else values
    # Whoever names the columns of an array knows of its external electrodes.
    layout, notes = sort_channels(as_channel_names(names, values.shape[1]) or (), types, list_external=False)
    return layout_fields(values, layout) | {"notes": tuple(notes)}


def layout_fields(values: Float[np.ndarray, "time columns"], layout: Layout) -> dict[str, Any]:
    scalp, external = layout
    fields = {"eeg": values[:, list(scalp.values())], "channels": tuple(scalp)}
    if external:
        fields |= {"external": values[:, list(external.values())], "external_channels": tuple(external)}
    return fields


def layout_of(names: Sequence[str], types: Sequence[str] | None = None) -> Layout:
    """Channels that are neither EEG nor external, such as triggers and ECG, are left out."""
    return sort_channels(names, types)[0]


def sort_channels(
    labels: Sequence[str],
    types: Sequence[str] | None = None,
    choice: ChannelChoice = NO_CHOICE,
    declared_eeg: Collection[str] = (),
    *,
    list_external: bool = True,
) -> tuple[Layout, list[str]]:
    """By the user's word, then the type, then the name. The notes list every channel that is dropped.

    Most formats call every channel EEG, so that type only counts for `declared_eeg`, of which a sidecar says it.
    """
    kinds = [kind.lower() for kind in types or ["eeg"] * len(labels)]
    # EDF puts the type before the name, and pads with dots.
    names = [re.sub(r"^EEG[ _-](?=[A-Za-z])", "", label).rstrip(". ") for label in labels]
    in_ear = sum(bool(_IN_EAR.fullmatch(name)) for name in names) > 1
    roles = [_role(name, kind, in_ear) for name, kind in zip(names, kinds, strict=True)]
    notes = []

    inputs = {n for n, name in enumerate(names) if roles[n] == _SCALP and _ANALOG_INPUT.fullmatch(name)}
    for column, name in enumerate(names):
        if labels[column] in declared_eeg:
            roles[column] = _SCALP if _PERHAPS_ELECTRODE.fullmatch(name) else roles[column]
        elif column in inputs and not inputs.issuperset(n for n, role in enumerate(roles) if role == _SCALP):
            roles[column] = _NOT_EEG

    free = [n for n, name in enumerate(names) if _FREE_ELECTRODE.fullmatch(name) and kinds[n] in ("eeg", "exg")]
    promoted = [column for column in free if labels[column] in declared_eeg or _SCALP not in roles]
    if promoted and not choice.include:
        why = "the sidecar says so" if _SCALP in roles else "there are no other electrodes"
        notes.append(f"{', '.join(names[column] for column in promoted)} count as EEG, since {why}")
    roles = [_SCALP if column in promoted else role for column, role in enumerate(roles)]

    usual_names = _without_zeros_for_o(_usual_names(names, roles), choice.trained_on, notes)
    spellings = list(zip(labels, names, usual_names, strict=True))
    roles = _chosen_roles(roles, spellings, choice, notes)

    scalp, external, dropped = {}, {}, dict[str, list[str]]()
    for column, (label, name, role) in enumerate(zip(labels, usual_names, roles, strict=True)):
        if role == _SCALP:
            scalp[name if name not in scalp else label] = column
        elif role == _EXTERNAL:
            external[f"EOG {name}" if "eog" in kinds[column] and "eog" not in name.lower() else name] = column
        else:
            dropped.setdefault(role, []).append(label)
    if not scalp:
        raise InputError(
            f"none of the channels is EEG: {abridged(labels, 12)}. "
            "Check their names and types, or name the EEG channels in the setting channels.include."
        )
    if external and list_external:
        dropped["used only for cleaning"] = [labels[column] for column in external.values()]
    if dropped:
        groups = [f"{', '.join(group)} ({reason})" for reason, group in dropped.items()]
        notes.append(f"dropped channels: {'; '.join(groups)}")
    return Layout(scalp, external), notes


def with_repeats_numbered(names: Sequence[str]) -> list[str]:
    """Headsets give all their spare columns one name, such as Other. Electrodes that share a name stay as they are."""
    counts, seen, numbered = Counter(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        numbered.append(f"{name} {seen[name]}" if counts[name] > 1 and _content_by_name(name) else name)
    return numbered


def holds_triggers(name: str, kind: str = "eeg") -> bool:
    return kind.lower() in _TRIGGER_TYPES or (kind.lower() != "audio" and _content_by_name(name) == _TRIGGERS)


def unmatched_note(setting: str, pattern: str) -> str:
    return f"the recording has no channel {pattern}, which {setting} names"


def _content_by_name(name: str) -> str | None:
    # BioSemi puts the number of the box before each name, where several are chained.
    plain = re.sub(r"^\d-", "", name.lower())
    return next((content for content, pattern in _NAME_PATTERNS.items() if re.search(pattern, plain)), None)


def _role(name: str, kind: str, in_ear: bool) -> str:
    """Scalp, external, or the reason for dropping the channel."""
    if "eog" in kind or kind == "exg" or _EYE.fullmatch(name) or _FREE_ELECTRODE.fullmatch(name):
        return _EXTERNAL if kind != "audio" else _SOUND
    if kind in _TRIGGER_TYPES:
        return _TRIGGERS
    if kind not in ("eeg", "csd"):
        return _SOUND if kind == "audio" else f"type {kind}"
    # Among ELA, ERA and so on, ERG is position G in the right ear.
    return _SCALP if in_ear and _IN_EAR.fullmatch(name) else _content_by_name(name) or _SCALP


def _usual_names(names: list[str], roles: list[str]) -> list[str]:
    """Other caps use A1 and B1 for other places, so only BioSemi's complete set of 64 is renamed."""
    on_scalp = [name for name, role in zip(names, roles, strict=True) if role == _SCALP]
    banks = {name.upper().removeprefix("1-"): name for name in on_scalp if re.fullmatch(r"(1-)?[A-H]\d+", name, re.I)}
    if set(banks) != set(_BIOSEMI_64):
        return names
    usual = {banks[label]: name for label, name in zip(_BIOSEMI_64, montage("biosemi64"), strict=True)}
    return [usual.get(name, name) for name in names]


def _without_zeros_for_o(names: list[str], trained_on: Sequence[str], notes: list[str]) -> list[str]:
    """P07 is a mistyped PO7 where there is a P7 as well. A decoder that was trained on P07 still finds it."""
    known, kept = {name.upper() for name in names}, {name.upper() for name in trained_on}
    meant = {
        name: f"PO{name[2]}"
        for name in names
        if re.fullmatch("P0[1-9Z]", name.upper()) and name.upper() not in kept
        if f"P{name[2]}".upper() in known and f"PO{name[2]}".upper() not in known
    }
    if meant:
        notes.append(f"the channels {', '.join(meant)}, written with a zero, are read as {', '.join(meant.values())}")
    return [meant.get(name, name) for name in names]


def _chosen_roles(
    roles: list[str], spellings: Sequence[Sequence[str]], choice: ChannelChoice, notes: list[str]
) -> list[str]:
    def named(pattern: str) -> set[int]:
        return {column for column, names in enumerate(spellings) if pattern.casefold() in map(str.casefold, names)}

    def matching(setting: str, patterns: Sequence[str], spared: Collection[str] = ()) -> set[int]:
        columns: set[int] = set()
        for pattern in patterns:
            found = named(pattern) or {
                column
                for column, names in enumerate(spellings)
                if roles[column] not in spared and any(fnmatchcase(n.casefold(), pattern.casefold()) for n in names)
            }
            notes.extend([] if found else [unmatched_note(setting, pattern)])
            columns |= found
        return columns

    included = matching("channels.include", choice.include, spared=(_SOUND, _TRIGGERS))
    included = included.union(*map(named, choice.trained_on))
    excluded = matching("channels.exclude", choice.exclude)
    chosen = []
    for column, role in enumerate(roles):
        if column in excluded:
            chosen.append("in channels.exclude")
        elif column in included:
            chosen.append(_SCALP)
            if role in (_SOUND, _TRIGGERS):
                notes.append(f"{spellings[column][0]} is used as EEG, as asked, but seems to hold {role}")
        else:
            chosen.append("not in channels.include" if choice.include and role == _SCALP else role)
    return chosen
