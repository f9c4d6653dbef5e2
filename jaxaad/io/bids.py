"""A BIDS folder: every event that names a sound in `stim_file` is a trial, unless it is another trial's masker."""

import logging
import re
from pathlib import Path

from jaxaad._errors import InputError, abridged, counted
from jaxaad._files import read_text, visible_files
from jaxaad.data.left_out import LeftOut, announce, leaving_out, require_most_readable
from jaxaad.io.formats import apex, paths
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


def bids_rows(folder: Path, options: ReadOptions) -> tuple[list[Row], list[LeftOut]]:
    """The trials, and the runs that give none."""
    recordings = _recordings(folder)
    tables = [bids_sidecars.table_of(recording, "events") for recording in recordings]
    unused = {path.absolute() for path in visible_files(folder, _EVENTS)} - {t.absolute() for t in tables if t}
    left_out = [
        _left_out(events, folder, f"{events.name} has no recording beside it")
        for events in sorted(unused)
        if events.parent.name == "eeg"
    ]
    rows, rivals = list[Row](), dict[str, str]()
    for recording, table in zip(recordings, tables, strict=True):
        if table is None:
            _log.warning(f"Note: {recording} has no events.tsv, and is left out.")
            continue
        with leaving_out(_subject(recording, folder), _run_name(recording), left_out):
            if reason := _unfit(table):
                left_out.append(_left_out(recording, folder, reason))
            else:
                rows += _rows(recording, table, folder, options, rivals)
    if not rows:
        require_most_readable([entry for entry in left_out if entry.failed], [])
        announce(left_out)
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
    subjects = {row.cells["subject"] for row in rows}
    # Nothing tells whether `where` would have chosen these, so they must not count against the few that it did.
    chosen = [entry._replace(failed=False) for entry in left_out if entry.subject in subjects]
    return rows, chosen if options.where else left_out


def _unfit(table: Path) -> str:
    """Why a run is of no use though nothing is wrong with its recording, or nothing."""
    events = bids_sidecars.read_events(table) if read_text(table).strip() else []
    if not events:
        return f"{table.name} lists no events"
    is_unheard = all(f"{apex.UNHEARD_STIMULUS}." in cells.get("stim_file", "") for _, cells in events)
    return apex.UNHEARD if is_unheard else ""


def _left_out(path: Path, root: Path, reason: str) -> LeftOut:
    return LeftOut(_subject(path, root), _run_name(path), reason, failed=False)


def _run_name(path: Path) -> str:
    return re.sub(r"_split-\d+", "", re.split(r"_(?:eeg|events)\.", path.name)[0])


def _subject(path: Path, root: Path) -> str:
    in_name = bids_sidecars.entities_of(path).get("sub")
    return f"sub-{in_name}" if in_name else path.absolute().relative_to(root.absolute()).parts[0]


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
    stem = _run_name(recording)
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
            "subject": _subject(recording, root),
            "trial": f"{stem.partition('_')[2]}_{number}",
            "eeg": recording.relative_to(root).as_posix(),
        }
        snr, snr_notes = apex.snr_condition(recording.with_name(f"{stem}_eeg.apr"), cells.get("snr", ""))
        entrances, joined = {}, []
        for masker in maskers.get(sound.line, []):
            columns = ("unattended", *(f"unattended_{n}" for n in range(2, len(cells) + 3)))
            column, delay_s = next(name for name in columns if not cells.get(name)), masker.onset - sound.onset
            cells[column] = stimulus_path(masker.cells["stim_file"], root)
            entrances[column] = delay_s, masker.seconds if masker.seconds > 0 else None
            joined.append(f"the sound on line {masker.line} is an unattended talker, who starts at {delay_s:.2f} s")
        run = stem if len(targets) == 1 else f"a trial of {stem}"
        rows.append(Row(place(sound), cells | snr, root, options, (*joined, *snr_notes, *notes), entrances, run=run))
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
