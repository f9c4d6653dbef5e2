"""BDF, EDF, BrainVision, EEGLAB and FIF, through MNE."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxaad.io.formats.table import read_table
from jaxaad.io.recording import Event, Recording, trigger_events

SUFFIXES = (".bdf", ".edf", ".vhdr", ".set", ".fif")
_IN_VOLTS = ("eeg", "eog")


def read_with_mne(path: Path, original: Path) -> Recording:
    """`original` is where the file lies in its study, if `path` is an unpacked copy."""
    import mne

    raw = mne.io.read_raw(path, verbose="error")
    return from_raw(raw, _bids_types(original))


def from_raw(raw: Any, stated_types: dict[str, str] | None = None) -> Recording:
    kinds = raw.get_channel_types()
    types = [(stated_types or {}).get(name, kind) for name, kind in zip(raw.ch_names, kinds, strict=True)]

    def read(start: int, stop: int) -> np.ndarray:
        return in_microvolts(raw.get_data(start=start, stop=stop, verbose="error"), raw)

    def find_events() -> list[Event]:
        notes = raw.annotations
        samples = np.round((notes.onset - raw.first_time) * raw.info["sfreq"]).astype(int)
        events = [Event(int(sample), str(code)) for sample, code in zip(samples, notes.description, strict=True)]
        if "stim" in kinds:
            events += trigger_events(raw.get_data([kinds.index("stim")], verbose="error")[0])
        # Some files hold each trigger both as an annotation and in a channel.
        return list(set(events))

    return Recording((int(raw.n_times), len(types)), read, raw.info["sfreq"], raw.ch_names, types, find_events)


def in_microvolts(values: np.ndarray, source: Any) -> np.ndarray:
    """From the `(channels, time)` in volts of a `Raw` or `Epochs`. What is marked bad there becomes flat."""
    scales = np.where(np.isin(source.get_channel_types(), _IN_VOLTS), 1e6, 1)
    return np.where(np.isin(source.ch_names, source.info["bads"]), 0, values.T * scales)


def _bids_types(path: Path) -> dict[str, str]:
    stem, is_bids, _ = path.name.rpartition("_eeg.")
    sidecar = path.with_name(f"{stem}_channels.tsv")
    if not (is_bids and sidecar.is_file()):
        return {}
    return {row["name"]: row["type"].lower() for _, row in read_table(sidecar, ("name", "type"))}
