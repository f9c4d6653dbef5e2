"""EEGLAB's struct, in a `.set` or a `.mat` file. MNE would shorten its boundaries and move its epochs' events."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxaad._errors import InputError
from jaxaad.io.formats.annotations import Annotation, timeline_fields
from jaxaad.io.formats.matlab_values import items, load_matlab, number, scalar
from jaxaad.io.formats.paths import existing
from jaxaad.io.recording import BadSpan, Recording

# The type is free text, and any other counts as EEG.
_NOT_EEG = re.compile(
    r"[hv]?eog|e[ck]g|emg|misc|stim|trig(ger)?|audio|resp|gsr|bio|aux|temp(erature)?|meg|mag|grad|seeg|ecog|dbs"
    r"|eyegaze|pupil"
)


def is_eeglab(struct: Any) -> bool:
    return isinstance(struct, Mapping) and {"data", "srate", "nbchan", "pnts"} <= set(struct)


def read_eeglab(path: Path) -> Recording:
    """The fields lie in a struct called EEG or, since 2021, at the top of the file."""
    struct: Any = load_matlab(path)
    if "ALLEEG" in struct and "EEG" not in struct:
        raise InputError(f"{path} holds several data sets, which is not supported. Save each in a file of its own.")
    while isinstance(struct, Mapping) and "EEG" in struct:
        struct = struct["EEG"]
    if not (isinstance(struct, Mapping) and {"data", "srate"} <= set(struct)):
        raise InputError(f"{path} has no fields data and srate, so it is no EEGLAB data set. Save it again in EEGLAB.")
    return from_eeglab(struct, path)


def from_eeglab(struct: Mapping[str, Any], path: Path) -> Recording:
    rate, (names, kinds) = number(struct["srate"]), _channels(struct)
    stored, notes = _values(struct, path, len(names))
    count, length, columns = stored.shape
    if len(names) != columns:
        names, kinds = names or [f"EEG {column:03d}" for column in range(columns)], kinds or ["eeg"] * columns
    events = [event for event in items(struct.get("event")) if isinstance(event, Mapping)]
    zero = -round(np.nan_to_num(number(struct.get("xmin"))) * rate)
    lead = max(-zero, 0) if count > 1 else 0

    def tick(event: Mapping[str, Any]) -> float:
        row = number(event.get("latency")) - 1
        return row + lead * ((row + 0.5) // length + 1) if lead else row

    marks = [Annotation(tick(event), number(event.get("duration")), _code(event.get("type"))) for event in events]
    fields = timeline_fields(mark for mark in marks if -1 <= mark.start <= count * (lead + length))
    fields["notes"] = notes
    if count == 1:
        # In a continuous set, a positive xmin only says where the data lay in a longer one.
        zeros = [zero] if zero > 0 else []
        return Recording((length, columns), lambda a, b: stored[0, a:b], rate, names, kinds, zeros=zeros, **fields)
    # Epochs that begin after their event get the time before them back, as missing samples.
    padded = np.pad(stored.astype(np.float32), [(0, 0), (lead, 0), (0, 0)], constant_values=np.nan) if lead else stored
    recording = Recording.of_epochs(padded, zero + lead, rate, names, kinds, **fields)
    return _with_rejections(recording, struct)


def _with_rejections(recording: Recording, struct: Mapping[str, Any]) -> Recording:
    """Epochs that are marked for rejection, and are still in the file."""
    marks = struct.get("reject")
    flags = np.ravel(marks.get("rejmanual", [])) if isinstance(marks, Mapping) else np.zeros(0)
    length = recording.shape[0] // len(recording.zeros)
    rejected = np.flatnonzero(flags).tolist() if len(flags) == len(recording.zeros) else []
    spans = [BadSpan(epoch * length, (epoch + 1) * length, "marked for rejection") for epoch in rejected]
    return replace(recording, bad_spans=[*recording.bad_spans, *spans])


def _values(struct: Mapping[str, Any], path: Path, named: int) -> tuple[np.ndarray, tuple[str, ...]]:
    """As `(epochs, time, channels)`, with a note if the data file was renamed."""
    data = struct["data"]
    if not isinstance(scalar(data), str) or not scalar(data):
        values = np.asarray(data)
        if values.dtype.kind not in "fiu" or values.size < 2 or values.ndim > 3:
            raise InputError(f"{path} holds no samples: its data has shape {values.shape}. Save it again in EEGLAB.")
        return np.atleast_3d(values).T, ()
    stated = Path(scalar(data).replace("\\", "/")).name
    places = map(existing, (path.with_name(stated), path.with_suffix(".fdt")))
    file = next((place for place in places if place.is_file() and place.suffix.lower() != ".set"), None)
    if file is None:
        raise InputError(f"{path} needs its data file {stated}, which is not beside it. Copy it into the same folder.")
    notes = (f"{path.name} names {stated}, which is missing, so {file.name} is read",)
    count, length = (int(np.nan_to_num(number(struct.get(name)), nan=1)) for name in ("trials", "pnts"))
    columns = int(np.nan_to_num(number(struct.get("nbchan")), nan=named))
    if file.stat().st_size != 4 * count * length * columns:
        raise InputError(
            f"{file} has {file.stat().st_size:,} bytes, but {path.name} describes {4 * count * length * columns:,}. "
            "Check that they belong together, and copy them again."
        )
    # The older .dat holds one channel after the other.
    if file.suffix.lower() == ".dat":
        values = np.fromfile(file, "<f4").reshape(columns, count, length).transpose(1, 2, 0)
    else:
        values = np.memmap(file, "<f4", "r", shape=(count, length, columns))
    return values, notes * (file.name.casefold() != stated.casefold())


def _channels(struct: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    places = [place for place in items(struct.get("chanlocs")) if isinstance(place, Mapping) and "labels" in place]
    names = [_code(place["labels"]).strip() or f"EEG {column:03d}" for column, place in enumerate(places)]
    # As in MNE, names that repeat are numbered.
    names = [f"{name}-{names[:n].count(name)}" if names.count(name) > 1 else name for n, name in enumerate(names)]
    kinds = [str(scalar(place.get("type", ""))).strip().lower() for place in places]
    return names, [kind if _NOT_EEG.fullmatch(kind) else "eeg" for kind in kinds]


def _code(value: Any) -> str:
    code = scalar(value)
    return str(int(code)) if isinstance(code, float) and math.isfinite(code) and code == int(code) else str(code)
