"""The Mamba block (Gu and Dao 2023)."""

import math

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxaad.nn.layers import Conv, Dense, Sequences, uniform
from jaxaad.nn.scans import Method, selective_scan

_TAPS = 4


def _step_bias(key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    """Such that the step sizes start log-uniform between 0.001 and 0.1."""
    return jnp.log(jnp.expm1(jnp.exp(uniform(math.log(1e-3), math.log(0.1))(key, shape))))


class Mamba(nn.Module, kw_only=True):
    """The Mamba block (Gu and Dao 2023), without a norm or a residual.

    It maps `(batch, time, features)` to the same shape, for any length. While the collection `"carried"` is mutable,
    a causal block takes one sample a call and keeps its state there.

    Attributes:
        state: The size of each feature's state.
        bidirectional: Join the block, which is causal, to a second one on reversed time.
        method: How `selective_scan` is computed. The result is the same.

    Example:
        >>> import jax
        >>> import jaxaad
        >>> layer, x = jaxaad.nn.Mamba(state=8), jax.numpy.ones((2, 30, 4))
        >>> y, variables = jax.eval_shape(layer.init_with_output, jax.random.key(0), x)
        >>> y.shape
        (2, 30, 4)
    """

    state: int = 16
    bidirectional: bool = False
    method: Method = "auto"

    @nn.compact
    def __call__(self, x: Sequences) -> Sequences:
        width = x.shape[-1]
        if self.bidirectional:
            forward = Mamba(state=self.state, method=self.method, name="forward")(x)
            backward = Mamba(state=self.state, method=self.method, name="backward")(x[:, ::-1])[:, ::-1]
            return Dense(width, name="join")(jnp.concatenate([forward, backward], axis=-1))

        inner, rank = 2 * width, math.ceil(width / 16)
        u, gate = jnp.split(Dense(2 * inner, use_bias=False, name="input")(x), 2, axis=-1)
        streaming = self.is_mutable_collection("carried") and not self.is_initializing()
        if streaming:
            recent = self.variable("carried", "recent", jnp.zeros, (len(x), _TAPS, inner))
            u = recent.value = jnp.concatenate([recent.value[:, 1:], u], axis=1)
        u = nn.silu(Conv(inner, _TAPS, (0 if streaming else _TAPS - 1, 0), depthwise=True, name="mixing")(u))
        selection = Dense(rank + 2 * self.state, use_bias=False, name="selection")(u)
        step, B, C = jnp.split(selection, [rank, rank + self.state], axis=-1)
        step = Dense(inner, use_bias=False, name="step")(step) + self.param("step_bias", _step_bias, (1, 1, inner))
        log_rates = self.param(
            "ssm_log_rates", lambda _: jnp.tile(jnp.log(jnp.arange(1, self.state + 1, dtype=jnp.float32)), (inner, 1))
        )
        delta, A = nn.softplus(step), -jnp.exp(log_rates)
        if streaming:
            state = self.variable("carried", "state", jnp.zeros, (len(x), self.state, inner))
            state.value = jnp.exp(delta * A.T[None]) * state.value + delta * u * B.swapaxes(1, 2)
            y = jnp.sum(C.swapaxes(1, 2) * state.value, axis=1, keepdims=True)
        else:
            y = selective_scan(u, delta, A, B, C, method=self.method)
        y += self.param("ssm_skip", nn.initializers.ones, (1, 1, inner)) * u
        return Dense(width, use_bias=False, name="output")(y * nn.silu(gate))
