"""Work in progress on disk, so that a run that is killed goes on where it was.

A checkpoint is an Orbax tree with the bytes of each fold as a leaf, and a JSON file that says how to read them.
`done-*` ones hold finished folds and stay. Of each host's `live-*` ones, which hold folds in training, two are kept.
Entries go by the fold's name, so any number of hosts and devices can take them up.
"""

import hashlib
import json
import logging
import math
import shutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from jaxaad import _distributed
from jaxaad._files import atomic
from jaxaad.models.contract import Fit, Response, Variables

FORMAT_VERSION = 1

_log = logging.getLogger(__name__)


class Entry(NamedTuple):
    """`arrays` is a nest of dictionaries, and `facts` is JSON. A fold in training has its `"steps"` among them."""

    arrays: Variables
    facts: dict[str, Any]


class ProgressStore:
    """Without a folder it only remembers."""

    def __init__(self, folder: Path | None = None, every_s: float = 60) -> None:
        self._folder, self._every_s, self._saved_at = folder, every_s, time.monotonic()
        self.done: dict[str, Fit] = {}
        self.live: dict[str, Entry] = {}
        self._unsaved: list[str] = []
        self._kept: list[Path] = []
        self._stamp_ns = 0

    def load(self) -> None:
        """Take up what any host has saved."""
        for path in sorted(self._folder.glob("[dl]*-*")) if self._folder else ():
            for name, entry in _read(path):
                if path.name.startswith("done"):
                    self.done.setdefault(name, _as_fit(entry))
                elif name not in self.live or self.live[name].facts["steps"] < entry.facts["steps"]:
                    self.live[name] = entry
            if path.name.startswith(f"live-{_distributed.rank()}-"):
                self._kept.append(path)
        self.live = {name: entry for name, entry in self.live.items() if name not in self.done}

    def finish(self, name: str, fit: Fit) -> None:
        self.done[name] = fit
        self._unsaved.append(name)

    @property
    def due_at(self) -> float:
        """When the next checkpoint is, on the monotonic clock."""
        return self._saved_at + self._every_s if self._folder else math.inf

    def save_if_due(self, live: Callable[[], dict[str, Entry]] = dict) -> None:
        """Training goes on if that fails: the disk may have room again by the end."""
        if time.monotonic() >= self.due_at:
            try:
                self.save(live())
            except OSError as error:
                _log.warning(f"No checkpoint could be written to {self._folder}: {error.strerror}. Training goes on.")
                self._saved_at = time.monotonic() + 60

    def save(self, live: dict[str, Entry]) -> None:
        assert self._folder is not None
        # Windows' clock may stand still for 16 ms.
        self._stamp_ns = max(time.time_ns(), self._stamp_ns + 1)
        stamp = f"{_distributed.rank()}-{self._stamp_ns}"
        if self._unsaved:
            _write(self._folder / f"done-{stamp}", {name: _as_entry(self.done[name]) for name in self._unsaved})
            self._unsaved.clear()
        if live:
            # Folds that were taken up and still wait for a slot must outlast the checkpoint that they came from.
            _write(self._folder / f"live-{stamp}", self.live | live)
            self._kept.append(self._folder / f"live-{stamp}")
            while len(self._kept) > 2:
                shutil.rmtree(self._kept.pop(0), ignore_errors=True)
        self._saved_at = time.monotonic()


def _write(path: Path, entries: dict[str, Entry]) -> None:
    index, packed = [], []
    for name, (arrays, facts) in entries.items():
        leaves = {place: np.asarray(leaf) for place, leaf in flatten_dict(arrays).items()}
        packed.append(b"".join(leaf.tobytes() for leaf in leaves.values()))
        layout = [(place, leaf.dtype.name, leaf.shape) for place, leaf in leaves.items()]
        index.append({"name": name, "facts": facts, "layout": layout})
    from jaxaad.training.checkpoints import save_bytes  # Orbax is slow to import.

    with atomic(path) as draft:
        save_bytes(draft / "arrays", packed)
        content = {"format_version": FORMAT_VERSION, "sha256": _digest(index, packed), "entries": index}
        (draft / "index.json").write_text(json.dumps(content), encoding="utf-8")


def _read(path: Path) -> Iterator[tuple[str, Entry]]:
    from jaxaad.training.checkpoints import load_bytes

    try:
        content, packed = json.loads((path / "index.json").read_bytes()), load_bytes(path / "arrays")
        intact = content["format_version"] == FORMAT_VERSION and content["sha256"] == _digest(
            content["entries"], packed
        )
    except Exception:  # Orbax raises many kinds, the bare one among them.
        intact = False
    if not intact:
        _log.warning(f"The checkpoint {path} is damaged. Its work is taken from an earlier one, or done again.")
        return
    for entry, fold_bytes in zip(content["entries"], packed, strict=True):
        leaves, offset = {}, 0
        for place, dtype, shape in entry["layout"]:
            leaf = leaves[tuple(place)] = (
                np.frombuffer(fold_bytes, dtype, int(np.prod(shape)), offset).reshape(shape).copy()
            )
            offset += leaf.nbytes
        yield entry["name"], Entry(unflatten_dict(leaves), entry["facts"])


def _digest(index: list[dict[str, Any]], packed: list[bytes]) -> str:
    digest = hashlib.sha256(json.dumps(index).encode())
    for fold_bytes in packed:
        digest.update(fold_bytes)
    return digest.hexdigest()


def _as_entry(fit: Fit) -> Entry:
    facts = {"subjects": sorted(fit.subjects), "details": fit.details, "curve": fit.curve, "response": None}
    if fit.response is None:
        return Entry({"variables": fit.variables}, facts)
    kind, lags, values = fit.response
    return Entry({"variables": fit.variables, "response": values}, facts | {"response": [kind, lags.start, lags.stop]})


def _as_fit(entry: Entry) -> Fit:
    facts, response = entry.facts, None
    if facts["response"]:
        kind, start, stop = facts["response"]
        response = Response(kind, range(start, stop), entry.arrays["response"])
    return Fit(entry.arrays["variables"], frozenset(facts["subjects"]), facts["details"], facts["curve"], response)
