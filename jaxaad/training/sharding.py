"""Where a step runs: folds side by side on this host's devices, or one fold's batch over those of all hosts."""

from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding
from jaxtyping import Array, Float

from jaxaad import _distributed
from jaxaad.models.recipe import Training
from jaxaad.training.crops import Crops, DeviceSignals
from jaxaad.training.memory import group_size, part_thread_count, thread_count
from jaxaad.training.step import Learner, State

_SPLIT, _WHOLE = jax.P("devices"), jax.P()


def batch_devices(recipe: Training, folds: int) -> list[Any]:
    """Those that share each batch evenly, the same number on each host. Empty, if the folds are to be shared out."""
    if recipe.shard == "folds" or (recipe.shard == "auto" and folds > 1):
        return []
    rows, hosts = recipe.batch_size // recipe.parts, _distributed.size()
    by_host = [jax.local_devices(host if hosts > 1 else None) for host in range(hosts)]
    fewest = min(map(len, by_host))
    per_host = max((n for n in range(1, fewest + 1) if rows % (n * hosts) == 0), default=0)
    devices = [device for local in by_host for device in local[:per_host]]
    return devices if len(devices) > 1 else []


class Parallelism(ABC):
    """Steps the states of folds, which it holds in `slots`. This host supplies the `rows` of each batch."""

    slots: int
    rows = slice(None)

    @abstractmethod
    def fill(self, states: list[State]) -> None: ...

    @abstractmethod
    def replace(self, slot: int, state: State) -> None: ...

    @abstractmethod
    def step(
        self, buffer: DeviceSignals, crops: Crops, learning_rates: Float[np.ndarray, " slots"]
    ) -> Float[Array | np.ndarray, " slots"]: ...

    @abstractmethod
    def state(self, slot: int) -> State:
        """A copy on the host."""

    def agreed(self, value: float) -> float:
        """One value for all hosts that train the same fold, so that they stop together."""
        return value


