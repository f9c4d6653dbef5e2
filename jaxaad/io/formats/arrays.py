"""`file.npy`, `file.npz#name` and, where the user allows it, pickles."""

import math
import pickle
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from jaxaad._errors import InputError, suggest
from jaxaad.data import limits
from jaxaad.io.recording import Recording

RATE_NAMES = ("rate", "fs", "srate", "sfreq", "fsample")
_CHANNEL_NAMES = ("channels", "ch_names")


def read_numpy(path: Path, name: str, allow_pickle: bool) -> Recording:
    if path.suffix.lower() == ".npz":
        with zipfile.ZipFile(path) as archive:
            members = {member.removesuffix(".npy"): member for member in archive.namelist()}
            wanted = {_choose(list(members), name, path), *RATE_NAMES, *_CHANNEL_NAMES} & set(members)
            content: Any = {}
            for key in wanted:
                with archive.open(members[key]) as file:
                    content[key] = _read_npy(file, path, allow_pickle)
    else:
        content = load_plain_or_pickled(path, allow_pickle)
    if isinstance(content, Mapping):
        return _from_named(content, _choose(list(content), name, path))
    if name:
        raise InputError(f"{path} holds a single array, so there is no {name!r} in it. Remove '#{name}'.")
    return Recording.of_array(content)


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
        raise InputError(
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


def _from_named(content: Mapping[str, Any], key: str) -> Recording:
    rate = next((np.squeeze(content[name]).tolist() for name in RATE_NAMES if name in content), None)
    names = next((np.ravel(content[name]).astype(str).tolist() for name in _CHANNEL_NAMES if name in content), None)
    # An envelope may share its file with the EEG, whose names those are.
    is_one_signal = np.size(content[key]) == max(np.shape(content[key]), default=0)
    return Recording.of_array(content[key], rate, None if is_one_signal and names and len(names) > 1 else names)
