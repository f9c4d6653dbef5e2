"""A BIDS folder: every event that names a sound in `stim_file` is a trial, unless it is another trial's masker."""

import logging
import re
from pathlib import Path

from jaxaad._errors import InputError, abridged, counted
from jaxaad._files import visible_files
from jaxaad.io.formats import paths
from jaxaad.io.formats.tables import bids_sidecars
from jaxaad.io.formats.tables.bids_events import (
    LONGEST_INSTANT_S,
    SoundEvent,
    overlapping,
    sound_events,
    stimulus_path,
    targets_and_maskers,
)
from jaxaad.io.manifest import PREDICTOR, UNATTENDED, Cells, Row, chosen_rows
from jaxaad.io.options import ReadOptions

_NOT_CONDITIONS = ("onset", "duration", "sample", "stim_file", "trigger_file", "sub", "trigger")
_EVENTS, _RECORDINGS = "sub-*/**/*_events.tsv", "sub-*/**/*_eeg.*"

_log = logging.getLogger(__name__)


def is_bids(folder: Path) -> bool:
    return bool(visible_files(folder, _EVENTS) or _recordings(folder))


def bids_rows(folder: Path, options: ReadOptions) -> list[Row]:
    recordings = _recordings(folder)
    tables = [bids_sidecars.table_of(recording, "events") for recording in recordings]
    for events in sorted(
        {path.absolute() for path in visible_files(folder, _EVENTS)} - {t.absolute() for t in tables if t}
    ):
        if events.parent.name == "eeg":
            _log.warning(f"Note: {events} has no recording beside it, and is left out.")
    rows, rivals = list[Row](), dict[str, str]()
    for recording, table in zip(recordings, tables, strict=True):
        if table is None:
            _log.warning(f"Note: {recording} has no events.tsv, and is left out.")
        else:
            rows += _rows(recording, table, folder, options, rivals)
    if not rows:
        raise InputError(
            f"No EEG recording in {folder} has an event whose stim_file is a sound. Add that column to the "
            "events files, or list the trials in a trials.csv."
        )
    rows = chosen_rows(rows)
    places = {row.place for row in rows}
    for place in (row.place for row in rows if rivals.get(row.place) in places):
        raise InputError(
            f"{place} and {rivals[place].rpartition(', ')[2]} play at the same time, and nothing says which is "
            "attended. Give the other the trial_type masker, or list the trials in a trials.csv."
        )
    return rows


def _recordings(folder: Path) -> list[Path]:
    """One file for each: its header, and of a split file the first part."""
    by_stem: dict[Path, Path] = {}
    found = [path for path in folder.glob(_RECORDINGS) if paths.suffix_of(path) in paths.RECORDINGS]
    for path in sorted(found, key=lambda path: (paths.RECORDINGS.index(paths.suffix_of(path)), path)):
        is_hidden = any(part.startswith(".") for part in path.relative_to(folder).parts)
        if not is_hidden and not re.search(r"_split-(?!0*1_)", path.name):
            by_stem.setdefault(path.with_name(path.name.rpartition("_eeg.")[0] + "_"), path)
    return [by_stem[stem] for stem in sorted(by_stem, key=lambda stem: stem.with_name(f"{stem.name}events.tsv"))]


def _rows(recording: Path, table: Path, root: Path, options: ReadOptions, rivals: dict[str, str]) -> list[Row]:
    """`rivals` gains the places of trials that play at once."""
    stem = re.sub(r"_split-\d+", "", recording.name.rpartition("_eeg.")[0])
    entities = bids_sidecars.entities_of(Path(stem))
    sounds, left_out = sound_events(table, root)
    targets, maskers = targets_and_maskers(sounds, left_out)
    notes = tuple(
        f"{table.name} has {counted(len(lines), 'event')} left out, on line {abridged(lines)}: {reason}"
        for reason, lines in left_out.items()
    )
    for note in () if targets else notes:
        _log.warning(f"Note: {note}.")

    def place(sound: SoundEvent) -> str:
        inherited = f" for {recording.name}" if table.name != f"{stem}_events.tsv" else ""
        return f"{table}{inherited}, line {sound.line}"

    rivals |= {place(sound): place(other) for sound, other in overlapping(targets)}
    rows = []
    for number, sound in enumerate(targets, start=1):
        cells = _cells(sound.cells, entities, root) | {
            "subject": f"sub-{entities.get('sub', recording.relative_to(root).parts[0][4:])}",
            "trial": f"{stem.partition('_')[2]}_{number}",
            "eeg": str(recording.relative_to(root)),
        }
        entrances, joined = {}, []
        for masker in maskers.get(sound.line, []):
            columns = ("unattended", *(f"unattended_{n}" for n in range(2, len(cells) + 3)))
            column, delay_s = next(name for name in columns if not cells.get(name)), masker.onset - sound.onset
            cells[column] = stimulus_path(masker.cells["stim_file"], root)
            entrances[column] = delay_s, masker.seconds if masker.seconds > 0 else None
            joined.append(f"the sound on line {masker.line} is an unattended talker, who starts at {delay_s:.2f} s")
        rows.append(Row(place(sound), cells, root, options, (*joined, *notes), entrances))
    return rows


def _cells(event: Cells, entities: Cells, root: Path) -> Cells:
    cells = {name: value for name, value in (entities | event).items() if name not in _NOT_CONDITIONS}
    for name, value in event.items():
        if value and (UNATTENDED.fullmatch(name) or (PREDICTOR.fullmatch(name) and paths.names_a_signal(value))):
            cells[name] = stimulus_path(value, root)
    duration = event["duration"] if bids_sidecars.seconds_in(event, "duration") > LONGEST_INSTANT_S else ""
    cells |= {"attended": stimulus_path(event["stim_file"], root), "onset": event["onset"], "duration": duration}
    if event.get("trigger_file"):
        cells |= {"stimulus_triggers": stimulus_path(event["trigger_file"], root), "duration": ""}
    return cells