class FoldParallel(Parallelism):
    """Each local device steps a group of folds under `vmap`."""

    def __init__(self, learner: Learner, talkers: int, folds: int) -> None:
        devices = jax.local_devices()[:folds]
        self._learner, self._mesh = learner, Mesh(np.array(devices), ("devices",))
        self.slots = len(devices) * group_size(learner, talkers, -(-folds // len(devices)))
        self._buffers: tuple[DeviceSignals, DeviceSignals] | None = None

    def fill(self, states: list[State]) -> None:
        self._states = self._placed(jax.tree.map(lambda *leaves: np.stack(leaves), *states), _SPLIT)

    def replace(self, slot: int, state: State) -> None:
        self._states = self._placed(_with_state_in_slot(self._states, slot, jax.device_get(state)), _SPLIT)

    def step(
        self, buffer: DeviceSignals, crops: Crops, learning_rates: Float[np.ndarray, " slots"]
    ) -> Float[Array, " slots"]:
        # The buffer of a corpus in memory is the same in every step, and is copied to the devices once.
        if self._buffers is None or self._buffers[0] is not buffer:
            self._buffers = buffer, self._placed(buffer, _WHOLE)
        self._states, losses = group_stepper()(
            self._learner, self._mesh, self._states, self._buffers[1], crops, learning_rates
        )
        return losses

    def state(self, slot: int) -> State:
        return jax.device_get(_state_in_slot(self._states, slot))

    def _placed(self, tree: Any, spec: jax.P) -> Any:
        return jax.device_put(tree, NamedSharding(self._mesh, spec) if self._mesh.size > 1 else self._mesh.devices[0])


class PartParallel(Parallelism):
    """One fold on a CPU, with a thread for each of several parts of its batch.

    XLA shares a norm or a block of attention among cores poorly. The parts are added in order, so the number of threads
    changes no result.
    """

    slots = 1

    def __init__(self, learner: Learner, threads: int) -> None:
        self._learner, self._threads = learner, ThreadPoolExecutor(threads)

    def fill(self, states: list[State]) -> None:
        self._state = jax.device_put(jax.tree.map(np.array, states[0]))

    def replace(self, slot: int, state: State) -> None:
        self.fill([state])

    def step(
        self, buffer: DeviceSignals, crops: Crops, learning_rates: Float[np.ndarray, " slots"]
    ) -> Float[np.ndarray, " slots"]:
        differentiate, update = _part_steppers()
        parts, fold_crops = self._learner.model.training.parts, Crops(*(field[0] for field in crops))

        def share(part: int) -> Any:
            found = differentiate(self._learner, self._state, buffer, fold_crops, part)
            return jax.tree.map(lambda leaf: np.asarray(leaf) / np.float32(parts), found)

        gradients, loss = reduce(partial(jax.tree.map, np.add), self._threads.map(share, range(parts)))
        self._state = update(self._learner, self._state, gradients, learning_rates[0])
        return np.array([loss])

    def state(self, slot: int) -> State:
        return jax.tree.map(np.array, self._state)


class DataParallel(Parallelism):
    """One fold, of whose batch each device takes some rows."""

    slots = 1

    def __init__(self, learner: Learner, devices: list[Any]) -> None:
        self._learner, self._mesh = learner, Mesh(np.array(devices), ("devices",))
        host_rows = _distributed.share(range(learner.model.training.batch_size))
        self.rows = slice(host_rows[0], host_rows[-1] + 1)
        whole = NamedSharding(self._mesh, _WHOLE)
        self._step = jax.jit(learner.step, donate_argnums=0, out_shardings=whole, compiler_options=step_options())
        self._gather = jax.jit(learner.gather)

    def fill(self, states: list[State]) -> None:
        self._state = self._placed(states[0], _WHOLE)

    def replace(self, slot: int, state: State) -> None:
        self.fill([state])

    def step(
        self, buffer: DeviceSignals, crops: Crops, learning_rates: Float[np.ndarray, " slots"]
    ) -> Float[Array, " slots"]:
        batch = self._gather(buffer, Crops(*(field[0] for field in crops)))
        self._state, loss = self._step(self._state, self._placed(batch, _SPLIT), learning_rates[0])
        return loss.addressable_data(0)[None]

    def state(self, slot: int) -> State:
        return jax.tree.map(np.array, self._state)

    def agreed(self, value: float) -> float:
        return float(multihost_utils.broadcast_one_to_all(np.float32(value))) if _distributed.size() > 1 else value

    def _placed(self, tree: Any, spec: jax.P) -> Any:
        sharding = NamedSharding(self._mesh, spec)
        return jax.tree.map(lambda leaf: jax.make_array_from_process_local_data(sharding, np.array(leaf)), tree)


def parallelism_by_thread(learner: Learner, talkers: int, folds: int, batch_devices: list[Any]) -> list[Parallelism]:
    """A CPU steps several groups of folds at once, since a small network's operations are too brief to share out."""
    if batch_devices:
        return [DataParallel(learner, batch_devices)]
    if (threads := thread_count(learner, talkers, folds)) > 1:
        return [FoldParallel(learner, talkers, -(-folds // threads)) for _ in range(threads)]
    if (threads := part_thread_count(learner, talkers)) > 1:
        return [PartParallel(learner, threads)]
    return [FoldParallel(learner, talkers, folds)]


def step_options() -> dict[str, Any]:
    """For the compiler, which by itself uses half of each register of a CPU with AVX-512."""
    return {"xla_cpu_prefer_vector_width": 512} if jax.default_backend() == "cpu" else {}


@cache
def group_stepper() -> Any:
    """Made on first use, since asking for the backend starts it."""
    return jax.jit(_step_groups, static_argnums=(0, 1), donate_argnums=2, compiler_options=step_options())


@cache
def _part_steppers() -> tuple[Any, Any]:
    jit = partial(jax.jit, static_argnums=0, compiler_options=step_options())
    return jit(Learner.part_gradients), jit(Learner.updated, donate_argnums=1)


def _step_groups(
    learner: Learner,
    mesh: Mesh,
    states: State,
    buffer: DeviceSignals,
    crops: Crops,
    learning_rates: Float[Array, " slots"],
) -> tuple[State, Float[Array, " slots"]]:
    """Each device steps its own group, and they exchange nothing."""
    if mesh.size == 1:
        return learner.step_group(states, buffer, crops, learning_rates)
    sharded_step = jax.shard_map(
        learner.step_group, mesh=mesh, in_specs=(_SPLIT, _WHOLE, _SPLIT, _SPLIT), out_specs=_SPLIT, check_vma=False
    )
    return sharded_step(states, buffer, crops, learning_rates)


@jax.jit
def _state_in_slot(states: State, slot: int) -> State:
    return jax.tree.map(lambda leaf: leaf[slot], states)


@partial(jax.jit, donate_argnums=0)
def _with_state_in_slot(states: State, slot: int, state: State) -> State:
    return jax.tree.map(lambda leaves, leaf: leaves.at[slot].set(jnp.asarray(leaf)), states, state)
