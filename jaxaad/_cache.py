"""The folder that keeps preprocessed signals, unpacked files and compiled code between runs, and its size limit.

No file is locked. A process spares the entries that it holds, and makes again any that another has removed.
"""

import math
import os
import re
import shutil
import socket
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import platformdirs

from jaxaad._errors import InputError, SetupError

PREPARED, COMPILED, UNPACKED = "prepared", "compiled", "unpacked"

_DEFAULT_LIMIT_GB = 20
# Listing the cache takes time, so it waits until this share of the limit has been written.
_SHARE_BETWEEN_TRIMS = 0.05
_ABANDONED_AFTER_S = 24 * 3600
# The folder may hold other people's files too, so only names of these forms are ever deleted.
_SIGNAL = re.compile(r"[0-9a-f]{64}\.npy")
_PROGRAM = re.compile(r".+-[0-9a-f]{64}-cache")
_DRAFT = re.compile(r"\.writing-\w{8}")

_holds: weakref.WeakSet["Hold"] = weakref.WeakSet()
_holds_lock = threading.Lock()
# By cache folder, since this process last trimmed it.
_bytes_written: dict[Path, float] = {}


class Hold:
    """For as long as it exists, this process does not remove the entry."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with _holds_lock:
            _holds.add(self)

    def mark_used(self) -> None:
        with suppress(OSError):  # The entry may be another user's.
            os.utime(self.path)


class _Entry(NamedTuple):
    last_used: float
    size: int
    path: Path


def cache_folder() -> Path:
    return Path(os.environ.get("JAXAAD_CACHE") or platformdirs.user_cache_dir("jaxaad")).expanduser()


def limit_bytes() -> float:
    given = os.environ.get("JAXAAD_CACHE_GB") or _DEFAULT_LIMIT_GB
    with suppress(ValueError):
        if float(given) >= 0:
            return float(given) * 1e9
    raise InputError(f"JAXAAD_CACHE_GB is {given!r}. Give a number of gigabytes, such as 50, or inf for no limit.")


def unwritable(error: OSError) -> InputError:
    return SetupError(
        f"Cannot write to the cache in {cache_folder()}: {error.strerror}. Set JAXAAD_CACHE to another folder."
    )


def process_prefix() -> str:
    """Begins the name of a process's own folder, so that it can be removed if the process is killed."""
    return f"jaxaad-{socket.gethostname()}-{os.getpid()}-"


def count_written(size: int) -> None:
    folder = cache_folder()
    _bytes_written[folder] = _bytes_written.get(folder, math.inf) + size
    if _bytes_written[folder] > _SHARE_BETWEEN_TRIMS * limit_bytes():
        trim()


@contextmanager
def trimmed_afterwards() -> Iterator[None]:
    """Under the default limit, a block that adds nothing costs no listing."""
    limit, programs = limit_bytes(), cache_folder() / COMPILED
    before = _modified(programs)
    try:
        yield
    finally:
        if _bytes_written.get(cache_folder()) or _modified(programs) != before or limit != _DEFAULT_LIMIT_GB * 1e9:
            trim()


def trim() -> None:
    """Remove the entries that were used longest ago, until the rest fit the limit."""
    folder, limit = cache_folder(), limit_bytes()
    _bytes_written[folder] = 0
    shelves = [Path(item.path) for item in _listing(folder / PREPARED, "[0-9a-f]{2}")]
    _remove_abandoned(shelves, folder / UNPACKED)
    entries = [entry for shelf in shelves for entry in _entries(shelf, _SIGNAL)]
    entries += _entries(folder / COMPILED, _PROGRAM)
    excess = sum(entry.size for entry in entries) - limit
    with _holds_lock:
        held = {hold.path for hold in _holds}
    for _, size, path in sorted(entry for entry in entries if entry.path not in held):
        if excess <= 0:
            break
        with suppress(OSError):  # Windows keeps a file that is being read.
            path.unlink(missing_ok=True)
            excess -= size
            if path.suffix == ".npy":
                path.with_suffix(".json").unlink()


def _entries(folder: Path, name: re.Pattern[str]) -> Iterator[_Entry]:
    for item in _listing(folder, name):
        with suppress(OSError):
            if item.is_file():
                # JAX does not mark the programs that it reads, which leaves the file system's time of access.
                status = item.stat()
                yield _Entry(max(status.st_atime, status.st_mtime), status.st_size, Path(item.path))


def _remove_abandoned(shelves: list[Path], unpacked: Path) -> None:
    """What killed processes left behind."""
    import psutil

    leftovers = [item for shelf in shelves for item in _listing(shelf, _DRAFT)]
    for item in _listing(unpacked, rf"jaxaad-{re.escape(socket.gethostname())}-\d{{1,9}}-\w{{8}}"):
        if not psutil.pid_exists(int(item.name.split("-")[-2])):
            leftovers.append(item)
    for item in leftovers:
        if time.time() - _modified(Path(item.path)) > _ABANDONED_AFTER_S:
            shutil.rmtree(item.path, ignore_errors=True)


def _listing(folder: Path, name: re.Pattern[str] | str) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as items:
            return [item for item in items if re.fullmatch(name, item.name) and not item.is_symlink()]
    except OSError:
        return []


def _modified(path: Path) -> float:
    try:
        return path.stat().st_mtime
    except OSError:
        return 0
