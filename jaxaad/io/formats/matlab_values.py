"""MATLAB files of version 5 and 7.3, as plain Python values."""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io


class Table(dict[str, Any]):
    """A MATLAB table or timetable: its variables by name, each with a row of the table in its first axis."""


def load_matlab(path: Path) -> dict[str, Any]:
    """Structs become dicts and text becomes `str`. Cells and struct arrays are object arrays of their own shape."""
    return _load(path, path.stat().st_mtime_ns)


@lru_cache(maxsize=3)
def _load(path: Path, modified: int) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of objects and duplicate names in variables that nobody asked for
        if scipy.io.matlab.matfile_version(path)[0] == 2:
            with _matio() as matio:
                return _variables(matio.load_from_mat(str(path)))
        content = _variables(scipy.io.loadmat(path, appendmat=False))
        if _holds_object(content):
            # An object that cannot be decoded matters only to a reader that asks for it.
            with suppress(Exception):
                return _with_objects(content, path)
        return content


def _with_objects(content: dict[str, Any], path: Path) -> dict[str, Any]:
    """SciPy cannot decode tables and strings, nor tell their names. Only such variables are read again."""
    with _matio() as matio:
        names = list(matio.whosmat(str(path)))
        again = [name for name in names if name not in content or _holds_object(content[name])]
        decoded = _variables(matio.load_from_mat(str(path), variable_names=again))
    return {name: _filled_in(content[name], decoded.get(name)) if name in content else decoded[name] for name in names}


@contextmanager
def _matio() -> Iterator[Any]:
    import pandas as pd

    # Importing mat-io sets this option of pandas for the whole process.
    with pd.option_context("future.infer_string", True):
        import matio

        yield matio


def _holds_object(value: Any) -> bool:
    if isinstance(value, scipy.io.matlab.MatlabOpaque):
        return True
    return any(map(_holds_object, value.values() if isinstance(value, Mapping) else _cells(value)))


def _filled_in(value: Any, decoded: Any) -> Any:
    """SciPy's value, with mat-io's in the place of each object."""
    if isinstance(value, scipy.io.matlab.MatlabOpaque):
        return decoded
    if not _holds_object(value):
        return value
    if isinstance(value, Mapping):
        return {name: _filled_in(entry, decoded[name]) for name, entry in value.items()}
    result = np.empty(value.shape, object)
    for index, entry in np.ndenumerate(value):
        result[index] = _filled_in(entry, decoded[index])
    return result


def _cells(value: Any) -> list[Any]:
    return items(value) if isinstance(value, np.ndarray) and value.dtype == object else []


def _variables(content: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _plain(value) for name, value in content.items() if not str(name).startswith("__")}


def _plain(value: Any) -> Any:
    if isinstance(value, scipy.io.matlab.MatlabOpaque):
        return value
    if isinstance(value, scipy.io.matlab.MatlabFunction):
        return None
    if not isinstance(value, np.ndarray):
        return _plain_object(value)
    if value.dtype.kind in "UT":
        return "".join(value.ravel().tolist()) if value.size <= 1 else value.astype(object)
    if not value.dtype.names and value.dtype != object:
        return value
    result = np.empty(value.shape, object)
    for index, item in np.ndenumerate(value):
        result[index] = {name: _plain(item[name]) for name in value.dtype.names} if value.dtype.names else _plain(item)
    return result.item() if value.dtype.names and value.size == 1 else result


def _plain_object(value: Any) -> Any:
    """mat-io makes a data frame of a table whose version it knows. Of older and newer ones it gives the properties."""
    if type(value).__name__ == "DataFrame":
        return _table_of_frame(value)
    if type(value).__name__ == "Categorical":
        return np.asarray(value, object)
    # Other objects may refer to themselves.
    properties = value.properties if getattr(value, "classname", "") in ("table", "timetable") else value
    if isinstance(properties, dict) and {"varnames", "data"} <= properties.keys():
        return _table(_plain(properties["varnames"]), _plain(properties["data"]))
    # A timetable keeps its properties in one struct.
    saved = _plain(properties.get("any")) if isinstance(properties, dict) else None
    if isinstance(saved, Mapping) and {"varNames", "data"} <= saved.keys():
        return _table(saved["varNames"], saved["data"])
    return value


def _table(names: Any, columns: Any) -> Table:
    return Table(zip(map(scalar, items(names)), items(columns), strict=True))


def _table_of_frame(frame: Any) -> Table:
    """mat-io splits a variable `x` of several columns into `x_1`, `x_2` and so on. Both forms are kept."""
    table = Table({name: _plain(np.array(column)[:, None]) for name, column in frame.items()})
    names = list(table)
    for position, name in enumerate(names):
        stem, last = name.removesuffix("_1"), position
        while last < len(names) and names[last] == f"{stem}_{last - position + 1}":
            last += 1
        if last - position > 1 and len({table[part].dtype for part in names[position:last]}) == 1:
            table.setdefault(stem, np.hstack([table[part] for part in names[position:last]]))
    return table


def items(value: Any) -> list[Any]:
    """The entries of a cell or a struct array, or the one that stands in its place."""
    return list(value.ravel(order="F")) if isinstance(value, np.ndarray) and value.dtype == object else [value]


def rows(value: Any) -> list[Any]:
    """The rows of a table, or the entries of the struct array or cell that stands in its place."""
    if not isinstance(value, Table):
        return items(value)
    return [dict(zip(value, row, strict=True)) for row in zip(*map(np.atleast_1d, value.values()), strict=True)]


def scalar(value: Any) -> Any:
    """A number or a text, from however many cells it lies in."""
    while isinstance(value, np.ndarray):
        value = value.ravel()[0] if value.size else ""
    return value.item() if isinstance(value, np.generic) else value


def number(value: Any) -> float:
    """NaN for what is empty or no number."""
    try:
        return float(scalar(value))
    except (TypeError, ValueError):
        return math.nan


def labels_in(struct: Mapping[str, Any]) -> list[str] | None:
    """Channel names as EEGLAB, CND and FieldTrip keep them."""
    places = [place for place in items(struct.get("chanlocs")) if isinstance(place, Mapping) and "labels" in place]
    if places:
        return [str(scalar(place["labels"])) for place in places]
    key = next((key for key in ("label", "labels", "channels", "ch_names") if key in struct), None)
    names = [scalar(name) for name in items(struct[key])] if key else []
    return [name.strip() for name in names] if names and all(isinstance(name, str) for name in names) else None
