"""Tables as CSV files in which no label is taken for a formula, or for a number."""

import io
import re
from pathlib import Path

import pandas as pd

from jaxaad._errors import InputError
from jaxaad._files import write_text

LABELS = ("model", "loss", "subject", "trial", "role", "condition", "value", "component", "signal")

# A spreadsheet may also start a cell after a semicolon. The apostrophe is in the list so that escaping can be undone.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=\s*[=+\-@'])")
_ESCAPE = re.compile(r"(^|[;\t\r\n])'")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def write_table(path: Path, table: pd.DataFrame) -> None:
    def escaped(cell: object) -> object:
        return _FORMULA.sub(r"\1'", cell) if isinstance(cell, str) and not _NUMBER.fullmatch(cell) else cell

    text = table.select_dtypes(exclude=["number", "bool"]).map(escaped)
    write_text(path, table.assign(**dict(text.items())).to_csv(index=False, lineterminator="\n"))


def read_table(path: Path, required: tuple[str, ...]) -> pd.DataFrame:
    remedy = "Restore the file as jaxaad wrote it, and keep edits in a copy."
    try:
        text = path.read_bytes().decode("utf-8-sig")
        table = pd.read_csv(
            io.StringIO(text), dtype=dict.fromkeys(LABELS, str), keep_default_na=False, na_values=[""], index_col=False
        )
    except (OSError, ValueError, pd.errors.ParserWarning) as error:
        raise InputError(f"Cannot read {path}: {error}. {remedy}") from None
    for column in required:
        if column not in table:
            raise InputError(f"{path} has no column {column}. {remedy}")
    for column in table.columns.intersection(LABELS):
        table[column] = [_ESCAPE.sub(r"\1", cell) for cell in table[column].astype("string").fillna("")]
    for column in table.columns.difference(LABELS):
        for cell in table[column]:
            if isinstance(cell, str):
                raise InputError(f"{path}: the column {column} holds text, such as {cell!r}. {remedy}")
    return table
