"""Signals in a table of text, as headsets save them. `file.csv#name` picks one column."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxaad._errors import InputError, suggest
from jaxaad._files import unicode_encoding
from jaxaad.data.channel_names import holds_triggers
from jaxaad.io.formats.annotations import Annotation, timeline_fields
from jaxaad.io.formats.table import tidy
from jaxaad.io.formats.time_stamps import clock_of
from jaxaad.io.recording import LOST, Cut, Recording

_HEAD_BYTES, _CELLS_AT_ONCE = 2**20, 2**21
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|nan", re.IGNORECASE)
_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none")
_TIME = re.compile(
    r"(lsl|unix|original)?[ _]?(time[ _]?(stamps?)?|times|t|seconds|datetime)[ _]*[(\[:]?(?P<unit>.*)", re.I
)
_UNITS = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "\u00b5s": 1e-6, "ns": 1e-9}
_COUNTER = re.compile(r"(sample|packet|package)?[ _]?(index|counter|count|num(ber)?)|samples?", re.IGNORECASE)
_STATED_RATE = re.compile(r"(?:sampl\w+[ _]?(?:rate|frequency)|srate)\W*(?:hz\W*|eeg_)?(\d+(?:\.\d+)?)", re.IGNORECASE)


class _Layout(NamedTuple):
    """`skipped` lines come before the first row of numbers, and `preamble` is their text."""

    encoding: str
    delimiter: str
    skipped: int
    names: list[str] | None
    is_numeric: list[bool]
    has_decimal_commas: bool
    preamble: str


def read_text_signals(path: Path, name: str) -> Recording:
    layout = _layout(path)
    names = layout.names or [str(number) for number in range(1, len(layout.is_numeric) + 1)]
    time_column = next((column for column, label in enumerate(names) if _time_unit(label) is not None), None)
    columns = [column for column, is_numeric in enumerate(layout.is_numeric) if is_numeric and column != time_column]
    values, stamps, texts = _content(path, layout, names, columns, time_column)
    notes: tuple[str, ...] = ()
    if layout.names is None and len(columns) > 1 and len(values) > 100 and (np.diff(stamps) > 0).all():
        time_column, columns, values = columns[0], columns[1:], values[:, 1:]
        notes = ("the first column rises throughout, and is taken as time stamps",)

    stated = _STATED_RATE.search(layout.preamble)
    rate, cuts, labels = float(stated[1]) if stated else None, list[Cut](), [names[column] for column in columns]
    counter = next((column for column, label in enumerate(labels) if _COUNTER.fullmatch(label)), None)
    if time_column is not None:
        rate, cuts, notes = _timeline(stamps, names[time_column], rate, notes, path)
    elif counter is not None:
        cuts = _counter_gaps(values[:, counter])
    if name:
        folded = [label.casefold() for label in labels]
        if name.casefold() not in folded:
            raise InputError(f"{path} has no column {name!r} of numbers. {suggest(name, labels)}")
        values, labels = values[:, [folded.index(name.casefold())]], [name]
    if layout.names is None:
        return Recording.of_array(values, rate, cuts=cuts, ticks_are_samples=True, notes=notes)
    recording = Recording(values.shape, lambda a, b: values[a:b], rate, labels, cuts=cuts, ticks_are_samples=True)
    events = timeline_fields(Annotation(recording.sample_of_row(row), 0, text) for row, text in texts)["annotations"]
    if unread := [label for column, label in enumerate(names) if column not in (*columns, time_column)]:
        notes += (f"the columns {', '.join(unread)} hold no numbers, and are no channels",)
    return replace(recording, annotations=events, notes=notes)


def _layout(path: Path) -> _Layout:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    encoding = unicode_encoding(head)
    text = head.decode(encoding, errors="replace")
    if "\ufffd" in text[:-1] and encoding == "utf-8-sig":
        encoding, text = "cp1252", head.decode("cp1252", errors="replace")
    lines = re.split(r"\r\n|\r|\n", text)[: -1 if len(head) == _HEAD_BYTES else None][:400]
    # A comma between digits is a decimal sign wherever another delimiter will do.
    for delimiter in ("\t", ";", "|", ",", " "):
        rows = [_cells(line, delimiter) for line in lines]
        counts = [sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) for cells in rows]
        usual = int(np.median([count for count in counts if count] or [0]))
        if usual > 1 or (usual and (delimiter == " " or any(len(cells) > 1 for cells in rows[-3:]))):
            break
    else:
        raise InputError(
            f"{path} holds no rows of numbers. Give a table with one row a sample and one column a channel."
        )
    first = next(n for n, count in enumerate(counts) if count > usual / 2 and lines[n].lstrip()[:1] not in "#%")
    # pandas heads its columns with their numbers.
    numbers = [cell for cell in rows[first] if cell]
    first += len(numbers) > 2 and numbers in ([str(n + base) for n in range(len(numbers))] for base in (0, 1))
    body = [cells for cells, count in zip(rows[first:], counts[first:], strict=True) if count]
    width = max(map(len, body), default=0)
    filled = max((n + 1 for cells in body for n, cell in enumerate(cells) if cell), default=0)
    headers = [
        cells for cells in rows[:first] if filled <= len(cells) and sum(map(bool, cells)) >= filled - 1 and any(cells)
    ]
    # Of a row of names and one of units, the names differ from each other.
    header = max(reversed(headers[-2:]), key=lambda cells: len(set(cells)), default=None)
    names = [_channel_name(cell, n) for n, cell in enumerate(header)] if header else None
    width = max(len(names), width) if names else filled
    is_numeric = [_holds_numbers([cells[n] for cells in body if n < len(cells)]) for n in range(width)]
    names = names and (names + [_channel_name("", n) for n in range(len(names), width)])
    commas = any("," in cell and _NUMBER.fullmatch(cell) for cells in body for cell in cells)
    return _Layout(encoding, delimiter, first, names, is_numeric, commas, "\n".join(lines[:first]))


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.strip(" ") if delimiter == " " else line
    return [tidy(cell) for cell in next(csv.reader(io.StringIO(line), delimiter=delimiter, skipinitialspace=True), [])]


def _holds_numbers(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in filled) > len(filled)


def _channel_name(cell: str, column: int) -> str:
    """Without a comment sign, a unit of voltage, or the prefixes of Emotiv and Mind Monitor."""
    name = re.sub(r"^[#%]\s*|^EEG\.|^RAW_(?!CQ)|[\s_]*[(\[][u\u00b5\u03bcm]?V[)\]]$", "", cell, flags=re.IGNORECASE)
    return name or f"unnamed {column + 1}"


def _time_unit(name: str) -> float | None:
    """The seconds in a unit of a column of time stamps, 0 if it does not say, and None for any other column."""
    match = _TIME.fullmatch(name)
    unit = match["unit"].strip(")] ").lower() if match else None
    return None if unit is None else _UNITS.get(unit, 0 if not unit or unit.endswith("hz") else None)


def _content(
    path: Path, layout: _Layout, names: list[str], columns: list[int], time_column: int | None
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
        # Empty lines, repeated headers, and the lines that some programs give to a marker alone, are no samples.
        is_sample = ~np.isnan(numbers).all(axis=1) | ~chunk[columns].isna().all(axis=1).to_numpy()
        if time_column is not None:
            is_sample |= chunk[time_column].notna().to_numpy() & chunk[marker_columns].isna().all(axis=1).to_numpy()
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
    return np.concatenate(blocks), np.concatenate(stamps), texts


def _chunks(path: Path, layout: _Layout) -> Iterator[Any]:
    import pandas as pd

    width = len(layout.is_numeric)
    with path.open(encoding=layout.encoding, errors="replace") as file:
        for _ in range(layout.skipped):
            file.readline()
        yield from pd.read_csv(
            file,
            sep=r"\s+" if layout.delimiter == " " else layout.delimiter,
            names=range(width + 1),
            index_col=False,
            decimal="," if layout.has_decimal_commas and layout.delimiter != "," else ".",
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
            chunksize=max(_CELLS_AT_ONCE // width, 1),
        )


def _numbers(cells: Any, name: str, layout: _Layout, path: Path) -> Float[np.ndarray, " rows"]:
    import pandas as pd

    if cells.dtype.kind in "fiub":
        return cells.to_numpy(float)
    texts = cells.fillna("").astype(str).str.strip("\"'= \t\u00a0\u200b\ufeff\x1a").str.replace("\u2212", "-")
    numbers = pd.to_numeric(texts.str.replace(",", "."), errors="coerce")
    for row in texts.index[numbers.isna() & ~texts.str.lower().isin(_MISSING)][:1]:
        raise InputError(
            f"{path}, line {layout.skipped + row + 1}: the column {name} has {cells[row]!r}, which is no number. "
            "Correct it, or delete the line."
        )
    return numbers.to_numpy(float)


def _timeline(
    stamps: Float[np.ndarray, " rows"], name: str, rate: float | None, notes: tuple[str, ...], path: Path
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
    clock = clock_of((stamps - stamps[0]) * unit, rate)
    return clock.rate, clock.cuts, notes


def _counter_gaps(counter: Float[np.ndarray, " rows"]) -> list[Cut]:
    """Where a counter of samples, which may start over, skips."""
    if not np.isfinite(counter).all():
        return []
    counts = counter.astype(np.int64)
    steps = np.diff(counts) % (np.ptp(counts) + 1)
    if np.spacing(counter.max()) > 1 or np.mean(steps == 1) < 0.9:
        return []
    return [Cut(int(row) + 1, int(steps[row]) - 1, LOST) for row in np.flatnonzero(steps > 1)]
