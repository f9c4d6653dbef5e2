"""The pure functions of training, written for one fold. `vmap` makes them a group's."""

import inspect
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, UInt32

from jaxaad.losses import Loss
from jaxaad.models.contract import (
    Adversary,
    AdversaryInputs,
    Batch,
    Forward,
    Network,
    Signals,
    Variables,
    variable_shapes,
)
from jaxaad.models.recipe import Training
from jaxaad.nn.platforms import tracing_for_this_platform
from jaxaad.training.crops import Crops, DeviceSignals

# Every run imports this module, and only a network needs Optax.
if TYPE_CHECKING:
    import optax


class ParamsAndOptimiser(NamedTuple):
    params: Any
    optimiser: "optax.OptState"


class State(NamedTuple):
    variables: Variables
    optimiser: "optax.OptState"
    key: UInt32[Array, " 2"]
    teacher: Variables
    adversary: ParamsAndOptimiser | None


class _Keys(NamedTuple):
    next: PRNGKeyArray
    dropout: PRNGKeyArray
    adversary: PRNGKeyArray


def _keys(state: State) -> _Keys:
    return _Keys(*jax.random.split(state.key, 3))


_Aux = tuple[Float[Array, ""], Variables, AdversaryInputs]
"""The loss without the adversary's penalty, the variables with new statistics, and what the adversary sees."""


