"""How many folds fit on a device at once, and whether even one does."""

import logging

import jax

from jaxaad._errors import InputError
from jaxaad._machine import available_bytes, cores
from jaxaad.training.step import Learner

# On a CPU a group that outgrows a core's share of the caches is slower than its folds one after another.
_CPU_GROUP_BYTES = 8 * 2**20
# A larger fold keeps all cores busy by itself, and a second would only take memory.
_THREADED_FOLD_BYTES = 2**30

_log = logging.getLogger(__name__)


def free_bytes() -> float:
    """On one device. A CPU's devices share the process's memory."""
    memory = jax.local_devices()[0].memory_stats() or {}
    if "bytes_limit" in memory:
        return memory["bytes_limit"] - memory.get("bytes_in_use", 0)
    return available_bytes() / jax.local_device_count()


def require_room(learner: Learner, talkers: int, *, sharing: int) -> None:
    """`sharing` devices each take a part of the batch."""
    free = free_bytes() * sharing
    # Counting what the gradient keeps is quick but too high, so the compiler has the last word.
    if learner.bytes_per_fold(talkers) > free and (needed := learner.compiled_bytes(talkers)) > free:
        recipe = learner.model.training
        raise InputError(
            f"one step needs about {needed / 1e9:.1f} GB, and {free / 1e9:.1f} GB are free. Divide the batch with "
            f"--set training.accumulate={min(recipe.parts * int(1 + needed // max(free, 1)), recipe.batch_size)}, "
            "or lower training.batch_size or training.window_s."
        )


def thread_count(learner: Learner, talkers: int, folds: int) -> int:
    """How many groups a lone CPU device steps at once, each from a thread of its own."""
    return 1 if learner.bytes_per_fold(talkers) > _THREADED_FOLD_BYTES else _threads_for(folds, learner, talkers)


def part_thread_count(learner: Learner, talkers: int) -> int:
    """How many parts of one fold's batch it takes at once."""
    threads = _threads_for(learner.model.training.parts, learner, talkers)
    return threads if threads > 1 and learner.has_independent_parts else 1


def _threads_for(tasks: int, learner: Learner, talkers: int) -> int:
    if jax.default_backend() != "cpu" or jax.local_device_count() > 1 or learner.model.training.group_size != "auto":
        return 1
    room = int(free_bytes() / 2 // max(learner.bytes_per_fold(talkers), _CPU_GROUP_BYTES))
    return max(min(cores(), tasks, room), 1)


def group_size(learner: Learner, talkers: int, folds: int) -> int:
    """As many of one device's folds as half its free memory holds, spread evenly over the rounds that this takes."""
    wanted, fold_bytes = learner.model.training.group_size, learner.bytes_per_fold(talkers)
    if wanted != "auto":
        most = max(int(free_bytes() // fold_bytes), 1)
        if most < min(wanted, folds):
            _log.warning(
                f"training.group_size is {wanted}, but at {fold_bytes / 1e9:.2g} GB a fold only {most} fit at once."
            )
        return min(wanted, folds, most)
    budget = min(free_bytes() / 2, _CPU_GROUP_BYTES if jax.default_backend() == "cpu" else float("inf"))
    rounds = -(-folds // max(int(budget // fold_bytes), 1))
    return -(-folds // rounds)
