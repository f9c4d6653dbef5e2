"""The pure functions of training, written for one fold. `vmap` makes them a group's."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxaad._errors import InputError
from jaxaad.losses import Loss
from jaxaad.models.contract import Batch, Network, Signals, Variables
from jaxaad.training.crops import Crops, Tape


class State(NamedTuple):
    variables: Variables
    optimiser: optax.OptState
    key: PRNGKeyArray


@dataclass(frozen=True)
class Learner:
    """Hashable, so equal learners share their compiled code."""

    model: Network
    signals: Signals
    loss: Loss

    @property
    def window(self) -> int:
        return self.model.training.window(self.signals.rate)

    @partial(jax.jit, static_argnums=0)
    def start(self, key: PRNGKeyArray) -> State:
        init_key, dropout_key = jax.random.split(key)
        variables = self.model.init(self.signals, init_key)
        return State(variables, self._optimiser().init(variables["params"]), dropout_key)

    def step(self, state: State, batch: Batch, learning_rate: Float[Array, ""]) -> tuple[State, Float[Array, ""]]:
        key, dropout_key = jax.random.split(state.key)

        def mean_loss(params: Variables) -> tuple[Array, Variables]:
            losses, variables = self._losses({**state.variables, "params": params}, batch, dropout_key)
            return losses.mean(), variables

        params = state.variables["params"]
        (loss, variables), gradients = jax.value_and_grad(mean_loss, has_aux=True)(params)
        directions, optimiser = self._optimiser().update(gradients, state.optimiser, params)
        params = jax.tree.map(lambda value, direction: value - learning_rate * direction, params, directions)
        return State({**variables, "params": params}, optimiser, key), loss

    @partial(jax.jit, static_argnums=0, donate_argnums=1)
    def step_group(
        self, states: State, tape: Tape, crops: Crops, learning_rates: Float[Array, " folds"]
    ) -> tuple[State, Float[Array, " folds"]]:
        """One step of every fold. All arguments but the tape have the folds as their first axis."""
        batches = jax.vmap(lambda own: tape.gather(own, self.window))(crops)
        return jax.vmap(self.step)(states, batches, learning_rates)

    @partial(jax.jit, static_argnums=0)
    def validation_losses(self, variables: Variables, tape: Tape, crops: Crops) -> Float[Array, " batch"]:
        return self._losses(variables, tape.gather(crops, self.window), None)[0]

    def bytes_per_fold(self, talkers: int) -> int:
        """The state, its gradient, and what the forward pass keeps for the backward one. Nothing is run."""

        def kept() -> object:
            state = self.start(jax.random.key(0))
            size = self.model.training.batch_size
            eeg, speech = (jnp.zeros((size, self.window, n)) for n in (self.signals.channels, talkers))
            batch = Batch(eeg, speech, jnp.zeros(size, jnp.int32))
            _, backward = jax.vjp(lambda v: self._losses(v, batch, state.key)[0], state.variables)
            return state.variables, state.variables, state.optimiser, backward

        return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(jax.eval_shape(kept)))

    def _losses(
        self, variables: Variables, batch: Batch, dropout_key: PRNGKeyArray | None
    ) -> tuple[Float[Array, " batch"], Variables]:
        """Each example's loss, and the variables with new running statistics. A key means training."""
        train = dropout_key is not None
        module = self.model.module(self.signals).bind(
            variables,
            rngs={} if dropout_key is None else {"dropout": dropout_key},
            mutable=[name for name in variables if train and name != "params"],
        )

        def forward(batch: Batch) -> Float[Array, "batch time"]:
            prediction = module(batch.eeg, train=train, **self.model.inputs(self.signals, batch))
            if prediction.shape != batch.eeg.shape[:2]:
                raise InputError(
                    f"the module turns EEG of shape {batch.eeg.shape} into shape {prediction.shape}. "
                    "Make it return (batch, time)."
                )
            return prediction

        return self.model.objective(forward, batch, self.loss), dict(module.variables)

    def _optimiser(self) -> optax.GradientTransformation:
        """AdamW without its learning rate, which each fold brings along."""
        return optax.chain(optax.scale_by_adam(), optax.add_decayed_weights(self.model.training.weight_decay))
