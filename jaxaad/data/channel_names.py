"""Telling scalp channels from the rest, and giving them their usual names."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxaad._errors import InputError, abridged
from jaxaad.data.checks import as_channel_names
from jaxaad.data.montages import montage

_EXTERNAL = re.compile(r".*EOG.*|EXG\s*\d+|[HV]EO[GLRU]?\d*", re.IGNORECASE)
_OTHER = re.compile(
    r"(status|trig|sti\b|sti\d|marker|event|e[ck]g|emg|gsr|eda|erg|resp|plet|puls|temp|acc|gyro|aux|misc|audio|sound"
    r"|photo|light|counter|battery|time).*",
    re.IGNORECASE,
)
_BIOSEMI_64 = [f"{bank}{number}" for bank in "AB" for number in range(1, 33)]


class Layout(NamedTuple):
    """Columns of a recording by their names. External ones are electrodes off the scalp, such as EOG."""

    scalp: dict[str, int]
    external: dict[str, int]


def electrodes(
    values: Float[np.ndarray, "rows columns"], names: Sequence[str] | None, types: Sequence[str] | None = None
) -> dict[str, Any]:
    """The keywords of a `Trial` for an array whose channels may be named, and may then be its first axis."""
    if names is None:
        return {"eeg": values}
    values = values.T if values.shape[1] != len(names) == len(values) else values
    scalp, external = layout_of(as_channel_names(names, values.shape[1]) or (), types)
    fields = {"eeg": values[:, list(scalp.values())], "channels": tuple(scalp)}
    if external:
        fields |= {"external": values[:, list(external.values())], "external_channels": tuple(external)}
    return fields


def layout_of(names: Sequence[str], types: Sequence[str] | None = None) -> Layout:
    """Channels that are neither EEG nor external, such as triggers and ECG, are left out."""
    scalp, external = {}, {}
    for column, (label, kind) in enumerate(zip(names, types or ["eeg"] * len(names), strict=True)):
        # EDF puts the type before the name, and pads with dots.
        name = re.sub(r"^EEG[ _-](?=[A-Za-z])", "", label).rstrip(". ")
        if "eog" in kind.lower() or _EXTERNAL.fullmatch(name):
            external[name if "eog" in name.lower() or "eog" not in kind.lower() else f"EOG {name}"] = column
        elif kind.lower() == "eeg" and not _OTHER.fullmatch(name):
            scalp[name if name not in scalp else label] = column
    if not scalp:
        raise InputError(f"none of the channels is EEG: {abridged(names)}. Check their names and types.")
    # Other caps use A1 and B1 for other places, so only the complete set is renamed.
    banks = {name.upper().removeprefix("1-"): name for name in scalp if re.fullmatch(r"(1-)?[A-H]\d+", name, re.I)}
    if set(banks) == set(_BIOSEMI_64):
        usual = {banks[label]: name for label, name in zip(_BIOSEMI_64, montage("biosemi64"), strict=True)}
        scalp = {usual.get(name, name): column for name, column in scalp.items()}
    return Layout(scalp, external)
