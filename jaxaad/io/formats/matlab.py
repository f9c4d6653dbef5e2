"""MATLAB files of version 5 and 7.3. A part is named as in MATLAB: `file.mat#data.eeg{3}`."""

import re
import warnings
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from jaxaad._errors import InputError, abridged, suggest
from jaxaad.io.formats.arrays import RATE_NAMES
from jaxaad.io.recording import Recording

_STEP = re.compile(r"\.?([A-Za-z]\w*)|[{(]\s*(\d+(?:\s*,\s*\d+)*)\s*[})]")


def load_matlab(path: Path, *, objects: bool = False) -> dict[str, Any]:
    """Structs become dicts and text becomes `str`. Cells and struct arrays are object arrays of their own shape.

    With `objects`, tables and strings are decoded too, which SciPy cannot do.
    """
    return _load(path, path.stat().st_mtime_ns, objects)


@lru_cache(maxsize=2)
def _load(path: Path, modified: int, objects: bool) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of objects and duplicate names in variables that nobody asked for
        if objects or scipy.io.matlab.matfile_version(path)[0] == 2:
            content = _load_with_matio(path)
        else:
            content = scipy.io.loadmat(path)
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


def labels_in(struct: Mapping[str, Any]) -> list[str] | None:
    """Channel names as EEGLAB, CND and FieldTrip keep them."""
    places = [place for place in items(struct.get("chanlocs")) if isinstance(place, Mapping) and "labels" in place]
    if places:
        return [str(scalar(place["labels"])) for place in places]
    key = next((key for key in ("label", "labels", "channels", "ch_names") if key in struct), None)
    names = [scalar(name) for name in items(struct[key])] if key else []
    return [name.strip() for name in names] if names and all(isinstance(name, str) for name in names) else None


def read_matlab(path: Path, name: str) -> Recording:
    value: Any = load_matlab(path)
    structs, walked = [], ""
    if _STEP.sub("", name):
        raise InputError(f"{name!r} does not name a part of {path}. Write it as in MATLAB, such as data.eeg{{3}}.")
    for step in _STEP.finditer(name):
        structs += [value] if isinstance(value, Mapping) else []
        value, walked = _step_into(value, step, f"{path}#{walked}".rstrip("#")), walked + step[0]
    # Go on down for as long as there is only one way.
    while isinstance(value, Mapping) or (isinstance(value, np.ndarray) and value.dtype == object):
        structs += [value] if isinstance(value, Mapping) else []
        value = _only_signal(value, f"{path}#{walked}".rstrip("#"))

    rates = (own[key] for own in structs[::-1] for key in own if key.lower() in RATE_NAMES)
    rate = next((scalar(rate) for rate in rates if np.size(rate) == 1 and not isinstance(rate, Mapping)), None)
    names = next((own for own in map(labels_in, structs[::-1]) if own and len(own) in np.shape(value)), None)
    return Recording.of_array(value, rate, names)


def _step_into(value: Any, step: re.Match[str], place: str) -> Any:
    field, indices = step.groups()
    if field:
        if not isinstance(value, Mapping):
            raise InputError(f"{place} is not a single struct, so it has no {field!r}. Pick an entry, as in {{1}}.")
        if field not in value:
            raise InputError(f"{place} has no {field!r}. {suggest(field, value)}")
        return value[field]
    position = tuple(int(index) - 1 for index in indices.split(","))
    try:
        if min(position) < 0:
            raise IndexError
        return items(value)[position[0]] if len(position) == 1 else value[position]
    except (IndexError, KeyError):
        raise InputError(f"{place} has no entry {indices}: its size is {np.shape(value)}. Count from 1.") from None


def _only_signal(value: Any, place: str) -> Any:
    if not isinstance(value, Mapping):
        if value.size != 1:
            raise InputError(f"{place} has {value.size} entries. Say which one, as in #name{{1}}.")
        return value.item()
    signals = [key for key in ("trial", "data") if key in value] or [
        key
        for key, own in value.items()
        if isinstance(own, Mapping) or (np.size(own) > 1 and not labels_in({key: own}))
    ]
    if len(signals) != 1:
        raise InputError(f"{place} holds {abridged(value, 10)}. Say which one is meant, as in #name.")
    return value[signals[0]]
