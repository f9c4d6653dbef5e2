"""Where a step runs: folds side by side on this host's devices, or one fold's batch over those of all hosts."""

from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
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
from jaxaad.training.memory import group_size, lane_count
from jaxaad.training.step import Learner, State

_SPLIT, _WHOLE = jax.P("devices"), jax.P()


def batch_devices(recipe: Training, folds: int) -> list[Any]:
    """Those that share each batch evenly, the same number on each host. Empty, if the folds are to be shared out."""
    if recipe.shard == "folds" or (recipe.shard == "auto" and folds > 1):
        return []
    rows, hosts = recipe.batch_size // recipe.parts, _distributed.size()
    each = max((n for n in range(1, jax.local_device_count() + 1) if rows % (n * hosts) == 0), default=0)
    devices = [device for host in range(hosts) for device in jax.local_devices(host if hosts > 1 else None)[:each]]
    return devices if len(devices) > 1 else []


class Placement(ABC):
    """Holds the states of the folds in its `seats`. This host supplies the `rows` of each batch."""

    seats: int
    rows = slice(None)

    @abstractmethod
    def seat(self, states: list[State]) -> None: ...

    @abstractmethod
    def replace(self, seat: int, state: State) -> None: ...

    @abstractmethod
    def step(
        self, tape: DeviceSignals, crops: Crops, learning_rates: Float[np.ndarray, " seats"]
    ) -> Float[Array | np.ndarray, " seats"]: ...

    @abstractmethod
    def state(self, seat: int) -> State:
        """A copy on the host."""

    def vacate(self, seat: int) -> None:  # noqa: B027
        """Nobody heeds this seat any more, so its steps may be left out."""

    def agreed(self, value: float) -> float:
        """One value for all hosts that train the same fold, so that they stop together."""
        return value


