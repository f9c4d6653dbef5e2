"""Timing training steps, scans and groups of folds on this machine's devices."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, get_args

import jax
import numpy as np

from jaxaad._allocator import reusing_freed_memory
from jaxaad._errors import InputError
from jaxaad._machine import cores
from jaxaad.models.contract import Network
from jaxaad.nn.scans import Method, selective_scan, state_space_scan
from jaxaad.training.benchmark.random_steps import TALKERS, RandomSteps, batch_label, published_learner
from jaxaad.training.memory import require_room
from jaxaad.training.sharding import batch_devices

GROUP_SIZES = (1, 4, 16)
SCAN_SIZE = (16, 640, 128, 16)
"""Batch, time, features and state."""

_SECONDS_OF_REPEATS, _MOST_REPEATS = 2.0, 50
# On a CPU the first steps can take twice as long, while the heap grows.
_SETTLING_REPEATS, _MOST_SETTLING_SECONDS = 4, 30.0


class Timing(NamedTuple):
    work: str
    name: str
    size: str
    compiling_s: float | None = None
    each_s: float | None = None
    """Of a scan with its gradients, or of one fold's step."""
    note: str = ""


def machine() -> str:
    devices = jax.local_devices()
    return f"JAX {jax.__version__} on {len(devices)} x {devices[0].device_kind}, with {cores()} CPU cores"


def step_timing(name: str, model: Network) -> Timing:
    return _steps(Timing("step", name, batch_label(published_learner(model))), model, 1)


def fold_timings(name: str, model: Network) -> Iterator[Timing]:
    """In groups of several sizes under `vmap`, and as a run would choose."""
    folds = max(GROUP_SIZES) * jax.local_device_count()
    for size in (*GROUP_SIZES, "auto"):
        recipe = model.training.model_copy(update={"group_size": size, "shard": "folds"})
        yield _steps(Timing("folds", name, f"group_size={size}"), model.model_copy(update={"training": recipe}), folds)


def scan_timings() -> Iterator[Timing]:
    batch, length, features, state = SCAN_SIZE
    rng = np.random.default_rng(0)

    def normal(shape: tuple[int, ...]) -> np.ndarray:
        return rng.standard_normal(shape, np.float32)

    u = normal((batch, length, features))
    selective = u, 0.05 * np.abs(u), -np.abs(normal((features, state))), *normal((2, batch, length, state))
    dense = u, normal((features, state, state)) / state, *normal((2, features, state))
    size = f"{batch} x {length} x {features} x {state}"
    for name, scan, arrays in (("selective", selective_scan, selective), ("state space", state_space_scan, dense)):
        for method in get_args(Method)[1:]:
            row = Timing("scan", f"{name}, {method}", size)
            yield _if_it_fits(row, partial(_scan, row, partial(scan, method=method), arrays))


def _scan(row: Timing, scan: Callable[..., jax.Array], arrays: tuple[np.ndarray, ...]) -> Timing:
    gradients = jax.jit(jax.grad(lambda inputs: (scan(*inputs) ** 2).mean()))
    return _timed(row, partial(gradients, jax.device_put(arrays)), 1)


def _steps(row: Timing, model: Network, folds: int) -> Timing:
    def measure() -> Timing:
        learner = published_learner(model)
        require_room(learner, TALKERS, sharing=len(batch_devices(model.training, folds)) or 1)
        steps = RandomSteps(learner, folds)
        slots = sum(group.slots for group in steps.groups)
        return _timed(row._replace(note=f"{slots} at once" if folds > 1 else ""), steps, slots)

    return _if_it_fits(row, measure)


def _if_it_fits(row: Timing, measure: Callable[[], Timing]) -> Timing:
    try:
        return measure()
    except InputError as error:
        return row._replace(note=f"Not run: {error}")
    except (jax.errors.JaxRuntimeError, ValueError, MemoryError) as error:
        # JAX reports a full device under either of the first two types.
        if not isinstance(error, MemoryError) and "RESOURCE_EXHAUSTED" not in str(error):
            raise
        return row._replace(note="Out of memory. Raise training.accumulate, or lower training.batch_size.")


@reusing_freed_memory()
def _timed(row: Timing, work: Callable[[], Any], count: int) -> Timing:
    """The fastest after a first call, which compiles. A call does `count` of the things that are timed."""

    def seconds() -> float:
        began = time.perf_counter()
        jax.block_until_ready(work())
        return time.perf_counter() - began

    first, later = seconds(), [seconds()]
    while len(later) < _SETTLING_REPEATS and sum(later) < _MOST_SETTLING_SECONDS:
        later.append(seconds())
    while len(later) < _MOST_REPEATS and sum(later) < _SECONDS_OF_REPEATS:
        later.append(seconds())
    return row._replace(compiling_s=max(first - min(later), 0), each_s=min(later) / count)
