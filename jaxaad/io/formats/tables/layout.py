"""How a table of signals is written, as its first lines show."""

import csv
import re
from pathlib import Path
from statistics import median_high
from typing import NamedTuple

from jaxaad._errors import InputError, abridged
from jaxaad._files import unicode_encoding
from jaxaad.data.channel_names import with_repeats_numbered
from jaxaad.io.formats.tables.rows import tidy

_HEAD_BYTES, _HEAD_LINES = 2**20, 400
_NUMBER = re.compile(r"[+\u2212-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|nan", re.IGNORECASE)
# What a spreadsheet makes of a number, such as 1,024.5, counts as one too, so that it is refused and not passed over.
_MEANT_AS_NUMBER = re.compile(r"[(+\u2212-]?\d[\d.,'\s]*[)-]?")
_COMMENT = re.compile(r"\s*(%|#(?!DIV/0|N/A|VALUE|REF|NUM|NAME))")

Rows = list[list[str]]


class TextLayout(NamedTuple):
    """`skipped` lines come before the first row of numbers, and `preamble` is their text."""

    encoding: str
    delimiter: str
    skipped: int
    names: list[str] | None
    is_numeric: list[bool]
    has_decimal_commas: bool
    preamble: str


def text_layout(path: Path) -> TextLayout:
    encoding, lines = _head(path)
    delimiter = _delimiter(lines, path)
    rows = [_cells(line, delimiter) for line in lines]
    counts = [0 if _COMMENT.match(line) else _count_numbers(row) for line, row in zip(lines, rows, strict=True)]
    usual = median_high([count for count in counts if count] or [0])
    first = next((n for n, count in enumerate(counts) if count > usual / 2), 0)
    # A recording may open with rows whose cells are mostly empty.
    while (
        first
        and len(rows[first - 1]) == len(rows[first]) > 1
        and _lacks_words(rows[first - 1])
        and any(map(any, rows[: first - 1]))
    ):
        first -= 1
    # pandas heads its columns with their numbers.
    numbers = [cell for cell in rows[first] if cell]
    is_numbered = len(numbers) > 2 and numbers in ([str(n + base) for n in range(len(numbers))] for base in (0, 1))
    first += is_numbered
    body = [row for row, count in zip(rows[first:], counts[first:], strict=True) if count]
    if not body:
        raise _no_numbers(path)
    width = median_high(max(column + 1 for column, cell in enumerate(row) if cell) for row in body)
    preamble = "\n".join(lines[:first])
    header = _header(rows[:first], width, path) or _openbci_header(preamble, width)
    names = header and with_repeats_numbered([_channel_name(cell, column) for column, cell in enumerate(header)])
    columns = [[row[column] for row in body if column < len(row)] for column in range(len(names) if names else width)]
    commas = any("," in cell and _NUMBER.fullmatch(cell) for row in body for cell in row)
    is_numeric = list(map(_holds_numbers, columns))
    return TextLayout(encoding, delimiter, first, names, is_numeric, commas, preamble)


def _head(path: Path) -> tuple[str, list[str]]:
    """The encoding, which beyond Unicode only matters for a sign such as that for micro, and the first lines."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    encoding = unicode_encoding(head)
    if encoding == "utf-8-sig" and "\ufffd" in head.decode(encoding, errors="replace")[:-1]:
        encoding = "cp1252"
    lines = re.split(r"\r\n|\r|\n", head.decode(encoding, errors="replace"))
    return encoding, lines[: -1 if len(head) == _HEAD_BYTES else None][:_HEAD_LINES]


def _delimiter(lines: list[str], path: Path) -> str:
    """A comma between digits is a decimal sign wherever another delimiter will do, or there is a single name."""
    filled = [line for line in lines if line.strip()]
    if (
        filled
        and re.fullmatch(r"[^\W\d][\w ]*", filled[0])
        and all(_NUMBER.fullmatch(tidy(line)) for line in filled[1:])
    ):
        return "\t"
    for delimiter in ("\t", ";", "|", ",", " "):
        rows = [row for row in (_cells(line, delimiter) for line in filled) if _count_numbers(row)]
        if 4 * len(rows) > len(filled) and (delimiter == " " or median_high(map(len, rows)) > 1):
            return delimiter
    raise _no_numbers(path)


def _no_numbers(path: Path) -> InputError:
    return InputError(f"{path} holds no rows of numbers. Give a table with samples in rows and channels in columns.")


def _header(above: Rows, width: int, path: Path) -> list[str] | None:
    """Among the lines above the numbers. Names that fit no columns are refused, since one may be a trigger's."""
    above = [row for row in above if any(row)]
    headers = [row for row in above[-2:] if len(row) >= width and sum(map(bool, row)) >= width - 1]
    if headers:
        # Of a row of names and one of units, the names differ from each other.
        return max(reversed(headers), key=lambda row: len(set(row) - {""}))
    last = above[-1] if above and not _COMMENT.match(above[-1][0]) else []
    if len(last) == width - 1 > 1:
        return ["", *last]  # R gives its column of row names no name.
    if sum(map(bool, last)) > width / 2 > 1:
        raise InputError(f"{path} has {len(last)} names above {width} columns: {abridged(last)}. Name each column.")
    return None


def _openbci_header(preamble: str, width: int) -> list[str] | None:
    """Before version 5, OpenBCI's program names no columns, and describes them in its comments."""
    if not re.search(r"First Column = SampleIndex", preamble):
        return None
    stamps = ["Timestamp"] * ("Last Column = Timestamp" in preamble)
    signals, stated = width - 1 - len(stamps), re.search(r"Number of channels = (\d+)", preamble)
    accelerometers = 3 * ("Accel" in preamble)
    fitting = [count for count in (4, 8, 16) if count + accelerometers <= signals]
    electrodes = min(int(stated[1]), signals) if stated else max(fitting, default=signals)
    names = [f"EXG Channel {n}" if n < electrodes else f"Aux {n - electrodes}" for n in range(signals)]
    return ["Sample Index", *names, *stamps]


def _lacks_words(cells: list[str]) -> bool:
    """But for a spreadsheet's errors, such as #N/A."""
    words = [cell for cell in cells if re.match(r"[^#]*[^\W\d]|-$", cell) and not _NUMBER.fullmatch(cell)]
    return not words and not _COMMENT.match(cells[0])


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.strip(" ").removeprefix("# ") if delimiter == " " else line
    return [tidy(cell) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _holds_numbers(cells: list[str]) -> bool:
    numbers = sum(bool(_NUMBER.fullmatch(cell) or _MEANT_AS_NUMBER.fullmatch(cell)) for cell in cells)
    return 2 * numbers > sum(map(bool, cells))


def _channel_name(cell: str, column: int) -> str:
    """Without a comment sign, a unit of voltage, or the prefixes of Emotiv and Mind Monitor."""
    name = re.sub(r"^[#%]\s*|^EEG\.|^RAW_(?!CQ)|[\s_]*[(\[][u\u00b5\u03bcm]?V[)\]]$", "", cell, flags=re.IGNORECASE)
    return name or f"unnamed {column + 1}"
