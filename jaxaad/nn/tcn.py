"""The temporal convolution block of Conv-TasNet (Luo and Mesgarani 2019), and its parts."""

from functools import partial
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxaad.nn.layers import Conv, Dense, Sequences, centred, depthwise_filter
from jaxaad.nn.norm import LayerNorm
from jaxaad.nn.platforms import only_for_cpu

_EPSILON = 1e-8

GlobalNorm = partial(LayerNorm, epsilon=_EPSILON, over_time=True)
"""Over time and features at once."""

PReLU = partial(nn.PReLU, negative_slope_init=0.25)


class TcnBlock(nn.Module):
    inner: int
    taps: int
    dilation: int
    global_norm: bool

    @nn.compact
    def __call__(self, x: Sequences) -> Sequences:
        if self.global_norm and only_for_cpu() and not self.is_initializing():
            return x + _in_fewer_passes(self.variables["params"], x, self.dilation)
        norm = GlobalNorm if self.global_norm else LayerNorm
        hidden = norm()(PReLU()(Dense(self.inner)(x)))
        hidden = norm()(PReLU()(Conv(self.inner, self.taps, dilation=self.dilation, depthwise=True)(hidden)))
        return x + Dense(x.shape[-1])(hidden)


def _in_fewer_passes(params: Any, x: Sequences, dilation: int) -> Sequences:
    """A global norm is a gain and an offset for each example and feature, so the last product can take it over."""

    def activated(hidden: Sequences, layer: str, activation: str) -> Sequences:
        hidden += params[layer]["bias"][None, None]
        return jnp.where(hidden >= 0, hidden, params[activation]["negative_slope"] * hidden)

    hidden = activated(_project(x, params["Dense_0"]["kernel"]), "Dense_0", "PReLU_0")
    (mean, gain), norm, kernel = _mean_and_gain(hidden), params["LayerNorm_0"], params["Conv_0"]["kernel"]
    gain *= norm["scale"][None, None]
    hidden = hidden * gain + (norm["bias"][None, None] - mean * gain)
    hidden = activated(depthwise_filter(hidden, kernel, centred(len(kernel), dilation), dilation), "Conv_0", "PReLU_1")
    (mean, gain), norm, last = _mean_and_gain(hidden), params["LayerNorm_1"], params["Dense_1"]
    scaled = norm["scale"][:, None] * last["kernel"]
    offset = (norm["bias"] @ last["kernel"] + last["bias"])[None, None] - mean * gain * scaled.sum(axis=0)[None, None]
    return _project(hidden, scaled) * gain + offset


def _mean_and_gain(x: Sequences) -> tuple[Float[Array, "batch 1 1"], Float[Array, "batch 1 1"]]:
    # XLA sums over time alone faster than over time and features at once.
    mean, power = (y.mean(axis=1, keepdims=True).mean(axis=2, keepdims=True) for y in (x, x * x))
    return mean, jax.lax.rsqrt(jnp.maximum(power - mean * mean, 0) + _EPSILON)


@jax.custom_vjp
def _project(x: Sequences, kernel: Float[Array, "inputs outputs"]) -> Sequences:
    return x @ kernel


def _project_backward(kept: tuple[Sequences, Array], d_y: Sequences) -> tuple[Sequences, Array]:
    """XLA's fast product on a CPU takes no transposed left side, so the input is copied transposed."""
    x, kernel = kept
    return d_y @ kernel.T, x.transpose(2, 0, 1).reshape(len(kernel), -1) @ d_y.reshape(-1, d_y.shape[2])


_project.defvjp(lambda x, kernel: (x @ kernel, (x, kernel)), _project_backward)
