"""Layer norm with a derivative that takes half the passes over memory."""

from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Features = Float[Array, "*batch features"]

EPSILON = 1e-5


def _with_scale(x: Features, epsilon: float) -> tuple[Features, Float[Array, "*batch 1"]]:
    mean = x.mean(axis=-1, keepdims=True)
    scale = jax.lax.rsqrt(jnp.maximum(jnp.mean(x * x, axis=-1, keepdims=True) - mean * mean, 0) + epsilon)
    return (x - mean) * scale, scale


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _standardised(x: Features, epsilon: float) -> Features:
    return _with_scale(x, epsilon)[0]


@_standardised.defjvp
def _derivative(epsilon: float, primals: tuple[Features], tangents: tuple[Features]) -> tuple[Features, Features]:
    standard, scale = _with_scale(*primals, epsilon)
    change = tangents[0] * scale
    along = jnp.mean(standard * change, axis=-1, keepdims=True)
    return standard, change - change.mean(axis=-1, keepdims=True) - standard * along


class LayerNorm(nn.Module):
    """Flax's, with its parameters. The scale and the bias are for the last axis."""

    epsilon: float = EPSILON
    over_time: bool = False

    @nn.compact
    def __call__(self, x: Features) -> Features:
        rows = x.reshape(*x.shape[:-2], -1) if self.over_time else x
        scale = self.param("scale", nn.initializers.ones, x.shape[-1:])
        bias = self.param("bias", nn.initializers.zeros, x.shape[-1:])
        standard = _standardised(rows, self.epsilon).reshape(x.shape)
        return standard * jnp.broadcast_to(scale, x.shape) + jnp.broadcast_to(bias, x.shape)
