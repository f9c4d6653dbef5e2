"""From `path#name` to what the file holds, by its ending."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxaad._cache import unwritable
from jaxaad._errors import InputError, SetupError, located
from jaxaad.data import checks
from jaxaad.data.deferred import Sound
from jaxaad.io.formats import audio, paths
from jaxaad.io.formats.arrays import read_numpy
from jaxaad.io.formats.brainvision import read_brainvision
from jaxaad.io.formats.eeglab import read_eeglab
from jaxaad.io.formats.matlab import read_matlab
from jaxaad.io.formats.mne_files import read_with_mne
from jaxaad.io.formats.paths import locate, suffix_of
from jaxaad.io.formats.tables import bids_sidecars
from jaxaad.io.formats.tables.signals import read_text_signals
from jaxaad.io.formats.xdf import read_xdf
from jaxaad.io.recording import Recording

_SLOWEST_AUDIO_HZ = 100
_CANNOT_WRITE = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)
_UNSUPPORTED = re.compile(
    r"not (yet |currently )?(supported|implemented)|unsupported|unimplemented|only supports", re.I
)
_PACKAGES = re.compile(r"\b(mffpy|antio|curryreader|defusedxml|pymef|h5py)\b")
# An epoch's number ends a name, as in `file.set#3` and `file.npz#eeg{3}`.
_EPOCH = re.compile(r"[{(]?\s*(\d+)\s*[})]?")


def read_recording(reference: str, folder: Path = Path(), *, allow_pickle: bool = False) -> Recording:
    path, name = locate(reference, folder)
    if suffix_of(path) in paths.AUDIO:
        raise InputError(f"{path} is audio, where EEG is expected. Check the columns.")
    file, number = paths.followed(path), _EPOCH.fullmatch(name)
    is_epoch = number and suffix_of(path) not in (".xdf", ".npz", ".pkl", ".pickle")
    tables = bids_sidecars.tables_of(path) or bids_sidecars.tables_of(file)
    stamps = tuple((table, table.stat().st_mtime_ns) for table in tables)
    recording = _read_with_sidecars(file, "" if is_epoch else name, path.stat().st_mtime_ns, allow_pickle, stamps)
    if not (is_epoch and number):
        return recording
    if not (recording.is_epoched or (recording.zeros and number[1] == "1")):
        raise InputError(f"{path} is one recording, so there is no {name!r} in it. Remove '#{name}'.")
    with located(str(path)):
        return recording.epoch(int(number[1]))


def read_mixture(reference: str, rate: float | None, *, allow_pickle: bool = False) -> Sound | Recording:
    """As `read_speech`, but the channels of a sound file are averaged unless one is picked."""
    path, name = locate(reference, Path())
    mix = "#mix" if suffix_of(path) in paths.AUDIO and not name else ""
    return read_speech(reference + mix, Path(), rate, "--stimulus-rate", 1, allow_pickle=allow_pickle)


def read_speech(
    reference: str,
    folder: Path,
    rate: float | None,
    rate_name: str,
    usual_rate: float,
    *,
    allow_pickle: bool = False,
    bands: bool = False,
) -> Sound | Recording:
    """Audio, or an envelope whose `rate` is settled: the one given, else the file's, else `usual_rate`.

    With `bands`, the envelope may have several columns.
    """
    path, name = locate(reference, folder)
    if suffix_of(path) in paths.AUDIO:
        with reading(path):
            return audio.read_audio(paths.unpacked(path), name)
    stored = partial(_read_speech, paths.followed(path), name, path.stat().st_mtime_ns, allow_pickle)
    values, stated_rate = stored()
    # The rate in a file that also holds the EEG may be the EEG's, so a given one is not held against it.
    speech_rate = checks.as_rate(rate or stated_rate or usual_rate, rate_name)
    is_audio = _is_audio(values[:, 0], speech_rate)
    if is_audio or not bands:
        checks.as_envelope(values, f"{path.name}#{name}".rstrip("#"))
    if is_audio:
        # Read again when it is needed, so that a study's audio is not all held at once.
        return replace(Sound.of_array(values[:, 0], speech_rate), read=lambda start, stop: stored()[0][start:stop, 0])
    return Recording.of_array(values, speech_rate, rate_is_assumed=not (rate or stated_rate))


def read_array(reference: str, folder: Path, *, allow_pickle: bool = False) -> Recording:
    """Finite columns of any kind, with the rate that their file states, if it does."""
    path, name = locate(reference, folder)
    if suffix_of(path) in paths.AUDIO:
        raise InputError(f"{path} is audio, where an array is expected. Check the columns.")
    return Recording.of_array(*_read_speech(paths.followed(path), name, path.stat().st_mtime_ns, allow_pickle))


@lru_cache(maxsize=2)
def _read_speech(path: Path, name: str, modified: int, allow_pickle: bool) -> tuple[np.ndarray, Any]:
    stored, place = _read(path, name, allow_pickle), f"{path.name}#{name}".rstrip("#")
    if len(stored.zeros) > 1:
        raise InputError(f"{place} holds {len(stored.zeros)} trials. Say which one, as in #name(3,:,:).")
    with reading(path):
        return checks.as_signal(stored.read_samples(0, stored.length), place), stored.rate


def _is_audio(values: Float[np.ndarray, " time"], rate: float) -> bool:
    """An envelope may be sampled as fast as a recording's EEG, but it still changes slowly."""
    return rate >= audio.LOWEST_RATE and np.diff(values).std() * rate > 2 * np.pi * _SLOWEST_AUDIO_HZ * values.std()