class SideBySide(Placement):
    def __init__(self, learner: Learner, talkers: int, folds: int) -> None:
        devices = jax.local_devices()[:folds]
        self._learner, self._mesh = learner, Mesh(np.array(devices), ("devices",))
        self.seats = len(devices) * group_size(learner, talkers, -(-folds // len(devices)))
        self._tapes: tuple[DeviceSignals, DeviceSignals] | None = None

    def seat(self, states: list[State]) -> None:
        self._states = self._placed(jax.tree.map(lambda *leaves: np.stack(leaves), *states), _SPLIT)

    def replace(self, seat: int, state: State) -> None:
        self._states = self._placed(_with_seat(self._states, seat, jax.device_get(state)), _SPLIT)

    def step(
        self, tape: DeviceSignals, crops: Crops, learning_rates: Float[np.ndarray, " seats"]
    ) -> Float[Array, " seats"]:
        # A resident tape is the same in every step, and is copied to the devices once.
        if self._tapes is None or self._tapes[0] is not tape:
            self._tapes = tape, self._placed(tape, _WHOLE)
        self._states, losses = group_stepper()(
            self._learner, self._mesh, self._states, self._tapes[1], crops, learning_rates
        )
        return losses

    def state(self, seat: int) -> State:
        return jax.device_get(_of_seat(self._states, seat))

    def _placed(self, tree: Any, spec: jax.P) -> Any:
        return jax.device_put(tree, NamedSharding(self._mesh, spec) if self._mesh.size > 1 else self._mesh.devices[0])


class InLanes(Placement):
    """Several groups on one CPU device at once. A small network's operations are too brief to share among cores."""

    def __init__(self, learner: Learner, talkers: int, folds: int, lanes: int) -> None:
        self._lanes = [SideBySide(learner, talkers, -(-folds // lanes)) for _ in range(lanes)]
        self._size, self._threads = self._lanes[0].seats, ThreadPoolExecutor(lanes)
        self.seats = lanes * self._size

    def seat(self, states: list[State]) -> None:
        self._heeded = np.ones(self.seats, bool)
        for number, lane in enumerate(self._lanes):
            lane.seat(states[self._seats_of(number)])

    def replace(self, seat: int, state: State) -> None:
        self._lanes[seat // self._size].replace(seat % self._size, state)

    def vacate(self, seat: int) -> None:
        self._heeded[seat] = False

    def step(
        self, tape: DeviceSignals, crops: Crops, learning_rates: Float[np.ndarray, " seats"]
    ) -> Float[np.ndarray, " seats"]:
        def step(number: int) -> np.ndarray:
            own = self._seats_of(number)
            if not self._heeded[own].any():
                return np.zeros(self._size, np.float32)
            # JAX runs one thread's work in turn, so each waits for its own and cannot take up another lane's.
            return np.asarray(self._lanes[number].step(tape, Crops(*(f[own] for f in crops)), learning_rates[own]))

        return np.concatenate(list(self._threads.map(step, range(len(self._lanes)))))

    def state(self, seat: int) -> State:
        return self._lanes[seat // self._size].state(seat % self._size)

    def _seats_of(self, lane: int) -> slice:
        return slice(lane * self._size, (lane + 1) * self._size)


class SplitBatch(Placement):
    seats = 1

    def __init__(self, learner: Learner, devices: list[Any]) -> None:
        self._learner, self._mesh = learner, Mesh(np.array(devices), ("devices",))
        own = _distributed.share(range(learner.model.training.batch_size))
        self.rows = slice(own[0], own[-1] + 1)
        whole = NamedSharding(self._mesh, _WHOLE)
        self._step = jax.jit(learner.step, donate_argnums=0, out_shardings=whole, compiler_options=step_options())
        self._gather = jax.jit(learner.gather)

    def seat(self, states: list[State]) -> None:
        self._state = self._placed(states[0], _WHOLE)

    def replace(self, seat: int, state: State) -> None:
        self.seat([state])

    def step(
        self, tape: DeviceSignals, crops: Crops, learning_rates: Float[np.ndarray, " seats"]
    ) -> Float[Array, " seats"]:
        batch = self._gather(tape, Crops(*(field[0] for field in crops)))
        self._state, loss = self._step(self._state, self._placed(batch, _SPLIT), learning_rates[0])
        return loss.addressable_data(0)[None]

    def state(self, seat: int) -> State:
        return jax.tree.map(np.array, self._state)

    def agreed(self, value: float) -> float:
        return float(multihost_utils.broadcast_one_to_all(np.float32(value))) if _distributed.size() > 1 else value

    def _placed(self, tree: Any, spec: jax.P) -> Any:
        sharding = NamedSharding(self._mesh, spec)
        return jax.tree.map(lambda leaf: jax.make_array_from_process_local_data(sharding, np.array(leaf)), tree)


def placement_for(learner: Learner, talkers: int, folds: int, batch_devices: list[Any]) -> Placement:
    if batch_devices:
        return SplitBatch(learner, batch_devices)
    lanes = lane_count(learner, talkers, folds)
    return InLanes(learner, talkers, folds, lanes) if lanes > 1 else SideBySide(learner, talkers, folds)


def step_options() -> dict[str, Any]:
    """For the compiler, which by itself uses half of each register of a CPU with AVX-512."""
    return {"xla_cpu_prefer_vector_width": 512} if jax.default_backend() == "cpu" else {}


@cache
def group_stepper() -> Any:
    """Made on first use, since asking for the backend starts it."""
    return jax.jit(_step_groups, static_argnums=(0, 1), donate_argnums=2, compiler_options=step_options())


def _step_groups(
    learner: Learner,
    mesh: Mesh,
    states: State,
    tape: DeviceSignals,
    crops: Crops,
    learning_rates: Float[Array, " seats"],
) -> tuple[State, Float[Array, " seats"]]:
    """Each device steps its own group, and they exchange nothing."""
    if mesh.size == 1:
        return learner.step_group(states, tape, crops, learning_rates)
    each = jax.shard_map(
        learner.step_group, mesh=mesh, in_specs=(_SPLIT, _WHOLE, _SPLIT, _SPLIT), out_specs=_SPLIT, check_vma=False
    )
    return each(states, tape, crops, learning_rates)


@jax.jit
def _of_seat(states: State, seat: int) -> State:
    return jax.tree.map(lambda leaf: leaf[seat], states)


@partial(jax.jit, donate_argnums=0)
def _with_seat(states: State, seat: int, state: State) -> State:
    return jax.tree.map(lambda leaves, leaf: leaves.at[seat].set(jnp.asarray(leaf)), states, state)
