"""A decoder as a pure function of a state and a chunk of raw EEG.

For each prepared sample that it takes, a model gives the outputs that lie a fixed `delay` earlier.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxaad._errors import InputError
from jaxaad.linear.lag_filter import only_rows
from jaxaad.models.contract import Batch, Model, Signals, Variables
from jaxaad.signal import causal
from jaxaad.training.inference import fade, hop_of, recipe_of

Samples = Float[Array, "most channels"]
Rows = dict[str, Array]


class Weights(NamedTuple):
    variables: Variables
    subject: Int[Array, ""]


@dataclass(frozen=True)
class _StreamingMethod(ABC):
    model: Model
    signals: Signals

    @property
    @abstractmethod
    def delay(self) -> int: ...

    @abstractmethod
    def start(self, weights: Weights) -> Any:
        """Its memory, which is all zeros."""

    @abstractmethod
    def advance(self, weights: Weights, memory: Any, samples: Samples, count: Int[Array, ""]) -> tuple[Any, Rows]:
        """By the first `count` samples."""

    @partial(jax.jit, static_argnums=0)
    def _run(self, weights: Weights, eeg: Samples, carried: Variables) -> tuple[Rows, Variables]:
        """Jitted, so that every stream's `start` and `advance` share one trace."""
        batch = Batch(eeg[None], jnp.zeros((1, len(eeg), 1)), weights.subject[None])
        (output, sown), variables = self.model.apply(self.signals, weights.variables | carried, batch, streaming=True)
        rows = {"envelope": output[0]} | {name: sown[name][0] for name in self.model.needs(self.signals).outputs}
        return rows, {name: collection for name, collection in variables.items() if name == "carried"}


class _FiniteFilter(_StreamingMethod):
    """For a module that sees only so far back and ahead."""

    @property
    def delay(self) -> int:
        return self.model.needs(self.signals).look_ahead or 0

    def start(self, weights: Weights) -> Array:
        return jnp.zeros(((self.model.needs(self.signals).look_back or 0) + self.delay, self.signals.channels))

    def advance(self, weights: Weights, memory: Array, samples: Samples, count: Array) -> tuple[Array, Rows]:
        eeg, first = jnp.concatenate([memory, samples]), len(memory) - self.delay
        with only_rows(range(first, first + len(samples))):
            outputs, _ = self._run(weights, eeg, {})
        rows = {name: output[first : first + len(samples)] for name, output in outputs.items()}
        return jax.lax.dynamic_slice_in_dim(eeg, count, len(memory)), rows


class _Window(NamedTuple):
    eeg: Float[Array, "window channels"]
    position: Int[Array, ""]
    sums: Rows
    weights: Float[Array, " window"]
    carried: Variables


class _Windowed(_StreamingMethod):
    """Overlapping windows that are cross-faded, or adjacent ones between which the module carries its state.

    A sample is final when the last window over it is full.
    """

    @property
    def delay(self) -> int:
        needs = self.model.needs(self.signals)
        return (needs.window or needs.carried) - 1

    def start(self, weights: Weights) -> _Window:
        eeg = jnp.zeros((self.delay + 1, self.signals.channels))
        sums, carried = jax.tree.map(jnp.zeros_like, jax.eval_shape(self._run, weights, eeg, {}))
        return _Window(eeg, jnp.int32(0), sums, eeg[:, 0], carried)

    def advance(self, weights: Weights, memory: _Window, samples: Samples, count: Array) -> tuple[_Window, Rows]:
        length, fading = self.delay + 1, jnp.asarray(fade(self.delay + 1), samples.dtype)
        hop = length if self.model.needs(self.signals).carried else hop_of(length, recipe_of(self.model).overlap)

        def add(window: _Window) -> _Window:
            outputs, carried = self._run(weights, window.eeg, window.carried)
            sums = {
                name: window.sums[name] + (new.T * fading.reshape(*[1] * (new.ndim - 1), -1)).T
                for name, new in outputs.items()
            }
            return _Window(window.eeg, window.position - hop, sums, window.weights + fading, carried)

        def take(n: Array, carry: tuple[_Window, Rows]) -> tuple[_Window, Rows]:
            window, rows = carry
            window = window._replace(eeg=_shifted(window.eeg, samples[n]), position=window.position + 1)
            window = jax.lax.cond(window.position == length, add, lambda same: same, window)
            weight = jnp.where(window.weights[0] > 0, window.weights[0], 1)
            rows = {name: rows[name].at[n].set(total[0] / weight) for name, total in window.sums.items()}
            sums, total = jax.tree.map(lambda x: _shifted(x, jnp.zeros_like(x[0])), (window.sums, window.weights))
            return window._replace(sums=sums, weights=total), rows

        rows = {name: jnp.zeros((len(samples), *total.shape[1:])) for name, total in memory.sums.items()}
        return jax.lax.fori_loop(0, count, take, (memory, rows))


class State(NamedTuple):
    """It starts as zeros, and keeps its size."""

    preparation: causal.State
    memory: Any
    received: Int[Array, ""]
    """Preprocessed samples, counted until the first output is due."""


@dataclass(frozen=True)
class Stepper:
    model: Model
    signals: Signals
    conditioner: causal.Conditioner

    @property
    def delay(self) -> int:
        """In prepared samples."""
        return self._shift + self._method.delay

    @property
    def latency_s(self) -> float:
        return self.delay / self.signals.rate + self.conditioner.reach / self.conditioner.rate

    def start(self, weights: Weights) -> State:
        return State(self.conditioner.start(), self._method.start(weights), jnp.int32(0))

    @partial(jax.jit, static_argnums=0)
    def step(
        self, weights: Weights, state: State, chunk: Float[Array, "block columns"], count: Int[Array, ""]
    ) -> tuple[State, Rows, Int[Array, ""]]:
        """Takes the first `count` rows of `chunk`, and says how many rows of its outputs are filled.

        A negative count ends a recording: the model gets so many zeros, at most as many as the outputs have rows.
        """
        preparation, samples, made = self.conditioner.step(state.preparation, chunk, jnp.maximum(count, 0))
        made = jnp.where(count < 0, -count, made)
        # With shifted EEG the model never sees the first samples, and its first outputs lie before the start.
        unseen, early = (jnp.clip(until - state.received, 0, made) for until in (self._shift, self.delay))
        memory, rows = self._method.advance(weights, state.memory, jnp.roll(samples, -unseen, axis=0), made - unseen)
        rows = {name: jnp.roll(output, unseen - early, axis=0) for name, output in rows.items()}
        return State(preparation, memory, state.received + early), rows, made - early

    @property
    def _shift(self) -> int:
        return recipe_of(self.model).eeg_shift(self.signals.rate)

    @property
    def _method(self) -> _StreamingMethod:
        needs = self.model.needs(self.signals)
        if needs.window or needs.carried:
            return _Windowed(self.model, self.signals)
        if needs.look_ahead is None or needs.look_back is None:
            raise InputError(
                "The model decodes whole recordings. To stream it, give its Needs a look_back or a window."
            )
        return _FiniteFilter(self.model, self.signals)


def _shifted(rows: Array, row: Array) -> Array:
    return jnp.concatenate([rows[1:], row[None]])
