"""A BIDS folder: every event that names a sound in `stim_file` is a trial."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path

from jaxaad._errors import InputError
from jaxaad._files import visible_files
from jaxaad.io.formats import files, mne_files
from jaxaad.io.formats.table import read_table
from jaxaad.io.manifest import UNATTENDED, Cells, row_loaders
from jaxaad.io.memory_budget import Loader

_OWN_COLUMNS = ("onset", "duration", "sample", "stim_file", "trigger_file")
_EVENTS = "sub-*/**/*_events.tsv"

_log = logging.getLogger(__name__)


def is_bids(folder: Path) -> bool:
    return bool(visible_files(folder, _EVENTS))


def bids_loaders(folder: Path, allow_pickle: bool) -> list[Loader]:
    rows = [row for events in visible_files(folder, _EVENTS) for row in _rows(events, folder)]
    if not rows:
        raise InputError(
            f"No EEG recording in {folder} has an event whose stim_file is a sound. Add that column to the "
            "events files, or list the trials in a trials.csv."
        )
    return row_loaders(rows, folder, allow_pickle)


def _rows(events: Path, root: Path) -> Iterator[tuple[str, Cells]]:
    stem = events.name.removesuffix("_events.tsv")
    recordings = [path for path in events.parent.glob(f"{stem}_eeg.*") if files.suffix_of(path) in mne_files.SUFFIXES]
    if not recordings:
        if events.parent.name == "eeg":
            _log.warning(f"Note: {events} has no recording beside it, and is left out.")
        return
    entities = dict(re.findall(r"([a-z]+)-([^_]+)", stem))
    table = [
        (line, {k: "" if v == "n/a" else v for k, v in row.items()}) for line, row in read_table(events, ["onset"])
    ]
    heard = [(line, row) for line, row in table if _is_sound(row.get("stim_file", ""))]
    for number, (line, row) in enumerate(heard, start=1):
        cells = {
            name: value for name, value in (entities | row).items() if name not in (*_OWN_COLUMNS, "sub", "trigger")
        }
        cells |= {name: f"stimuli/{value}" for name, value in row.items() if UNATTENDED.fullmatch(name) and value}
        cells |= {
            "subject": f"sub-{entities['sub']}",
            "trial": f"{stem.partition('_')[2]}_{number}",
            "eeg": str(recordings[0].relative_to(root)),
            "attended": f"stimuli/{row['stim_file']}",
            "onset": row["onset"],
            # BIDS gives an instantaneous event the duration 0.
            "duration": row.get("duration", "") if re.search("[1-9]", row.get("duration", "")) else "",
        }
        if row.get("trigger_file"):
            cells |= {"stimulus_triggers": f"stimuli/{row['trigger_file']}", "duration": ""}
        yield f"{events}, line {line}", cells


def _is_sound(name: str) -> bool:
    return files.suffix_of(Path(name.partition("#")[0])) in files.SUFFIXES
