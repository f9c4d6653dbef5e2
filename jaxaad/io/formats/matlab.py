"""A part of a MATLAB file, named as in MATLAB: `file.mat#data.eeg{3}` or `file.mat#EEG.data(:,:,3)`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from jaxaad._errors import InputError, abridged, located, suggest
from jaxaad.io.formats.arrays import INDICES, RATE_NAMES, indexed, recording_of
from jaxaad.io.formats.eeglab import from_eeglab, is_eeglab
from jaxaad.io.formats.matlab_values import Table, items, labels_in, load_matlab, rows, scalar
from jaxaad.io.formats.time_stamps import clock_of
from jaxaad.io.recording import BadSpan, Recording

__all__ = ["items", "labels_in", "load_matlab", "read_matlab", "rows", "scalar"]

_STEP = re.compile(rf"\.?([A-Za-z]\w*)|{INDICES}")
_EPOCH = re.compile(r"\s*(:\s*,\s*:\s*,)?\s*(\d+)\s*")

Struct = Mapping[str, Any]


def read_matlab(path: Path, name: str) -> Recording:
    value: Any = load_matlab(path)
    structs, walked, last_indices = list[Struct](), "", ""
    if _STEP.sub("", name):
        raise InputError(f"{name!r} does not name a part of {path}. Write it as in MATLAB, such as data.eeg{{3}}.")
    for step in _STEP.finditer(name):
        structs += [value] if isinstance(value, Mapping) else []
        place, walked = f"{path}#{walked}".rstrip("#"), walked + step[0]
        if step[2] and _is_numeric(value) and step.end() == len(name):
            last_indices = step[2]
        else:
            value = _step_into(value, step, place)
    # Go on down for as long as there is only one way.
    while isinstance(value, Mapping) or (isinstance(value, np.ndarray) and value.dtype == object):
        structs += [value] if isinstance(value, Mapping) else []
        value = _only_signal(value, f"{path}#{walked}".rstrip("#"))

    with located(f"{path}#{name}".rstrip("#")):
        epoch = _EPOCH.fullmatch(last_indices)
        if structs and is_eeglab(structs[-1]) and value is structs[-1]["data"] and (epoch or not last_indices):
            recording = from_eeglab(structs[-1], path)
            return recording.epoch(int(epoch[2])) if epoch and (recording.zeros or epoch[2] != "1") else recording
        return _described(value, last_indices, structs[::-1])


def _described(array: Any, indices: str, structs: Sequence[Struct]) -> Recording:
    """With the rate, the names and the time axis that the structs around it give, the nearest first."""
    rates = (struct[key] for struct in structs for key in struct if key.lower() in RATE_NAMES)
    rate = next((scalar(rate) for rate in rates if np.size(rate) == 1 and not isinstance(rate, Mapping)), None)
    names = next((names for names in map(labels_in, structs) if names and len(names) in np.shape(array)), None)
    indices = "" if indices.strip() == "1" and np.ndim(array) < 3 else indices
    part = indexed(array, indices) if "," in indices or np.ndim(array) < 3 else array
    recording = recording_of(part, rate, names if len(names or ()) in np.shape(part) else None, epochs_last=True)
    if structs and (times := _time_axis(structs[0], array, recording)) is not None:
        recording = _on_time_axis(recording, times, structs[0], array)
    return recording.epoch(int(indices)) if indices and part is array else recording


def _time_axis(struct: Struct, array: Any, recording: Recording) -> np.ndarray | None:
    """FieldTrip's `time`, which has an entry for each entry of `trial`."""
    if "time" not in struct or not any(array is entry for key in ("trial", "avg") for entry in items(struct.get(key))):
        return None
    axes, position = items(struct["time"]), _position(struct, array)
    times = np.ravel(axes[position] if position < len(axes) else []).astype(float)
    length = recording.shape[0] // max(len(recording.zeros), 1)
    return times if len(times) == length > 1 and np.isfinite(times).all() else None


