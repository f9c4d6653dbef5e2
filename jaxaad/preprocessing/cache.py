"""Preprocessed signals on disk, found again by their input's content and their settings."""

import hashlib
import json
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from jaxaad import _cache
from jaxaad._files import atomic, write_json
from jaxaad._version import __version__
from jaxaad.data.deferred import Deferred

# Raise this when a step of the preprocessing changes what it computes.
_REVISION = 4

Compute = Callable[[], tuple[np.ndarray, list[Any]]]


def cached(inputs: object, compute: Compute) -> tuple[Deferred, list[Any]]:
    """A signal `(time, columns)` and notes on it, which are JSON. `inputs` is JSON that settles both.

    `compute` is called again if the file is gone when the signal is read.
    """
    key = hashlib.sha256(json.dumps([__version__, _REVISION, inputs], sort_keys=True).encode()).hexdigest()
    hold = _cache.Hold(_cache.cache_folder() / _cache.PREPARED / key[:2] / f"{key}.npy")
    try:
        shape = Deferred.of_file(hold.path, key).shape
        notes = json.loads(hold.path.with_suffix(".json").read_bytes())["notes"]
        hold.mark_used()
    except (OSError, ValueError, EOFError, KeyError):
        shape = None
    if shape is None:
        signal, notes = _stored(hold.path, compute)
        shape = signal.shape
        _cache.count_written(signal.nbytes)

    opened = cache(lambda: Deferred.of_file(hold.path, key))

    def read(start: int, stop: int) -> np.ndarray:
        with suppress(OSError, ValueError, EOFError):
            return opened().read(start, stop)
        # This is not counted as written, or two runs that both exceed the limit would keep undoing each other.
        return _stored(hold.path, compute)[0][start:stop].copy()

    return Deferred(shape, read, key), notes


def _stored(path: Path, compute: Compute) -> tuple[np.ndarray, list[Any]]:
    signal, notes = compute()
    signal = np.ascontiguousarray(signal, np.float32)
    try:
        write_json(path.with_suffix(".json"), {"notes": notes})
        with atomic(path) as draft:
            np.save(draft, signal)
    except OSError as error:
        # Windows does not replace the file while another process, which made it first, reads it.
        if not (isinstance(error, PermissionError) and os.access(path, os.R_OK)):
            raise _cache.unwritable(error) from None
    return signal, notes
