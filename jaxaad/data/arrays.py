"""Reading `file.npy` and `file.npz#name`. Pickles are never loaded."""

import math
import zipfile
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxaad._errors import InputError, suggest
from jaxaad.data.checks import as_rate

_METADATA = ("channels", "rate")


class StoredArray(NamedTuple):
    """An array, with what its `.npz` says about it in arrays called `channels` and `rate`."""

    values: np.ndarray
    channels: tuple[str, ...] | None = None
    rate: object = None

    def agreed_rate(self, given: float | None, name: str) -> float:
        """The rate that the user gave as `name`, or that the file states. If both do, they must agree."""
        stated = None if self.rate is None else as_rate(self.rate, "the file's rate")
        if given is None:
            if stated is None:
                raise InputError(f"the file does not state its sampling rate. Give it in hertz as {name}.")
            return stated
        if stated is not None and not math.isclose(given, stated, rel_tol=1e-6):
            raise InputError(f"{name} is {given:g} Hz, but the file says {stated:g} Hz. Correct one of them.")
        return as_rate(given, name)


def read_array(reference: str, folder: Path = Path()) -> StoredArray:
    path, name = _locate(reference, folder)
    try:
        with path.open("rb") as file:
            content = np.load(file, allow_pickle=False)
            if not isinstance(content, np.ndarray):
                return _pick(content, name, path)
    except InputError:
        raise
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        pickled = "Object arrays" in str(error)
        cause = "holds pickled Python objects, which can run code" if pickled else "is damaged or unreadable"
        raise InputError(f"{path} {cause}. Save plain arrays with numpy.save or numpy.savez.") from None
    if name:
        raise InputError(f"{path} holds a single array, so there is no {name!r} in it. Remove '#{name}'.")
    return StoredArray(content)


def _locate(reference: str, folder: Path) -> tuple[Path, str]:
    file, name = reference.replace("\\", "/"), ""
    # A '#' may also be part of a file's or a folder's name.
    if "#" in file and not file.lower().endswith((".npy", ".npz")):
        file, _, name = file.rpartition("#")
    path = folder / Path(file.strip()).expanduser()
    if not path.is_file():
        raise InputError(f"there is no file {path}. Check the path.")
    if path.suffix.lower() not in (".npy", ".npz"):
        raise InputError(f"{path} is not an array file. Save it as .npy or .npz.")
    return path, name.strip()


def _pick(archive: np.lib.npyio.NpzFile, name: str, path: Path) -> StoredArray:
    signals = [key for key in archive.files if key not in _METADATA]
    if not name:
        if len(signals) != 1:
            raise InputError(f"{path} holds the arrays {archive.files}. Say which one, as in {path.name}#name.")
        name = signals[0]
    if name not in archive.files:
        raise InputError(f"{path} has no array {name!r}. {suggest(name, archive.files)}")
    channels = tuple(archive["channels"].astype(str).ravel()) if "channels" in archive.files else None
    rate = archive["rate"].squeeze().tolist() if "rate" in archive.files else None
    return StoredArray(archive[name], channels, rate)
