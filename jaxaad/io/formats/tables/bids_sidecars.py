"""The BIDS tables that describe a recording: its channels, and the events that mark bad time."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from jaxaad._errors import InputError, abridged, located
from jaxaad._files import visible_files
from jaxaad.io.formats.annotations import Annotation, is_eeglab_boundary, timeline_fields
from jaxaad.io.formats.paths import existing
from jaxaad.io.formats.tables.rows import parse_number, read_table
from jaxaad.io.recording import Recording

_EVENT_LABELS = ("trial_type", "value", "type", "event_type", "description")
_SAME_CUT_ROWS = 2


def entities_of(path: Path) -> dict[str, str]:
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_.]+)", path.name))


def tables_of(recording: Path) -> list[Path]:
    return [table for kind in ("channels", "events") if (table := table_of(recording, kind))]


def table_of(recording: Path, kind: str) -> Path | None:
    """The nearest table that applies. One further up applies to every recording that has the entities in its name."""
    stem, is_bids, _ = recording.name.rpartition("_eeg.")
    if not is_bids:
        return None
    if (beside := existing(recording.with_name(f"{stem}_{kind}.tsv"))).is_file():
        return beside
    entities = entities_of(recording).items()
    for folder in recording.absolute().parents if "sub" in entities_of(recording) else ():
        tables = [table for table in visible_files(folder, f"*{kind}.tsv") if _is_named(table, kind)]
        if fitting := [table for table in tables if entities_of(table).items() <= entities]:
            return max(fitting, key=lambda table: len(entities_of(table)))
        if not re.fullmatch(r"eeg|(sub|ses)-.+", folder.name):
            break
    return None


def read_events(path: Path) -> list[tuple[int, dict[str, str]]]:
    """The rows with their line numbers, with empty cells for n/a."""
    table = read_table(path, ["onset"], ["onset", "duration"])
    return [(line, {name: _stated(cell) for name, cell in row.items()}) for line, row in table]


def seconds_in(row: dict[str, str], column: str) -> float:
    """NaN where an event does not say."""
    seconds = parse_number(column, row.get(column, ""))
    if row.get(column) and not math.isfinite(seconds):
        raise InputError(f"{column} is {row[column]!r}. Give a plain number of seconds, or n/a.")
    return seconds


def with_sidecars(recording: Recording, tables: Sequence[Path]) -> Recording:
    for table in tables:
        if table.name.lower().endswith("channels.tsv"):
            recording = _with_channels(recording, table)
            continue
        try:
            recording = _with_events(recording, table)
        except InputError as error:  # A manifest may be there because the events are of no use.
            note = f"time that the events mark as bad is not known: {str(error).rstrip('.')}"
            recording = replace(recording, notes=(*recording.notes, note))
    return recording


def _is_named(table: Path, kind: str) -> bool:
    return bool(re.fullmatch(rf"([a-z]+-[^_]+_)*{kind}\.tsv", table.name))


def _stated(cell: str) -> str:
    return "" if cell.lower() in ("n/a", "nan") else cell


def _keyword(row: dict[str, str], column: str) -> str:
    return unicodedata.normalize("NFKC", _stated(row.get(column, ""))).strip(". ").lower()


def _with_channels(recording: Recording, table: Path) -> Recording:
    rows = [row for _, row in read_table(table, ("name", "type"))]
    count, notes = recording.shape[1], recording.notes
    names = list(recording.channels or ([row["name"] for row in rows] if len(rows) == count else ()))
    if not names:
        return replace(
            recording, notes=(*notes, f"{table.name} lists {len(rows)} channels, not {count}, and is unused")
        )
    by_name = {row["name"].casefold(): row for row in rows}
    unlisted = [name for name in names if name.casefold() not in by_name]
    described = [by_name.get(name.casefold(), {}) for name in names]
    # BIDS lists the channels in the file's order, so those that it calls otherwise are known by their position.
    if unlisted and len(rows) == count and all(row in ({}, at) for row, at in zip(described, rows, strict=True)):
        described = rows
        notes += (f"{table.name} has other names for {abridged(unlisted)}, which are matched by position",)
    elif unlisted:
        notes += (f"{table.name} does not list the channels {abridged(unlisted)}",)
    stated = [_keyword(row, "type") for row in described]
    bad = [name for name, row in zip(names, described, strict=True) if _keyword(row, "status") == "bad"]
    return replace(
        recording,
        channels=names,
        types=[kind or usual for kind, usual in zip(stated, recording.types or ["eeg"] * count, strict=True)],
        declared_eeg=[name for name, kind in zip(names, stated, strict=True) if kind == "eeg"],
        bad_channels=[*recording.bad_channels, *bad],
        notes=notes,
    )


def _with_events(recording: Recording, table: Path) -> Recording:
    """An export may have lost the marks that the events still have."""
    if recording.rate is None:
        return recording
    marks = []
    for line, row in read_events(table):
        with located(f"{table}, line {line}"):
            start, length = (seconds_in(row, column) * recording.rate for column in ("onset", "duration"))
        channels = tuple(
            name for name in re.split(r"[,;|\s]+", row.get("channel", "")) if name in (recording.channels or ())
        )
        # A sound may be called anything, and converters disagree on the unit of a boundary's duration.
        for text in [] if row.get("stim_file") else dict.fromkeys(filter(None, map(row.get, _EVENT_LABELS))):
            marks.append(Annotation(start, math.nan if is_eeglab_boundary(text) else length, text, channels))
    fields = timeline_fields(marks)
    known = {cut.row + shift for cut in recording.cuts for shift in range(-_SAME_CUT_ROWS, _SAME_CUT_ROWS + 1)}
    has_own_clock = recording.ticks_are_samples and recording.cuts
    cuts = [] if has_own_clock else [cut for cut in fields["cuts"] if cut.row not in known]
    return replace(recording, cuts=[*recording.cuts, *cuts], bad_spans=[*recording.bad_spans, *fields["bad_spans"]])
