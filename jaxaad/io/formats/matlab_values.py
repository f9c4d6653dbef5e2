"""MATLAB files of version 5 and 7.3, as plain Python values."""

import math
import warnings
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io


def load_matlab(path: Path, *, objects: bool = False) -> dict[str, Any]:
    """Structs become dicts and text becomes `str`. Cells and struct arrays are object arrays of their own shape.

    With `objects`, tables and strings are decoded too, which SciPy cannot do.
    """
    return _load(path, path.stat().st_mtime_ns, objects)


@lru_cache(maxsize=3)
def _load(path: Path, modified: int, objects: bool) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of objects and duplicate names in variables that nobody asked for
        if objects or scipy.io.matlab.matfile_version(path)[0] == 2:
            content = _load_with_matio(path)
        else:
            content = scipy.io.loadmat(path, appendmat=False)
    return {name: _plain(value) for name, value in content.items() if not str(name).startswith("__")}


def _load_with_matio(path: Path) -> dict[str, Any]:
    import pandas as pd

    # Importing mat-io sets this option of pandas for the whole process.
    with pd.option_context("future.infer_string", True):
        import matio

        return matio.load_from_mat(str(path))


def _plain(value: Any) -> Any:
    if not isinstance(value, np.ndarray) or isinstance(value, scipy.io.matlab.MatlabOpaque):
        return value
    if value.dtype.kind in "UT":
        return "".join(value.ravel().tolist()) if value.size <= 1 else value.astype(object)
    if not value.dtype.names and value.dtype != object:
        return value
    result = np.empty(value.shape, object)
    for index, item in np.ndenumerate(value):
        result[index] = {name: _plain(item[name]) for name in value.dtype.names} if value.dtype.names else _plain(item)
    return result.item() if value.dtype.names and value.size == 1 else result


def items(value: Any) -> list[Any]:
    """The entries of a cell or a struct array, or the one that stands in its place."""
    return list(value.ravel(order="F")) if isinstance(value, np.ndarray) and value.dtype == object else [value]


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
