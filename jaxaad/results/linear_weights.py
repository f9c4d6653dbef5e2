"""A linear model's few arrays, written in the layout that Orbax restores: an index, and a Zarr array for each.

Importing Orbax takes about as long as fitting `ridge` to a subject, and a run of linear models has no other use for it.
"""

import json
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from flax.traverse_util import flatten_dict

_HANDLER = "orbax.checkpoint._src.handlers.pytree_checkpoint_handler.PyTreeCheckpointHandler"
_DICTIONARY_KEY = 2


def write_weights(folder: Path, variables: dict[str, Any]) -> None:
    index = {}
    for keys, array in flatten_dict(variables).items():
        _write_zarr(folder / ".".join(keys), np.asarray(array))
        index[str(keys)] = {
            "key_metadata": [{"key": key, "key_type": _DICTIONARY_KEY} for key in keys],
            "value_metadata": {"value_type": "np.ndarray", "skip_deserialize": False},
        }
    _write(folder / "_METADATA", {"tree_metadata": index, "use_ocdbt": False, "use_zarr3": False})
    _write(folder / "_CHECKPOINT_METADATA", {"item_handlers": _HANDLER})
    (folder / "commit_success.txt").touch()


def _write_zarr(folder: Path, array: np.ndarray) -> None:
    """In one chunk. Level 0 of zlib does not compress, but adds a checksum."""
    folder.mkdir(parents=True)
    layout = {"shape": array.shape, "chunks": array.shape, "dtype": array.dtype.str, "order": "C"}
    coding = {"compressor": {"id": "zlib", "level": 0}, "fill_value": None, "filters": None}
    _write(folder / ".zarray", {"zarr_format": 2, **layout, **coding})
    (folder / ".".join("0" * array.ndim)).write_bytes(zlib.compress(array.tobytes(), 0))


def _write(path: Path, content: dict[str, Any]) -> None:
    path.write_bytes(json.dumps(content).encode())