@lru_cache(maxsize=1)
def _read_with_sidecars(
    path: Path, name: str, modified: int, allow_pickle: bool, tables: tuple[tuple[Path, int], ...]
) -> Recording:
    """The last one is kept, since the next trial usually comes from the same recording."""
    return bids_sidecars.with_sidecars(_read(path, name, allow_pickle), [table for table, _ in tables])


def _read(path: Path, name: str, allow_pickle: bool) -> Recording:
    suffix = suffix_of(path)
    with reading(path):
        plain = paths.unpacked(path)
        if suffix in paths.NUMPY:
            return read_numpy(plain, name, allow_pickle)
        if suffix == ".mat":
            return read_matlab(plain, name)
        if suffix == ".xdf":
            return read_xdf(plain, name)
        if suffix in paths.TEXT:
            return read_text_signals(plain, name)
        if name:
            raise InputError(
                f"{path} has no part {name!r}. Remove '#{name}', or give the number of an epoch, counting from 1."
            )
        readers = {".vhdr": read_brainvision, ".ahdr": read_brainvision, ".set": read_eeglab}
        return readers.get(suffix, read_with_mne)(plain)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Libraries raise every kind of exception at a file that they cannot read, so the cause is told by its words."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _CANNOT_WRITE:
            raise unwritable(error) from None
        package = _PACKAGES.search(str(error))
        if package and (isinstance(error, ImportError) or re.search("install|import|is needed", str(error))):
            raise SetupError(f"reading {path} needs the package {package[1]}. Run: pip install {package[1]}") from error
        raise InputError(_explained(path, error)) from error


def _explained(path: Path, error: Exception) -> str:
    cause = (str(error).strip().splitlines() or [type(error).__name__])[0].rstrip(".")
    if isinstance(error, PermissionError):
        return f"{path} may not be read ({cause}). Check its permissions."
    if isinstance(error, FileNotFoundError) or path.is_dir():
        return f"{path} lacks a part of the recording ({cause}). Copy all of its files."
    if isinstance(error, NotImplementedError) or (_UNSUPPORTED.search(cause) and not isinstance(error, TypeError)):
        return f"{path} is of a kind that is not supported ({cause}). Export it in another format."
    if _is_a_pointer(path):
        return f"{path} only points to a file in Git LFS or git-annex. Fetch the file itself."
    if suffix_of(path) in (".raw", ".data", ".bin", ".dat", ".eeg", ".hdr", ".asc", ".cnt"):
        return f"{path} is of no kind that MNE reads under that ending ({cause}). Export it in another format."
    return f"{path} is damaged or unreadable ({cause}). Copy or export it again."


def _is_a_pointer(path: Path) -> bool:
    is_small = path.is_file() and path.stat().st_size < 1024
    return is_small and path.read_bytes().startswith((b"version https://git-lfs", b"/annex/objects/", b"../"))
