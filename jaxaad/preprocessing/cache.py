"""Preprocessed signals on disk, found again by their input's content and their settings."""

import hashlib
import json
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxaad._cache import cache_folder, unwritable
from jaxaad._files import atomic, write_json
from jaxaad._version import __version__
from jaxaad.data.deferred import Deferred

# Raise this when a step of the preprocessing changes what it computes.
_REVISION = 4


def cached(inputs: object, compute: Callable[[], tuple[np.ndarray, list[Any]]]) -> tuple[Deferred, list[Any]]:
    """A signal `(time, columns)` and notes on it, which are JSON. `inputs` is JSON that settles both."""
    key = hashlib.sha256(json.dumps([__version__, _REVISION, inputs], sort_keys=True).encode()).hexdigest()
    path = cache_folder() / "prepared" / key[:2] / f"{key}.npy"
    try:
        return Deferred.of_file(path, key), json.loads(path.with_suffix(".json").read_bytes())["notes"]
    except (OSError, ValueError, EOFError, KeyError):
        signal, notes = compute()
    try:
        write_json(path.with_suffix(".json"), {"notes": notes})
        with atomic(path) as draft:
            np.save(draft, np.ascontiguousarray(signal, np.float32))
    except OSError as error:
        raise unwritable(error) from None
    return Deferred.of_file(path, key), notes
