"""Reading a table of text as people and spreadsheets save it."""

import csv
import io
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from jaxaad._errors import InputError, abridged
from jaxaad._files import read_text

_DELIMITERS = ",;\t|"


def read_table(path: Path, required: Sequence[str]) -> list[tuple[int, dict[str, str]]]:
    """The rows under the header that names the `required` columns, each with its line number.

    Column names come back in lower case with underscores. Whatever stands above the header is passed over.
    """
    text = read_text(path)
    candidates = []
    for delimiter in _DELIMITERS:
        rows = _split(text, delimiter, path)
        for position, (_, cells) in enumerate(rows):
            names = [re.sub(r"[\s-]+", "_", cell.lower()) for cell in cells]
            missing = [name for name in required if name not in names]
            if not missing:
                return _records(names, rows[position + 1 :], path)
            candidates.append((missing, cells))
    if not candidates:
        raise InputError(f"{path} is empty. It needs a header with {', '.join(required)}, and a row a trial.")
    missing, cells = min(candidates, key=lambda candidate: len(candidate[0]))
    raise InputError(
        f"{path} has no column {', '.join(map(repr, missing))}; its header reads {abridged(cells, 10)}. "
        f"It needs {', '.join(required)}."
    )


def _split(text: str, delimiter: str, path: Path) -> list[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [_tidy(cell) for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Check its quotation marks.") from None
    return [(line, cells) for line, cells in rows if any(cells)]


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFC", cell).replace("\ufeff", "").replace("\u200b", "").strip()


def _records(names: list[str], rows: list[tuple[int, list[str]]], path: Path) -> list[tuple[int, dict[str, str]]]:
    if repeated := sorted({name for name in names if name and names.count(name) > 1}):
        raise InputError(f"{path} has more than one column called {abridged(repeated)}. Rename or remove one.")
    records = []
    for line, cells in rows:
        if any(cells[len(names) :]):
            raise InputError(
                f"{path}, line {line} has {len(cells)} cells under a header of {len(names)}: {cells}. "
                "Put quotation marks around a value that contains the separator."
            )
        cells += [""] * (len(names) - len(cells))
        records.append((line, {name: cell for name, cell in zip(names, cells, strict=False) if name}))
    return records