@dataclass(frozen=True)
class Learner:
    """Hashable, so equal learners share their compiled code."""

    model: Network
    signals: Signals
    loss: Loss
    with_adversary: bool = True
    """Without it there is no teacher either."""

    @property
    def teacher(self) -> "Learner | None":
        teacher = self.model.teacher() if self.with_adversary else None
        return Learner(teacher, self.signals, self.loss) if teacher else None

    @property
    def adversary(self) -> Adversary | None:
        return self.model.adversary(self.signals) if self.with_adversary else None

    @partial(jax.jit, static_argnums=0)
    @tracing_for_this_platform()
    def start(self, key: PRNGKeyArray, teacher: Variables) -> State:
        init_key, adversary_key, dropout_key = jax.random.split(jax.random.key_data(key), 3)
        variables, optimiser = self.model.init(self.signals, init_key), _optimiser(self.model.training)
        adversary_state = None
        if adversary := self.adversary:
            batch = self.model.example(self.signals)
            forward, _ = self.model.apply(self.signals, variables, batch)
            params = adversary.init(adversary_key, self._adversary_inputs(forward, teacher, batch))
            adversary_state = ParamsAndOptimiser(params, optimiser.init(params))
        return State(variables, optimiser.init(variables["params"]), dropout_key, teacher, adversary_state)

    def step(self, state: State, batch: Batch, learning_rate: Float[Array, ""]) -> tuple[State, Float[Array, ""]]:
        """Returns the loss without the adversary's penalty."""
        gradients, (loss, variables, adversary_inputs) = self._gradients(state, batch, _keys(state).dropout)
        state = state._replace(variables=state.variables | variables)
        return self.updated(state, gradients, learning_rate, adversary_inputs), loss

    def updated(
        self, state: State, gradients: Any, learning_rate: Float[Array, ""], seen: AdversaryInputs | None = None
    ) -> State:
        """The rest of a step, once its gradients are known. An adversary learns from what it has `seen`."""
        network = ParamsAndOptimiser(state.variables["params"], state.optimiser)
        network, adversary_state = self._descend(network, gradients, learning_rate), state.adversary
        if adversary := self.adversary:

            def adversary_step(current: ParamsAndOptimiser, key: PRNGKeyArray) -> tuple[ParamsAndOptimiser, None]:
                gradients = jax.grad(adversary.loss)(current.params, seen, key)
                return self._descend(current, gradients, learning_rate), None

            assert adversary_state is not None
            step_keys = jax.random.split(_keys(state).adversary, adversary.steps)
            with self.model.training.precision_context():
                adversary_state, _ = jax.lax.scan(adversary_step, adversary_state, step_keys)
        variables = state.variables | {"params": network.params}
        return State(variables, network.optimiser, _keys(state).next, state.teacher, adversary_state)

    @property
    def has_independent_parts(self) -> bool:
        """Whether a batch's parts yield only gradients: no running statistics, and nothing for an adversary."""
        return not self.adversary and set(variable_shapes(self.model, self.signals)) == {"params"}

    def part_gradients(
        self, state: State, buffer: DeviceSignals, crops: Crops, part: int
    ) -> tuple[Any, Float[Array, ""]]:
        """The gradients and the loss of one of the parts into which `step` divides its batch."""
        divided = self._divided(self._shuffled(self.gather(buffer, crops)), _keys(state).dropout)
        batch, key = jax.tree.map(lambda leaf: leaf[part], divided)
        gradients, (loss, _, _) = jax.grad(self._total, has_aux=True)(state.variables["params"], state, batch, key)
        return gradients, loss

    def step_group(
        self, states: State, buffer: DeviceSignals, crops: Crops, learning_rates: Float[Array, " folds"]
    ) -> tuple[State, Float[Array, " folds"]]:
        """One step of every fold. All arguments but the buffer have the folds as their first axis."""

        def step(state: State, fold_crops: Crops, learning_rate: Float[Array, ""]) -> tuple[State, Float[Array, ""]]:
            return self.step(state, self.gather(buffer, fold_crops), learning_rate)

        if len(learning_rates) > 1:
            return jax.vmap(step)(states, crops, learning_rates)
        # An axis of length one makes some of XLA's CPU kernels five times slower.
        alone = step(*jax.tree.map(lambda leaf: leaf[0], (states, crops, learning_rates)))
        return jax.tree.map(lambda leaf: leaf[None], alone)

    @partial(jax.jit, static_argnums=0)
    @tracing_for_this_platform()
    def scores(self, variables: Variables, buffer: DeviceSignals, crops: Crops) -> dict[str, Float[Array, " batch"]]:
        batch = self.gather(buffer, crops)
        forward, _ = self.model.apply(self.signals, variables, batch)
        return {"loss": self._losses(forward, batch), **self.model.measures(forward, batch)}

    @lru_cache(maxsize=64)  # noqa: B019
    def bytes_per_fold(self, talkers: int) -> int:
        """The state, its gradient, and what the forward pass keeps for the backward one. Nothing is run."""

        def kept() -> object:
            recipe = self.model.training
            state, batch = self.example(talkers, recipe.batch_size // recipe.parts)
            total = partial(self._total, state=state, batch=batch, key=state.key)
            _, pull_back = jax.vjp(lambda params: total(params)[0], state.variables["params"])
            return state, state.variables, pull_back

        return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(jax.eval_shape(kept)))

    def compiled_bytes(self, talkers: int) -> int:
        """What the compiler plans for a step."""
        state, batch = jax.eval_shape(partial(self.example, talkers, self.model.training.batch_size))
        plan: Any = jax.jit(self.step, donate_argnums=0).lower(state, batch, jnp.float32(0)).compile().memory_analysis()
        return plan.argument_size_in_bytes + plan.temp_size_in_bytes

    def example(self, talkers: int, size: int) -> tuple[State, Batch]:
        """Arguments that `step` accepts."""
        key, teacher = jax.random.key(0), self.teacher
        shape = (size, self.model.training.window(self.signals.rate))
        eeg, speech = (jnp.zeros((*shape, columns)) for columns in (self.signals.channels, talkers))
        state = self.start(key, teacher.model.init(self.signals, key) if teacher else {})
        return state, self.model.example(self.signals, size)._replace(eeg=eeg, talkers=speech)

    def _gradients(self, state: State, batch: Batch, key: PRNGKeyArray) -> tuple[Any, _Aux]:
        import optax

        params, parts = state.variables["params"], self.model.training.parts
        batch, differentiate = self._shuffled(batch), partial(jax.grad(self._total, has_aux=True), params)
        if parts == 1:
            return differentiate(state, batch, key)

        def add(carry: tuple[Any, Variables], part: tuple[Batch, PRNGKeyArray]) -> tuple[Any, Any]:
            total, statistics = carry
            gradients, (loss, variables, adversary_inputs) = differentiate(state._replace(variables=statistics), *part)
            del variables["params"]
            return (optax.tree.add_scale(total, 1 / parts, gradients), variables), (loss, adversary_inputs)

        statistics = {name: collection for name, collection in state.variables.items() if name != "params"}
        (gradients, statistics), (losses, adversary_inputs) = jax.lax.scan(
            add, (optax.tree.zeros_like(params), statistics), self._divided(batch, key)
        )
        joined = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), adversary_inputs)
        return gradients, (losses.mean(), statistics, joined)

    def _divided(self, batch: Batch, key: PRNGKeyArray) -> tuple[Batch, PRNGKeyArray]:
        parts = self.model.training.parts
        return jax.tree.map(lambda leaf: leaf.reshape(parts, -1, *leaf.shape[1:]), batch), jax.random.split(key, parts)

    def _shuffled(self, batch: Batch) -> Batch:
        shuffles = self.model.training.shuffle_competitors and batch.sources is not None
        return _with_shuffled_competitors(batch) if shuffles else batch

    @tracing_for_this_platform()
    def _total(self, params: Any, state: State, batch: Batch, key: PRNGKeyArray) -> tuple[Float[Array, ""], _Aux]:
        forward, variables = self.model.apply(self.signals, state.variables | {"params": params}, batch, key)
        total = loss = self._losses(forward, batch).mean()
        adversary_inputs = self._adversary_inputs(forward, state.teacher, batch)
        if (adversary := self.adversary) and state.adversary:
            with self.model.training.precision_context():
                total += adversary.penalty(state.adversary.params, adversary_inputs)
        return total, (loss, variables, adversary_inputs)

    def _losses(self, forward: Forward, batch: Batch) -> Float[Array, " batch"]:
        keywords = [p.name for p in inspect.signature(self.loss).parameters.values() if p.kind is p.KEYWORD_ONLY]
        settings = self.model.training.model_dump(include=set(keywords))
        return self.model.objective(forward, batch, partial(self.loss, **settings))

    def _adversary_inputs(self, forward: Forward, teacher_variables: Variables, batch: Batch) -> AdversaryInputs:
        teacher = self.teacher
        teacher_forward = teacher.model.apply(self.signals, teacher_variables, batch)[0] if teacher else None
        return AdversaryInputs(forward, teacher_forward, batch.subject)

    def gather(self, buffer: DeviceSignals, crops: Crops) -> Batch:
        recipe, rate = self.model.training, self.signals.rate
        return buffer.gather(crops, recipe.window(rate), recipe.eeg_shift(rate))

    def _descend(
        self, current: ParamsAndOptimiser, gradients: Any, learning_rate: Float[Array, ""]
    ) -> ParamsAndOptimiser:
        import optax

        directions, optimiser = _optimiser(self.model.training).update(gradients, current.optimiser, current.params)
        return ParamsAndOptimiser(optax.tree.add_scale(current.params, -learning_rate, directions), optimiser)


def _with_shuffled_competitors(batch: Batch) -> Batch:
    """Each target with its neighbour's competitors, so that a little speech makes many mixtures."""
    assert batch.sources is not None
    sources = jnp.concatenate([batch.sources[..., :1], jnp.roll(batch.sources[..., 1:], 1, axis=0)], axis=-1)
    return batch._replace(sources=sources, mixture=sources.sum(axis=-1))


def _optimiser(recipe: Training) -> "optax.GradientTransformation":
    """All but the learning rate, which each fold brings along."""
    import optax

    def decays(params: Any) -> Any:
        return jax.tree.map_with_path(lambda path, _: not path[-1].key.startswith("ssm_"), params)

    clip = optax.clip_by_global_norm(recipe.clip_norm) if recipe.clip_norm else optax.identity()
    decay = optax.add_decayed_weights(recipe.weight_decay, decays)
    nesterov = recipe.optimiser == "nadam"
    adam = optax.scale_by_adam(*recipe.betas, recipe.epsilon, nesterov=nesterov)
    return optax.chain(clip, decay, adam) if nesterov else optax.chain(clip, adam, decay)