def _on_time_axis(recording: Recording, times: np.ndarray, struct: Struct, array: Any) -> Recording:
    clock = clock_of(times, recording.rate)
    # Resampling by hand can leave fsample behind.
    rate = recording.rate if recording.rate and abs(clock.rate / recording.rate - 1) < 1e-3 else clock.rate
    notes = (
        (f"fsample is {recording.rate:g}, but time runs at {rate:g} Hz, which is used",)
        if recording.rate and recording.rate != rate
        else ()
    )
    zero = round(-times[0] * rate)
    if recording.is_epoched:
        if zero < 0:
            raise InputError(f"its trials begin at {times[0]:g} s, after time 0. Name each, as in trial(3,:,:).")
        return replace(recording, rate=rate, zeros=[first + zero for first in recording.zeros])
    # Pieces of one recording may keep its time, whose 0 is not the start of any speech.
    axes = [np.ravel(axis) for axis in items(struct["time"]) if np.size(axis)]
    follow_each_other = len(axes) > 1 and all(later[0] > axis[-1] for axis, later in pairwise(axes))
    sample_info = np.atleast_2d(struct.get("sampleinfo", np.zeros((0, 2))))
    position = _position(struct, array)
    first_sample = int(sample_info[position, 0]) if position < len(sample_info) and sample_info.size else None
    keeps_time = zero < 0 and (follow_each_other or first_sample == 1 - zero)
    return replace(
        recording,
        rate=rate,
        cuts=clock.cuts,
        ticks_are_samples=True,
        zeros=[] if keeps_time else [zero],
        bad_spans=[] if first_sample is None else _artifacts(struct, first_sample),
        notes=notes,
    )


def _artifacts(struct: Struct, first_sample: int) -> list[BadSpan]:
    """What FieldTrip's last step marked, in samples of the original recording that count from 1."""
    settings = struct.get("cfg")
    kinds = settings.get("artfctdef") if isinstance(settings, Mapping) else None
    return [
        BadSpan(int(first) - first_sample, int(last) - first_sample + 1, f"marked as a {kind} artifact")
        for kind, found in (kinds.items() if isinstance(kinds, Mapping) else ())
        if isinstance(found, Mapping) and np.size(found.get("artifact", [])) > 1
        for first, last in np.atleast_2d(found["artifact"])[:, :2]
    ]


def _position(struct: Struct, array: Any) -> int:
    return next((n for n, entry in enumerate(items(struct.get("trial"))) if entry is array), 0)


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiub"


def _step_into(value: Any, step: re.Match[str], place: str) -> Any:
    field, indices = step.groups()
    if field:
        if not isinstance(value, Mapping):
            raise InputError(f"{place} is not a single struct, so it has no {field!r}. Pick an entry, as in {{1}}.")
        if field not in value:
            raise InputError(f"{place} has no {field!r}. {suggest(field, value)}")
        return value[field]
    try:
        position = tuple(int(index) - 1 for index in indices.split(","))
        if min(position) < 0:
            raise IndexError
        return items(value)[position[0]] if len(position) == 1 else value[position]
    except (IndexError, KeyError, ValueError):
        raise InputError(f"{place} has no entry {indices}: its size is {np.shape(value)}. Count from 1.") from None


def _is_description(value: Any) -> bool:
    """A table, texts or dates, such as people save beside a signal."""
    is_dates = isinstance(value, np.ndarray) and value.dtype.kind in "mM"
    return is_dates or isinstance(value, Table) or all(isinstance(entry, str) for entry in items(value))


def _only_signal(value: Any, place: str) -> Any:
    if not isinstance(value, Mapping):
        if value.size != 1:
            raise InputError(f"{place} has {value.size} entries. Say which one, as in #name{{1}}.")
        return value.item()
    signals = [key for key in ("trial", "data") if key in value and not isinstance(value, Table)] or [
        key
        for key, entry in value.items()
        if isinstance(entry, Mapping) or (np.size(entry) > 1 and not labels_in({key: entry}))
    ]
    signals = [key for key in signals if not _is_description(value[key])] or signals
    if len(signals) != 1:
        raise InputError(f"{place} holds {abridged(value, 10)}. Say which one is meant, as in #name.")
    return value[signals[0]]
