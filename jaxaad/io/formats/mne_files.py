"""MNE's `Raw` and `Epochs`, and the files that are read through them."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxaad._errors import InputError, counted
from jaxaad.io.formats import edf
from jaxaad.io.formats.annotations import Annotation, is_eeglab_boundary, timeline_fields
from jaxaad.io.recording import Cut, Recording, trigger_columns
from jaxaad.io.triggers import Event

_BIOSEMI_EPOCH_BIT = 1 << 16
# GDF's event table has fixed codes for a break, a rejected trial and artefacts.
_GDF_CODES = {"32766": "New Segment", "1023": "rejected trial"} | {str(n): "artifact" for n in range(0x101, 0x10A)}
# Neuroscan marks a pause by an event without a stimulus code.
_RENAMED = {".gdf": _GDF_CODES, ".cnt": {"0": "New Segment"}}


def read_with_mne(path: Path) -> Recording:
    import mne

    suffix = path.suffix.lower()
    if suffix == ".fif":
        return _read_fif(path)
    if suffix in (".edf", ".bdf"):
        edf.require_matching_ending(path)
        try:
            return from_raw(mne.io.read_raw(path, verbose="error"))
        except Exception as error:
            if not isinstance(error.__cause__, UnicodeDecodeError):
                raise
        return from_raw(mne.io.read_raw(path, encoding="latin1", verbose="error"))
    readers = {".raw": mne.io.read_raw_egi} | dict.fromkeys((".ns2", ".ns4", ".ns5", ".ns6"), mne.io.read_raw_nsx)
    if suffix == ".cnt":
        is_ant = _starts_with(path, (b"RIFF", b"RF64"))
        readers[suffix] = mne.io.read_raw_ant if is_ant else mne.io.read_raw_cnt
    return from_raw(readers.get(suffix, mne.io.read_raw)(path, verbose="error"))


def from_raw(raw: Any, annotations: Sequence[Annotation] | None = None) -> Recording:
    """`annotations` stand in for MNE's, where the file says more than MNE keeps."""
    kinds, rate, rows = raw.get_channel_types(), raw.info["sfreq"], int(raw.n_times)

    def read(start: int, stop: int) -> np.ndarray:
        return _in_microvolts(raw.get_data(start=start, stop=stop, verbose="error").T, kinds)

    @lru_cache(maxsize=1)
    def read_columns(columns: tuple[int, ...]) -> np.ndarray:
        return _as_codes(raw.get_data(list(columns), verbose="error").T)

    source = Path(raw.filenames[0]) if raw.filenames and raw.filenames[0] else Path()
    marks = list(_annotations_of(raw, source) if annotations is None else annotations)
    gaps, stated = edf.discontinuities(source, rate) if source.is_file() else ([], [])
    if gaps and (raw.first_samp or len(raw.filenames) > 1):
        raise InputError(
            f"{source} has gaps that MNE ignores, and was cropped or joined since. Give it as it was read."
        )
    # MNE drops the annotations that the gaps move past the number of stored samples.
    fields = timeline_fields([*marks, *(mark for mark in stated if mark.start + mark.length > rows - 1)])
    if "Status" in raw.ch_names and kinds[raw.ch_names.index("Status")] == "stim":
        columns = trigger_columns(raw.ch_names, kinds, len(kinds))
        fields["cuts"] += _biosemi_pauses(read_columns(columns)[:, columns.index(raw.ch_names.index("Status"))])
    if gaps:
        fields |= {"cuts": gaps, "ticks_are_samples": True}
    fields |= {"bad_channels": tuple(raw.info["bads"]), "first_samp": int(raw.first_samp)}
    return Recording((rows, len(kinds)), read, rate, list(raw.ch_names), kinds, read_columns, **fields)


def from_epochs(epochs: Any) -> Recording:
    kinds, rate = epochs.get_channel_types(), epochs.info["sfreq"]
    stored = epochs.get_data(verbose="error")  # This drops the rejected ones, so it comes first.
    # Epochs that begin after their event get the time before them back, as missing samples.
    zero = round(-epochs.tmin * rate)
    lead = max(-zero, 0)
    length = lead + stored.shape[2]
    values = np.full((len(stored), length, len(kinds)), np.nan, np.float32)
    for number, epoch in enumerate(stored):
        values[number, lead:] = _in_microvolts(epoch.T, kinds)

    fields = timeline_fields(_annotations_of_epochs(epochs, zero + lead, length))
    names = {number: name for name, number in epochs.event_id.items()}
    # MNE numbers annotations anew, so an event's number may be another's name.
    has_numbers = any(re.search(r"(^|/)(S *)?\d+$", name) for name in names.values())
    for position, number in enumerate(epochs.events[:, 2].tolist()):
        name = names.get(number, str(number))
        codes = {name, *name.split("/"), *([] if has_numbers else [str(number)])}
        fields["annotations"] += [Event(position * length + zero + lead, code) for code in sorted(codes)]
    fields["bad_channels"] = tuple(epochs.info["bads"])
    if dropped := sum(bool(set(reasons) - {"IGNORED"}) for reasons in epochs.drop_log):
        fields["notes"] = (f"MNE dropped {counted(dropped, 'epoch')}, and only those that are left are counted",)
    return Recording.of_epochs(values, zero + lead, rate, list(epochs.ch_names), kinds, **fields)


