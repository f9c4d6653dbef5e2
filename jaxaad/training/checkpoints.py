"""Trees of arrays on disk, through Orbax."""

from pathlib import Path
from typing import Any

import jax
import numpy as np
import orbax.checkpoint as ocp


def save_tree(path: Path, tree: Any) -> None:
    """Stored as host arrays, so nothing ties the file to the devices that wrote it."""
    with ocp.PyTreeCheckpointer() as checkpointer:
        checkpointer.save(path.resolve(), jax.tree.map(np.asarray, tree))


def load_tree(path: Path) -> Any:
    with ocp.PyTreeCheckpointer() as checkpointer:
        return checkpointer.restore(path.resolve())
