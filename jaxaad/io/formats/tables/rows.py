"""Reading a table of text as people and spreadsheets save it."""

import csv
import io
import math
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from jaxaad._errors import InputError, abridged
from jaxaad._files import read_text
from jaxaad.data import limits

_DELIMITERS = ",;\t|"
_MOST_ROWS_ABOVE_HEADER = 100

Rows = list[tuple[int, list[str]]]


def read_table(path: Path, required: Sequence[str], numeric: Sequence[str] = ()) -> list[tuple[int, dict[str, str]]]:
    """The rows under the header that names the `required` columns, each with its line number.

    Column names come back in lower case with underscores, and the `numeric` ones without a unit. Whatever stands
    above the header is passed over.
    """
    candidates = []
    for delimiter, rows in _sheets(path) if path.suffix.lower() in (".xlsx", ".xlsm") else _splittings(path):
        for position, (_, cells) in enumerate(rows[:_MOST_ROWS_ABOVE_HEADER]):
            names = [_column_name(cell, numeric) for cell in cells]
            missing = [name for name in required if name not in names]
            if not missing:
                records = _records(names, rows[position + 1 :], path)
                # Spreadsheets separate by semicolons where the comma is the decimal sign.
                for _, record in records if delimiter == ";" else ():
                    record.update({name: record[name].replace(",", ".") for name in numeric if name in record})
                return records
            candidates.append((missing, cells))
    if not candidates:
        raise InputError(f"{path} is empty. It needs a header with {', '.join(required)}, and a row for each trial.")
    missing, cells = min(candidates, key=lambda candidate: len(candidate[0]))
    raise InputError(
        f"{path} has no column {', '.join(map(repr, missing))}; its header reads {abridged(cells, 10)}. "
        f"It needs {', '.join(required)}."
    )


def parse_number(column: str, text: str) -> float:
    """NaN for what is no number."""
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise InputError(
            f"{column} is {text!r}, which may mean {text.replace(',', '')} or {text.replace(',', '.')}. "
            "Write the one that you mean."
        )
    try:
        return float(re.sub(r"\s*(hz|s)$", "", text.lower()).replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return math.nan


def parse_times(column: str, text: str) -> tuple[float, ...]:
    """Seconds, parted by semicolons, spaces or bars, or by commas where those cannot be decimal signs."""
    listed = re.sub(r"(?<=\d)\s*s\b", "", text.lower()).strip("[](){} ")
    if listed in ("", "-", "n/a", "na", "nan", "none"):
        return ()
    parts = re.split(r"\s*[;|]\s*|,?\s+", listed.strip(",;| "))
    if len(parts) == 1 and (text[0] in "[({" or listed.count(",") > 1 or "." in listed):
        parts = listed.strip(",").split(",")
    elif (pair := re.fullmatch(r"(\d+),([1-9]\d*)", listed)) and int(pair[1]) < int(pair[2]):
        raise InputError(
            f"{column} is {text!r}, which may be one time or two. Write {pair[1]}.{pair[2]} or {pair[1]}; {pair[2]}."
        )
    times = tuple(parse_number(column, part) for part in parts)
    if not all(map(math.isfinite, times)):
        raise InputError(f"{column} is {text!r}. Give times in seconds, as in 20; 45.5.")
    return times


def _column_name(cell: str, numeric: Sequence[str]) -> str:
    with_unit = re.sub(r"[\s-]+", "_", re.sub(r"\s*[(\[](s|hz)[)\]]$", r"_\1", cell.lower()))
    bare = re.sub("_(s|hz)$", "", with_unit)
    if with_unit in numeric:
        return with_unit
    return bare if bare in numeric or cell.endswith((")", "]")) else with_unit


def _splittings(path: Path) -> Iterator[tuple[str, Rows]]:
    text = read_text(path)
    for delimiter in _DELIMITERS:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [tidy(cell) for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}. Check its quotation marks.") from None
        yield delimiter, [(line, cells) for line, cells in rows if any(cells)]


def _sheets(path: Path) -> list[tuple[str, Rows]]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        limits.require_at_most(unpacked, limits.WORKBOOK_BYTES, f"the unpacked size of {path}", "Save it as CSV.")
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
            for sheet in sheets:
                sheet.reset_dimensions()  # Programs misstate them.
            tables = [[[_shown(cell) for cell in row] for row in sheet.iter_rows()] for sheet in sheets]
    except InputError:
        raise
    except Exception as error:  # of zip files, of XML, and of openpyxl's own
        raise InputError(f"{path} is not a readable workbook ({error}). Save it again as .xlsx or CSV.") from error
    return [("", [(line, cells) for line, cells in enumerate(table, start=1) if any(cells)]) for table in tables]


def _shown(cell: Any) -> str:
    """As the spreadsheet shows it: 7 in the format 000 is 007."""
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool) and value == int(value):
        return str(int(value)).zfill(len(cell.number_format) if re.fullmatch("0+", cell.number_format or "") else 0)
    return "" if value is None else tidy(str(value))


def tidy(cell: str) -> str:
    text = unicodedata.normalize("NFC", cell).replace("\ufeff", "").replace("\u200b", "").replace("\u00a0", " ").strip()
    # MATLAB's quotes, a word processor's, and the ="007" that keeps a spreadsheet from dropping zeros.
    quoted = re.fullmatch("=?[\"'\u201c\u2018](.*)[\"'\u201d\u2019]", text)
    return quoted[1].strip() if quoted else text


def _records(names: list[str], rows: Rows, path: Path) -> list[tuple[int, dict[str, str]]]:
    if repeated := sorted({name for name in names if name and names.count(name) > 1}):
        raise InputError(f"{path} has more than one column called {abridged(repeated)}. Rename or remove one.")
    records = []
    for line, cells in rows:
        if any(cells[len(names) :]):
            raise InputError(
                f"{path}, line {line} has {len(cells)} cells under a header of {len(names)}: {cells}. "
                "Put quotation marks around a value that contains the separator."
            )
        cells = cells + [""] * (len(names) - len(cells))
        records.append((line, {name: cell for name, cell in zip(names, cells, strict=False) if name}))
    return records
