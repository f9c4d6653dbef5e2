"""`file.npy`, `file.npz#name`, a part of those as in `#name(:,:,3)` and, where the user allows it, pickles."""

import math
import pickle
import re
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from jaxaad._errors import InputError, SetupError, located, suggest
from jaxaad.data import limits
from jaxaad.io.recording import Recording

RATE_NAMES = ("rate", "fs", "srate", "sfreq", "fsample")
_CHANNEL_NAMES = ("channels", "ch_names")
_INDEX = r"\s*(?::|\d+(?:\s*:\s*(?:\d+|end))?)\s*"
INDICES = rf"[{{(]({_INDEX}(?:,{_INDEX})*)[}})]"


def read_numpy(path: Path, name: str, allow_pickle: bool) -> Recording:
    part = re.fullmatch(rf"(.*?){INDICES}", name)
    name, indices = part.groups() if part else (name, "")
    is_archive = path.suffix.lower() == ".npz"
    content = _named_arrays(path, name, allow_pickle) if is_archive else load_plain_or_pickled(path, allow_pickle)
    if isinstance(content, Mapping):
        key = _choose(list(content), name, path)
        array, rate, names = content[key], *_rate_and_names(content, key)
    elif name:
        raise InputError(f"{path} holds a single array, so there is no {name!r} in it. Remove '#{name}'.")
    else:
        array, rate, names = content, None, None
    if not indices:
        return recording_of(array, rate, names)
    with located(f"{path}#{name}".rstrip("#")):
        if np.ndim(array) == 3 and indices.strip().isdecimal():
            return recording_of(array, rate, names).epoch(int(indices))
        array = indexed(np.asarray(array), indices)
        return recording_of(array, rate, names if len(names or ()) in array.shape else None)


def recording_of(array: Any, rate: Any, names: Sequence[str] | None, *, epochs_last: bool = False) -> Recording:
    """Of three axes the longest is time. The names tell the channels from the epochs, or else the custom does."""
    if not isinstance(array, np.ndarray) or array.ndim != 3:
        return Recording.of_array(array, rate, names)
    time = int(np.argmax(array.shape))
    epochs, channels = (axis for axis in range(3) if axis != time)
    named = [array.shape[axis] == len(names or ()) for axis in (epochs, channels)]
    if named == [True, False] or (named[0] == named[1] and epochs_last and time != 2):
        epochs, channels = channels, epochs
    note = (
        f"the array of shape {array.shape} is taken as {array.shape[epochs]} epochs of {array.shape[channels]} channels"
    )
    return Recording.of_epochs(
        array.transpose(epochs, time, channels), 0, rate, names, notes=(note,) * (not any(named))
    )


def indexed(array: Any, indices: str) -> Any:
    """As in MATLAB: counted from 1, with `:` for a whole axis and `2:5` for a range that includes its end."""
    if not indices:
        return array
    entries = [entry.strip() for entry in indices.split(",")]
    if len(entries) != array.ndim:
        raise InputError(f"({indices}) does not fit an array of shape {array.shape}. Give an index or : for each axis.")
    key: list[int | slice] = []
    for entry, size in zip(entries, array.shape, strict=True):
        first, is_range, last = entry.replace("end", str(size)).partition(":")
        start, stop = int(first or 1), int(last or (size if is_range else first))
        if not 1 <= start <= stop <= size:
            raise InputError(f"there is no entry {entry} in an array of shape {array.shape}. Count from 1.")
        key.append(slice(start - 1, stop) if is_range else start - 1)
    return array[tuple(key)]


def _named_arrays(path: Path, name: str, allow_pickle: bool) -> dict[str, np.ndarray]:
    """The one that is asked for, and those that describe it."""
    with zipfile.ZipFile(path) as archive:
        members = {member.removesuffix(".npy"): member for member in archive.namelist()}
        content = {}
        for key in {_choose(list(members), name, path), *RATE_NAMES, *_CHANNEL_NAMES} & set(members):
            with archive.open(members[key]) as file:
                content[key] = _read_npy(file, path, allow_pickle)
    return content


def load_plain_or_pickled(path: Path, allow_pickle: bool) -> Any:
    with path.open("rb") as file:
        if path.suffix.lower() == ".npy":
            content = _read_npy(file, path, allow_pickle)
            return content.item() if content.dtype == object and content.ndim == 0 else content
        _require_permission(path, allow_pickle)
        return pickle.load(file)


def _read_npy(file: IO[bytes], path: Path, allow_pickle: bool) -> np.ndarray:
    """The header is looked at first: a few compressed bytes can declare terabytes."""
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    size = math.prod(shape) * dtype.itemsize
    limits.require_at_most(size, limits.ARRAY_BYTES, f"the size in bytes of an array in {path}", "Save it by trial.")
    if dtype.hasobject:
        _require_permission(path, allow_pickle)
    file.seek(0)
    return npy.read_array(file, allow_pickle=allow_pickle)


def _require_permission(path: Path, allow_pickle: bool) -> None:
    if not allow_pickle:
        raise SetupError(
            f"{path} holds pickled Python objects, which can run code. Save plain arrays, or if you trust the file, "
            "pass --allow-pickle."
        )


def _choose(keys: list[str], name: str, path: Path) -> str:
    signals = [key for key in keys if key not in (*RATE_NAMES, *_CHANNEL_NAMES)]
    if not name:
        if len(signals) != 1:
            raise InputError(f"{path} holds the arrays {signals}. Say which one, as in {path.name}#name.")
        return signals[0]
    matches = [name] if name in keys else [key for key in keys if str(key).casefold() == name.casefold()]
    if len(matches) != 1:
        raise InputError(f"{path} has no array {name!r}. {suggest(name, map(str, keys))}")
    return matches[0]


def _rate_and_names(content: Mapping[str, Any], key: str) -> tuple[Any, list[str] | None]:
    rate = next((np.squeeze(content[name]).tolist() for name in RATE_NAMES if name in content), None)
    names = next((np.ravel(content[name]).astype(str).tolist() for name in _CHANNEL_NAMES if name in content), None)
    # An envelope may share its file with the EEG, whose names those are.
    is_one_signal = np.size(content[key]) == max(np.shape(content[key]), default=0)
    return rate, None if is_one_signal and names and len(names) > 1 else names
