"""Signals in a table of text, as headsets save them. `file.csv#name` picks one column."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxaad._errors import InputError, suggest
from jaxaad.data.channel_names import holds_triggers
from jaxaad.io.formats.annotations import Annotation, timeline_fields
from jaxaad.io.formats.tables.layout import TextLayout, text_layout
from jaxaad.io.formats.time_stamps import Clock, clock_of
from jaxaad.io.recording import LOST, Cut, Recording

_CELLS_AT_ONCE = 2**21
# Time stamps show a longer loss well, and a counter that seems to skip more may only have started over.
_LONGEST_COUNTED_LOSS_S = 0.25
_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none")
_TIME = re.compile(
    r"(lsl|unix|original)?[ _]?(time[ _]?(stamps?)?|times|t|seconds|datetime)[ _]*[(\[:]?(?P<unit>.*)", re.I
)
_UNITS = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "\u00b5s": 1e-6, "ns": 1e-9}
_COUNTER = re.compile(r"(sample|packet|package)?[ _]?(index|counter|count|num(ber)?)|samples?", re.IGNORECASE)
_STATED_RATE = re.compile(r"(?:sampl\w+[ _]?(?:rate|frequency)|srate)\W*(?:hz\W*|eeg_)?(\d+(?:\.\d+)?)", re.IGNORECASE)


def read_text_signals(path: Path, name: str) -> Recording:
    layout = text_layout(path)
    names = layout.names or [str(number) for number in range(1, len(layout.is_numeric) + 1)]
    time_column = next((column for column, label in enumerate(names) if _time_unit(label) is not None), None)
    columns = [column for column, is_numeric in enumerate(layout.is_numeric) if is_numeric and column != time_column]
    values, stamps, texts = _content(path, layout, names, columns, time_column)
    notes: tuple[str, ...] = ()
    if layout.names is None and len(columns) > 1 and len(values) > 100 and (np.diff(stamps) > 0).all():
        time_column, columns, values = columns[0], columns[1:], values[:, 1:]
        notes = ("the first column rises throughout, and is taken as time stamps",)

    stated = _STATED_RATE.search(layout.preamble)
    rate, labels = float(stated[1]) if stated else None, [names[column] for column in columns]
    counter = next((column for column, label in enumerate(labels) if _COUNTER.fullmatch(label)), None)
    cuts = [] if counter is None else _counter_gaps(values[:, counter])
    if time_column is not None:
        rate, cuts, notes = _timeline(stamps, names[time_column], rate, cuts, notes, path)
    if name:
        folded = [label.casefold() for label in labels]
        if name.casefold() not in folded:
            raise InputError(f"{path} has no column {name!r} of numbers. {suggest(name, labels)}")
        values, labels = values[:, [folded.index(name.casefold())]], [name]
    if layout.names is None:
        return Recording.of_array(values, rate, cuts=cuts, ticks_are_samples=True, notes=notes)
    recording = Recording(values.shape, lambda a, b: values[a:b], rate, labels, cuts=cuts, ticks_are_samples=True)
    events = timeline_fields(Annotation(recording.sample_of_row(row), 0, text) for row, text in texts)["annotations"]
    if layout.encoding == "cp1252":
        notes += ("the table is not UTF-8, and its names and markers are read as Windows-1252",)
    if unread := [label for column, label in enumerate(names) if column not in (*columns, time_column)]:
        notes += (f"the columns {', '.join(unread)} hold no numbers, and are no channels",)
    return replace(recording, annotations=events, notes=notes)


def _time_unit(name: str) -> float | None:
    """The seconds in a unit of a column of time stamps, 0 if it does not say, and None for any other column."""
    match = _TIME.fullmatch(name)
    unit = match["unit"].strip(")] ").lower() if match else None
    return None if unit is None else _UNITS.get(unit, 0 if not unit or unit.endswith("hz") else None)


def _content(
    path: Path, layout: TextLayout, names: list[str], columns: list[int], time_column: int | None
) -> tuple[Float[np.ndarray, "rows columns"], Float[np.ndarray, " rows"], list[tuple[int, str]]]:
    """The signals, the time stamps or else the first column in full precision, and the markers by their rows."""
    import pandas as pd

    marker_columns = [
        column
        for column, label in enumerate(names)
        if column not in (*columns, time_column)
        and (holds_triggers(label) or re.search("annot|comment|label|elem", label, re.I))
    ]
    blocks, stamps, texts, rows = [], [], list[tuple[int, str]](), 0
    for chunk in _chunks(path, layout):
        numbers = np.column_stack([_numbers(chunk[column], names[column], layout, path) for column in columns])
        # A line of empty cells is a missing sample, unless it is there for a marker or lacks its time stamp.
        is_blank, has_marker = (
            chunk[columns].isna().all(axis=1).to_numpy(),
            chunk[marker_columns].notna().any(axis=1).to_numpy(),
        )
        is_timed = True if time_column is None else chunk[time_column].notna().to_numpy()
        is_sample = ~is_blank | (is_timed & ~has_marker)
        positions = rows + np.cumsum(is_sample) - is_sample
        for column in marker_columns:
            cells = chunk[column].fillna("").astype(str).str.strip().str.removesuffix(".0").to_numpy()
            is_new = (cells != "") & (cells != "0") & (cells != np.r_[[""], cells[:-1]])
            texts += zip(positions[is_new].tolist(), cells[is_new], strict=True)
        if time_column is None:
            stamps.append(numbers[is_sample, 0])
        elif layout.is_numeric[time_column]:
            stamps.append(_numbers(chunk[time_column], names[time_column], layout, path)[is_sample])
        else:
            dates = pd.to_datetime(chunk[time_column][is_sample], format="mixed", errors="coerce", utc=True)
            stamps.append((dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy())
        blocks.append(numbers[is_sample].astype(np.float32))
        rows += len(blocks[-1])
    values = np.concatenate(blocks)
    length = len(values) - np.isnan(values[::-1]).all(axis=1).argmin()
    return values[:length], np.concatenate(stamps)[:length], texts


def _chunks(path: Path, layout: TextLayout) -> Iterator[Any]:
    import pandas as pd

    width = len(layout.is_numeric)
    # pandas warns of cells past the one spare column, which are refused below or are empty.
    with path.open(encoding=layout.encoding, errors="replace") as file, warnings.catch_warnings(action="ignore"):
        for _ in range(layout.skipped):
            file.readline()
        chunks = pd.read_csv(
            file,
            sep=r"\s+" if layout.delimiter == " " else layout.delimiter,
            names=range(width + 1),
            index_col=False,
            decimal="," if layout.has_decimal_commas and layout.delimiter != "," else ".",
            skipinitialspace=True,
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
            chunksize=max(_CELLS_AT_ONCE // width, 1),
        )
        for chunk in chunks:
            for row in chunk[width].dropna().astype(str).str.strip().loc[lambda cells: cells != ""].index[:1]:
                raise InputError(
                    f"{path}, line {_line_number(path, layout, row)} has more cells than the {width} of the others. "
                    "Correct it, or delete the line."
                )
            yield chunk


def _line_number(path: Path, layout: TextLayout, row: int) -> int:
    """pandas does not count blank lines."""
    with path.open(encoding=layout.encoding, errors="replace") as file:
        filled = (number for number, line in enumerate(file, start=1) if number > layout.skipped and line.strip(" \n"))
        return next(islice(filled, row, None), 0)


def _numbers(cells: Any, name: str, layout: TextLayout, path: Path) -> Float[np.ndarray, " rows"]:
    import pandas as pd

    if cells.dtype.kind in "fiub":
        return cells.to_numpy(float)
    texts = cells.fillna("").astype(str).str.strip("\"'= \t\u00a0\u200b\ufeff\x1a").str.replace("\u2212", "-")
    numbers = pd.to_numeric(texts.str.replace(",", "."), errors="coerce")
    for row in texts.index[numbers.isna() & ~texts.str.lower().isin(_MISSING)][:1]:
        raise InputError(
            f"{path}, line {_line_number(path, layout, row)}: the column {name} has {cells[row]!r}, "
            "which is not a number. Correct it, or delete the line."
        )
    return numbers.to_numpy(float)


def _timeline(
    stamps: Float[np.ndarray, " rows"],
    name: str,
    rate: float | None,
    skips: list[Cut],
    notes: tuple[str, ...],
    path: Path,
) -> tuple[float | None, list[Cut], tuple[str, ...]]:
    if not np.isfinite(stamps).all():
        raise InputError(f"{path}: sample {np.isfinite(stamps).argmin() + 1} has no time in the column {name}. Add it.")
    steps, unit = np.diff(stamps), _time_unit(name)
    if not unit and np.median(steps) == 1 and stamps[0] < 1e11 and (steps == np.round(steps)).all():
        return rate, _counter_gaps(stamps), notes
    if not unit:
        # The unit in which the rate is that of EEG, between 10 Hz and 10 kHz.
        lag = max(len(stamps) // 8, 1)
        step = np.median(stamps[lag:] - stamps[:-lag]) / lag
        word = next((word for word in ("s", "ms", "us") if step * _UNITS[word] <= 0.1), "ns")
        unit, notes = _UNITS[word], notes + (f"the time stamps are taken to be in {word}",) * (word != "s")
    clock = _counted_clock((stamps - stamps[0]) * unit, rate, skips)
    return clock.rate, clock.cuts, notes + clock.notes


def _counted_clock(seconds: Float[np.ndarray, " rows"], rate: float | None, skips: list[Cut]) -> Clock:
    """A counter's `skips` tell the losses that are smaller than the jitter of the time stamps."""
    clock = clock_of(seconds, rate)
    skips = [skip for skip in skips if (skip.missing or 0) <= _LONGEST_COUNTED_LOSS_S * clock.rate]
    if not skips:
        return clock
    # The lost samples get stamps too, so that the clock finds only what the counter does not tell.
    repeats = np.ones(len(seconds), int)
    repeats[[skip.row - 1 for skip in skips]] += [skip.missing or 0 for skip in skips]
    positions = np.cumsum(repeats) - repeats
    since_stored = np.arange(repeats.sum()) - np.repeat(positions, repeats)
    clock = clock_of(np.repeat(seconds, repeats) + since_stored / clock.rate, rate)
    others = [cut._replace(row=int(np.searchsorted(positions, cut.row))) for cut in clock.cuts]
    return clock._replace(cuts=[*skips, *others])


def _counter_gaps(counter: Float[np.ndarray, " rows"]) -> list[Cut]:
    """Where a counter of samples, which may start over, skips."""
    if not np.isfinite(counter).all():
        return []
    counts = counter.astype(np.int64)
    steps = np.diff(counts) % (np.ptp(counts) + 1)
    if np.spacing(counter.max()) > 1 or np.mean(steps == 1) < 0.9:
        return []
    return [Cut(int(row) + 1, int(steps[row]) - 1, LOST) for row in np.flatnonzero(steps > 1)]
