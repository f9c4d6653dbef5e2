"""From `path#name` to what the file holds, by its ending."""

import errno
import gzip
import hashlib
import tempfile
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxaad._cache import cache_folder, unwritable
from jaxaad._errors import InputError
from jaxaad._files import atomic
from jaxaad.data import checks, limits
from jaxaad.data.deferred import Sound
from jaxaad.io.formats import audio, mne_files
from jaxaad.io.formats.arrays import read_numpy
from jaxaad.io.formats.matlab import read_matlab
from jaxaad.io.formats.xdf import read_xdf
from jaxaad.io.recording import Recording

_SLOWEST_AUDIO_HZ = 100
_CANNOT_WRITE = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)
_NUMPY = (".npy", ".npz", ".pkl", ".pickle")
SUFFIXES = (*_NUMPY, ".mat", *mne_files.SUFFIXES, ".xdf", *audio.SUFFIXES)


def read_recording(reference: str, folder: Path = Path(), *, allow_pickle: bool = False) -> Recording:
    path, name = locate(reference, folder)
    if suffix_of(path) in audio.SUFFIXES:
        raise InputError(f"{path} is audio, where EEG is expected. Check the columns.")
    return _read(path.resolve(), name, path.stat().st_mtime_ns, allow_pickle)


def read_mixture(reference: str, rate: float | None, *, allow_pickle: bool = False) -> Sound | Recording:
    """As `read_speech`, but the channels of a sound file are averaged unless one is picked."""
    path, name = locate(reference, Path())
    mix = "#mix" if suffix_of(path) in audio.SUFFIXES and not name else ""
    return read_speech(reference + mix, Path(), rate, "--stimulus-rate", 1, allow_pickle=allow_pickle)


def read_speech(
    reference: str, folder: Path, rate: float | None, rate_name: str, usual_rate: float, *, allow_pickle: bool = False
) -> Sound | Recording:
    """Audio, or an envelope whose `rate` is settled: the one given, else the file's, else `usual_rate`."""
    path, name = locate(reference, folder)
    if suffix_of(path) in audio.SUFFIXES:
        with reading(path):
            return audio.read_audio(_unpacked(path), name)
    stored = partial(_read_speech, path.resolve(), name, path.stat().st_mtime_ns, allow_pickle)
    values, stated_rate = stored()
    # The rate in a file that also holds the EEG may be the EEG's, so a given one is not held against it.
    own_rate = checks.as_rate(rate or stated_rate or usual_rate, rate_name)
    if _is_audio(values, own_rate):
        # Read again when it is needed, so that a study's audio is not all held at once.
        return replace(Sound.of_array(values, own_rate), read=lambda start, stop: stored()[0][start:stop])
    return Recording.of_array(values, own_rate, rate_is_assumed=not (rate or stated_rate))


@lru_cache(maxsize=2)
def _read_speech(path: Path, name: str, modified: int, allow_pickle: bool) -> tuple[np.ndarray, Any]:
    stored = _read.__wrapped__(path, name, modified, allow_pickle)
    return checks.as_envelope(stored.read(0, stored.shape[0]), f"{path.name}#{name}".rstrip("#")), stored.rate


def _is_audio(values: np.ndarray, rate: float) -> bool:
    """An envelope may be sampled as fast as a recording's EEG, but it still changes slowly."""
    return rate >= audio.LOWEST_RATE and np.diff(values).std() * rate > 2 * np.pi * _SLOWEST_AUDIO_HZ * values.std()


@lru_cache(maxsize=1)
def _read(path: Path, name: str, modified: int, allow_pickle: bool) -> Recording:
    """The last one is kept, since the next trial usually comes from the same recording."""
    suffix = suffix_of(path)
    with reading(path):
        plain = _unpacked(path)
        if suffix in _NUMPY:
            return read_numpy(plain, name, allow_pickle)
        if suffix == ".mat":
            return read_matlab(plain, name)
        if suffix == ".xdf":
            return read_xdf(plain, name)
        if name:
            raise InputError(f"{path} is one recording, so there is no {name!r} in it. Remove '#{name}'.")
        return mne_files.read_with_mne(plain, path)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Libraries raise every kind of exception at a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _CANNOT_WRITE:
            raise unwritable(error) from None
        cause = (str(error).splitlines() or [type(error).__name__])[0].rstrip(".")
        raise InputError(f"{path} is damaged or unreadable ({cause}). Copy or export it again.") from error


def suffix_of(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def locate(reference: str, folder: Path) -> tuple[Path, str]:
    file, name = reference.replace("\\", "/").strip(), ""
    # A '#' may also be part of a file's or a folder's name.
    if "#" in file and suffix_of(Path(file.rpartition("#")[0].strip())) in SUFFIXES:
        file, _, name = file.rpartition("#")
    path = existing(folder / Path(file.strip()).expanduser())
    if not path.is_file():
        raise InputError(f"there is no file {path}. Check the path.")
    if suffix_of(path) not in SUFFIXES:
        raise InputError(f"{path} is of no kind that jaxaad reads. Give one of {', '.join(SUFFIXES)}.")
    return path, name.strip()


def existing(path: Path) -> Path:
    """The file that Windows or macOS would open: letter case and the encoding of accents make no difference."""

    def folded(name: str) -> str:
        return unicodedata.normalize("NFC", name).casefold()

    try:
        if path.exists() or path.parent == path:
            return path
        parent = existing(path.parent)
        alike = [entry for entry in parent.iterdir() if folded(entry.name) == folded(path.name)]
    except OSError as error:
        if isinstance(error, FileNotFoundError | NotADirectoryError):
            return path
        raise InputError(f"cannot look for {str(path)[:200]}: {error.strerror}. Check the path.") from None
    return alike[0] if len(alike) == 1 else parent / path.name


@cache
def _scratch(parent: Path) -> tempfile.TemporaryDirectory:
    """This process's own, since runs and hosts share the cache. It goes when the process ends."""
    try:
        (parent / "unpacked").mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryDirectory(dir=parent / "unpacked", ignore_cleanup_errors=True)
    except OSError as error:
        raise unwritable(error) from None


def _unpacked(path: Path) -> Path:
    """The file itself or, for a `.gz`, a copy in the cache. Only the newest copy of each kind is kept."""
    if path.suffix.lower() != ".gz":
        return path
    stamp = hashlib.sha256(f"{path.resolve()} {path.stat().st_mtime_ns}".encode()).hexdigest()[:16]
    copy = Path(_scratch(cache_folder()).name) / f"{stamp}_eeg{suffix_of(path)}"
    if not copy.is_file():
        if suffix_of(path) not in audio.SUFFIXES:
            for older in copy.parent.glob(f"*{copy.suffix}"):
                older.unlink(missing_ok=True)
        with gzip.open(path) as packed, atomic(copy) as draft, draft.open("wb") as plain:
            while block := packed.read(2**22):
                plain.write(block)
                limits.require_at_most(plain.tell(), limits.ARRAY_BYTES, f"the unpacked size of {path}", "Split it.")
    return copy
