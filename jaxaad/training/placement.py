"""Where a step runs: folds side by side on this host's devices, or one fold's batch over those of all hosts."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding
from jaxtyping import Array, Float

from jaxaad import _team
from jaxaad.models.recipe import Training
from jaxaad.training.crops import Crops, Tape
from jaxaad.training.memory import group_size
from jaxaad.training.step import Learner, State

_SPLIT, _WHOLE = jax.P("devices"), jax.P()


def batch_devices(recipe: Training, folds: int) -> list[Any]:
    """Those that share each batch evenly, the same number on each host. None, if the folds are to be shared out."""
    if recipe.shard == "folds" or (recipe.shard == "auto" and folds > 1):
        return []
    rows, hosts = recipe.batch_size // recipe.parts, _team.size()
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
    def step(self, tape: Tape, crops: Crops, learning_rates: Float[np.ndarray, " seats"]) -> Float[Array, " seats"]: ...

    @abstractmethod
    def state(self, seat: int) -> State:
        """A copy on the host."""

    def agreed(self, value: float) -> float:
        """One value for all hosts that train the same fold, so that they stop together."""
        return value


class SideBySide(Placement):
    def __init__(self, learner: Learner, talkers: int, folds: int) -> None:
        devices = jax.local_devices()[:folds]
        self._learner, self._mesh = learner, Mesh(np.array(devices), ("devices",))
        self.seats = len(devices) * group_size(learner, talkers, -(-folds // len(devices)))
        self._tapes: tuple[Tape, Tape] | None = None

    def seat(self, states: list[State]) -> None:
        self._states = self._placed(jax.tree.map(lambda *leaves: np.stack(leaves), *states), _SPLIT)

    def replace(self, seat: int, state: State) -> None:
        self._states = self._placed(_with_seat(self._states, seat, jax.device_get(state)), _SPLIT)

    def step(self, tape: Tape, crops: Crops, learning_rates: Float[np.ndarray, " seats"]) -> Float[Array, " seats"]:
        # A resident tape is the same in every step, and is copied to the devices once.
        if self._tapes is None or self._tapes[0] is not tape:
            self._tapes = tape, self._placed(tape, _WHOLE)
        self._states, losses = step_groups(
            self._learner, self._mesh, self._states, self._tapes[1], crops, learning_rates
        )
        return losses

    def state(self, seat: int) -> State:
        return jax.device_get(_of_seat(self._states, seat))

    def _placed(self, tree: Any, spec: jax.P) -> Any:
        return jax.device_put(tree, NamedSharding(self._mesh, spec) if self._mesh.size > 1 else self._mesh.devices[0])


class SplitBatch(Placement):
    seats = 1

    def __init__(self, learner: Learner, devices: list[Any]) -> None:
        self._learner, self._mesh = learner, Mesh(np.array(devices), ("devices",))
        own = _team.share(range(learner.model.training.batch_size))
        self.rows = slice(own[0], own[-1] + 1)
        whole = NamedSharding(self._mesh, _WHOLE)
        self._step = jax.jit(learner.step, donate_argnums=0, out_shardings=whole)
        self._gather = jax.jit(learner.gather)

    def seat(self, states: list[State]) -> None:
        self._state = self._placed(states[0], _WHOLE)

    def replace(self, seat: int, state: State) -> None:
        self.seat([state])

    def step(self, tape: Tape, crops: Crops, learning_rates: Float[np.ndarray, " seats"]) -> Float[Array, " seats"]:
        batch = self._gather(tape, Crops(*(field[0] for field in crops)))
        self._state, loss = self._step(self._state, self._placed(batch, _SPLIT), learning_rates[0])
        return loss.addressable_data(0)[None]

    def state(self, seat: int) -> State:
        return jax.tree.map(np.array, self._state)

    def agreed(self, value: float) -> float:
        return float(multihost_utils.broadcast_one_to_all(np.float32(value))) if _team.size() > 1 else value

    def _placed(self, tree: Any, spec: jax.P) -> Any:
        sharding = NamedSharding(self._mesh, spec)
        return jax.tree.map(lambda leaf: jax.make_array_from_process_local_data(sharding, np.array(leaf)), tree)


@partial(jax.jit, static_argnums=(0, 1), donate_argnums=2)
def step_groups(
    learner: Learner, mesh: Mesh, states: State, tape: Tape, crops: Crops, learning_rates: Float[Array, " seats"]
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
