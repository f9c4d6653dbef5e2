"""GRU and LSTM layers with PyTorch's two biases a gate. Inputs are projected for all steps at once."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxaad.nn.layers import Sequences, fan_in_uniform

Hidden = Float[Array, "batch features"]


class _Recurrent(nn.Module):
    features: int

    def gates(self, x: Sequences, count: int) -> tuple[Float[Array, "time batch gates"], Array, Array]:
        """The input's share of every gate at every step, and the weights and bias of the state's share."""
        init, size = fan_in_uniform(self.features), count * self.features
        driven = x.swapaxes(0, 1) @ self.param("input_kernel", init, (x.shape[-1], size))
        driven += self.param("input_bias", init, (1, 1, size))
        return (
            driven,
            self.param("state_kernel", init, (self.features, size)),
            self.param("state_bias", init, (1, size)),
        )


class GRU(_Recurrent):
    @nn.compact
    def __call__(self, x: Sequences) -> Sequences:
        driven, kernel, bias = self.gates(x, 3)

        def step(state: Hidden, drive: Array) -> tuple[Hidden, Hidden]:
            (reset, keep, new), (state_reset, state_keep, state_new) = (
                jnp.split(share, 3, axis=-1) for share in (drive, state @ kernel + bias)
            )
            candidate = jnp.tanh(new + nn.sigmoid(reset + state_reset) * state_new)
            state = candidate + nn.sigmoid(keep + state_keep) * (state - candidate)
            return state, state

        return jax.lax.scan(step, jnp.zeros((len(x), self.features), driven.dtype), driven)[1].swapaxes(0, 1)


class LSTM(_Recurrent):
    reverse: bool = False

    @nn.compact
    def __call__(self, x: Sequences) -> Sequences:
        driven, kernel, bias = self.gates(x, 4)

        def step(state: tuple[Hidden, Hidden], drive: Array) -> tuple[tuple[Hidden, Hidden], Hidden]:
            cell, output = state
            admit, keep, new, emit = jnp.split(drive + output @ kernel + bias, 4, axis=-1)
            cell = nn.sigmoid(keep) * cell + nn.sigmoid(admit) * jnp.tanh(new)
            output = nn.sigmoid(emit) * jnp.tanh(cell)
            return (cell, output), output

        zeros = jnp.zeros((len(x), self.features), driven.dtype)
        return jax.lax.scan(step, (zeros, zeros), driven, reverse=self.reverse)[1].swapaxes(0, 1)