def _annotations_of(raw: Any, source: Path) -> Iterator[Annotation]:
    marks, rate, renamed = raw.annotations, raw.info["sfreq"], _RENAMED.get(source.suffix.lower(), {})
    starts, lengths = (marks.onset - raw.first_time) * rate, marks.duration * rate
    for start, length, text, channels in zip(starts, lengths, marks.description, marks.ch_names, strict=True):
        # MNE shortens what reaches past the end, and so loses the length of a cut.
        is_shortened = is_eeglab_boundary(text) and start + length > raw.n_times - 0.25
        yield Annotation(float(start), math.nan if is_shortened else float(length), str(text), tuple(channels))
        if text in renamed:
            yield Annotation(float(start), float(length), renamed[text])


def _annotations_of_epochs(epochs: Any, zero: int, length: int) -> Iterator[Annotation]:
    marks, rate = epochs.annotations, epochs.info["sfreq"]
    if marks is None:
        return
    # MNE's list for each epoch leaves the channels out.
    channels: dict[tuple[str, float], list[tuple[str, ...]]] = {}
    for text, duration, names in zip(marks.description, marks.duration, marks.ch_names, strict=True):
        channels.setdefault((text, duration), []).append(tuple(names))
    for number, found in enumerate(epochs.get_annotations_per_epoch()):
        for onset, duration, text in found:
            start = zero + onset * rate
            inside = min(start + duration * rate, length) - max(start, 0)
            alike = channels.get((text, duration), [()])
            names = tuple(dict.fromkeys(itertools.chain(*alike))) if all(alike) else ()
            if is_eeglab_boundary(text) and start > 0:
                yield Annotation(number * length + start, duration * rate, str(text))
            elif start > -1 or str(text).lower().startswith("bad"):
                yield Annotation(number * length + max(start, 0), inside, str(text), names)


def _in_microvolts(values: Float[np.ndarray, "time channels"], kinds: Sequence[str]) -> np.ndarray:
    return values * np.where(np.array(kinds) == "stim", 1, 1e6)


def _as_codes(values: Float[np.ndarray, "time channels"]) -> Float[np.ndarray, "time channels"]:
    """A trigger channel that its file calls EEG has been scaled to volts."""
    return values * np.where(np.abs(np.nan_to_num(values)).max(axis=0) < 0.1, 1e6, 1)


def _biosemi_pauses(status: Float[np.ndarray, " time"]) -> list[Cut]:
    """BioSemi raises a bit of its status channel for a moment when saving starts, and when it resumes."""
    raised = status.astype(np.int64) & _BIOSEMI_EPOCH_BIT > 0
    if status.min() < 0 or raised.mean() > 0.25:
        return []
    return [Cut(int(row) + 1, None, "a pause of the BioSemi") for row in np.flatnonzero(raised[1:] & ~raised[:-1])]


def _read_fif(path: Path) -> Recording:
    import mne

    try:
        return from_raw(mne.io.read_raw_fif(path, allow_maxshield="yes", verbose="error"))
    except ValueError as error:
        if "split raw file" in str(error).lower():
            return _read_renamed_parts(path, str(error))
        if "no raw data" not in str(error).lower():
            raise
    if mne.what(path) != "epochs":
        raise InputError(f"{path} holds neither a recording nor epochs, but {mne.what(path)}. Give one of those.")
    return from_epochs(mne.read_epochs(path, verbose="error"))


def _read_renamed_parts(path: Path, complaint: str) -> Recording:
    """Each part of a split file names the next, so MNE cannot follow them once they are renamed."""
    import mne

    parts = []
    for number in itertools.count(1):
        in_bids = re.sub(r"split-\d+", f"split-{number:02d}", path.name)
        name = path.name if number == 1 else in_bids if in_bids != path.name else f"{path.stem}-{number - 1}.fif"
        if not path.with_name(name).is_file():
            break
        options = {"allow_maxshield": "yes", "on_split_missing": "ignore", "verbose": "error"}
        parts.append(mne.io.read_raw_fif(path.with_name(name), **options))
    if len(parts) < 2 or any(later.first_samp != part.last_samp + 1 for part, later in itertools.pairwise(parts)):
        raise FileNotFoundError(complaint)
    seams = set(np.cumsum([part.n_times for part in parts]).tolist())
    recording = from_raw(mne.concatenate_raws(parts, verbose="error"))
    return replace(recording, cuts=[cut for cut in recording.cuts if cut.row not in seams])


def _starts_with(path: Path, marks: tuple[bytes, ...]) -> bool:
    with path.open("rb") as file:
        return file.read(max(map(len, marks))).startswith(marks)
