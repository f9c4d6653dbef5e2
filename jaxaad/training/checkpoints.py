"""Trees of arrays on disk, through Orbax."""

import errno
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax
import numpy as np
import orbax.checkpoint as ocp

from jaxaad import _distributed
from jaxaad._logging import log_level


def save_tree(path: Path, tree: Any) -> None:
    """Stored as host arrays, so nothing ties the file to the devices that wrote it. Only the first host can."""
    try:
        with _checkpointer() as checkpointer:
            checkpointer.save(path.resolve(), jax.tree.map(np.asarray, tree))
    except ValueError as error:
        # TensorStore reports the system's errors in text.
        if "RESOURCE_EXHAUSTED" in str(error) or "No space left" in str(error):
            raise OSError(errno.ENOSPC, "No space left on device", str(path)) from error
        raise
    # Orbax writes the full path into this marker, and people share decoders.
    for marker in path.glob("commit_success.txt"):
        marker.write_bytes(b"")


def load_tree(path: Path) -> Any:
    with _checkpointer() as checkpointer:
        return checkpointer.restore(path.resolve())


def save_bytes(path: Path, leaves: list[bytes]) -> None:
    """Any host can."""
    with _checkpointer(use_ocdbt=False, type_handler_registry=_BYTES) as checkpointer:
        checkpointer.save(path.resolve(), leaves)


def load_bytes(path: Path) -> list[bytes]:
    with _checkpointer(use_ocdbt=False, type_handler_registry=_BYTES) as checkpointer:
        return checkpointer.restore(path.resolve())


class _BytesHandler(ocp.type_handlers.TypeHandler):
    """A file for each leaf. Orbax's own handlers take host values to be alike on all hosts, and write the first's."""

    def typestr(self) -> str:
        return "bytes"

    async def metadata(self, infos: Sequence[Any]) -> list[Any]:
        return [ocp.metadata.Metadata(name=info.name, directory=info.parent_dir) for info in infos]

    async def serialize(self, values: Sequence[bytes], infos: Sequence[Any], args: Any = None) -> list[Any]:
        for value, info in zip(values, infos, strict=True):
            (info.parent_dir / info.name).write_bytes(value)
        return []

    async def deserialize(self, infos: Sequence[Any], args: Any = None) -> list[bytes]:
        return [(info.parent_dir / info.name).read_bytes() for info in infos]

    def memory_size(self, values: Sequence[bytes]) -> list[tuple[int, int]]:
        return [(len(value), len(value)) for value in values]


_BYTES = ocp.type_handlers.create_type_handler_registry((bytes, _BytesHandler()))


@contextmanager
def _checkpointer(**options: Any) -> Iterator[ocp.Checkpointer]:
    """Of this host alone. Orbax would otherwise wait for all the others."""
    alone = ocp.options.MultiprocessingOptions(
        primary_host=_distributed.rank(),
        active_processes={_distributed.rank()},
        barrier_sync_key_prefix=f"host{_distributed.rank()}",
    )
    # It warns of every part of its usual layout that a tree of bytes does not need.
    with log_level("absl", logging.ERROR):
        handler = ocp.PyTreeCheckpointHandler(multiprocessing_options=alone, **options)
        with ocp.Checkpointer(handler, multiprocessing_options=alone) as checkpointer:
            yield checkpointer
