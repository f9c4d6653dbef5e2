"""A folder that one run owns while it lasts, and that the same run may take up again."""

import logging
import shutil
import tomllib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import filelock
from flax.traverse_util import flatten_dict

from jaxaad import _distributed
from jaxaad._errors import InputError, abridged
from jaxaad._files import read_json, require_allowed_name, require_unused, write_json, write_text
from jaxaad.experiments.config import resolve
from jaxaad.experiments.plan import Plan
from jaxaad.results.files import stem
from jaxaad.training.progress_store import ProgressStore

_LOCK, _IDENTITY = ".lock", "identity.json"
# These change where and how fast a run goes, and not what it finds. The data is known by its content.
_FREE_SETTINGS = {"description", "checkpoint_s", "group_size", "shard", "data", "speech"}

_log = logging.getLogger(__name__)


def require_usable(folder: Path) -> None:
    """Refuse, before any work is done, a folder that holds something other than a run."""
    only_ours = folder.is_dir() and all(path.name.startswith((_LOCK, ".writing-")) for path in folder.iterdir())
    if not (only_ours or (folder / _IDENTITY).is_file()):
        require_unused(folder, folder=True)


@contextmanager
def claimed(folder: Path, plan: Plan) -> Iterator[None]:
    """The system frees the lock however the process ends, so there is never a stale one."""

    def claim() -> None:
        require_usable(folder)
        folder.mkdir(parents=True, exist_ok=True)
        try:
            stack.enter_context(filelock.FileLock(folder / _LOCK, timeout=0))
        except filelock.Timeout:
            raise InputError(f"Another run is using {folder}. Wait for it to end, or choose another --out.") from None
        _require_a_file_for_each_system(folder, plan)
        _require_same_run(folder, plan)
        for draft in [*folder.glob(".writing-*"), *folder.glob("*/.writing-*"), *folder.glob("progress/*/.writing-*")]:
            shutil.rmtree(draft, ignore_errors=True)

    with ExitStack() as stack:
        _distributed.lead(claim)
        yield


def store_for(folder: Path | None, plan: Plan, *names: str) -> ProgressStore:
    if folder is None and _distributed.size() > 1:
        raise InputError("Several hosts exchange their work through the output folder. Give one that all of them see.")
    store = ProgressStore(folder and folder / "progress" / ".".join(filter(None, names)), plan.config.run.checkpoint_s)
    _distributed.gather(store.load)
    if store.done or store.live:
        _log.warning(f"Resuming {names[0]}: {len(store.done)} folds are done, and {len(store.live)} were in training.")
    return store


def discard_progress(folder: Path) -> None:
    shutil.rmtree(folder / "progress", ignore_errors=True)


def _require_a_file_for_each_system(folder: Path, plan: Plan) -> None:
    """The names of models and losses become those of files, and Windows and macOS take no notice of letter case."""
    ignores_case = (folder / _LOCK.upper()).exists()
    seen: dict[str, str] = {}
    for name in (stem(model, loss) for model, loss in plan.config.systems):
        require_allowed_name(folder / "predictions" / name)
        if ignores_case and (other := seen.setdefault(name.lower(), name)) != name:
            raise InputError(f"{other!r} and {name!r} would be one file in {folder}. Rename one model or loss.")


def _require_same_run(folder: Path, plan: Plan) -> None:
    config = plan.config.to_toml(plan.source)
    remedy = "To resume it, give its command unchanged, or its config.toml as --config. Otherwise choose another --out."
    init = {"init": plan.init.digest} if plan.init else {}
    if not (folder / _IDENTITY).exists():
        write_json(folder / _IDENTITY, {"format_version": 1, "data": plan.identity, **init})
    identity = read_json(folder / _IDENTITY, remedy)
    if identity.get("init") != init.get("init"):
        origin = "random weights" if "init" not in identity else "another decoder" if init else "a decoder"
        raise InputError(f"{folder} holds a run that started from {origin} (the setting init). {remedy}")
    if identity.get("data") != plan.identity:
        raise InputError(f"{folder} holds a run on other data. {remedy}")
    if not (folder / "config.toml").exists():
        write_text(folder / "config.toml", config)
    # Resolved again, so that a setting which a later version adds has its default on both sides.
    # The decoder of `init` is known by its content, and may have moved.
    stored = resolve({"init": plan.config.run.init}, file=folder / "config.toml")
    before, now = _settings(stored.to_toml(plan.source)), _settings(config)
    changed = [
        f"{key} was {before.get(key)!r} and is {now.get(key)!r}"
        for key in before | now
        if before.get(key) != now.get(key)
    ]
    if changed:
        raise InputError(f"{folder} holds a run with other settings: {abridged(changed, 3)}. {remedy}")


def _settings(config: str) -> dict[str, Any]:
    leaves = flatten_dict(tomllib.loads(config))
    return {".".join(place): value for place, value in leaves.items() if place[-1] not in _FREE_SETTINGS}
