"""The basic layers, with the defaults of PyTorch, in which the published models were written."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxaad.nn.fast_convolution import is_worthwhile, tiled_correlation
from jaxaad.nn.norm import EPSILON
from jaxaad.nn.platforms import by_platform

Sequences = Float[Array, "batch time features"]
Initialiser = Callable[..., Array]

# Up to this many inputs a filter is a matrix product, whose gradient stays fast inside a scan.
_FEW_INPUTS = 64

gelu = partial(nn.gelu, approximate=False)


def batch_norm(x: Array, train: bool) -> Array:
    return nn.BatchNorm(use_running_average=not train, momentum=0.9, epsilon=EPSILON)(x)


def uniform(low: float, high: float) -> Initialiser:
    return lambda key, shape, dtype=jnp.float32: jax.random.uniform(key, shape, dtype, low, high)


def fan_in_uniform(fan_in: int) -> Initialiser:
    return uniform(-(fan_in**-0.5), fan_in**-0.5)


def add_bias(module: nn.Module, x: Array, fan_in: int, name: str = "bias") -> Array:
    bias = module.param(name, fan_in_uniform(fan_in), x.shape[-1:])
    return x + jnp.broadcast_to(bias, x.shape)


class Dense(nn.Module):
    features: int
    use_bias: bool = True
    kernel_init: Initialiser | None = None

    @nn.compact
    def __call__(self, x: Float[Array, "*batch inputs"]) -> Float[Array, "*batch features"]:
        inputs = x.shape[-1]
        y = x @ self.param("kernel", self.kernel_init or fan_in_uniform(inputs), (inputs, self.features))
        return add_bias(self, y, inputs) if self.use_bias else y


def shifted_views(x: Array, taps: int, dilation: int = 1) -> list[Array]:
    """What each tap of an unpadded filter along axis 1 sees."""
    length = x.shape[1] - (taps - 1) * dilation
    return [x[:, tap * dilation : tap * dilation + length] for tap in range(taps)]


def pad_time(x: Array, before: int, after: int) -> Array:
    return jnp.pad(x, [(0, 0), (before, after)] + [(0, 0)] * (x.ndim - 2))


def pad_to_multiple(x: Array, multiple: int) -> Array:
    return pad_time(x, 0, -x.shape[1] % multiple)


def centred(taps: int, dilation: int = 1) -> tuple[int, int]:
    reach = (taps - 1) * dilation
    return reach // 2, reach - reach // 2


def correlate(
    x: Sequences,
    kernel: Float[Array, "taps inputs outputs"],
    padding: tuple[int, int],
    stride: int = 1,
    dilation: int = 1,
) -> Sequences:
    taps, inputs, outputs = kernel.shape
    if taps == 1 or taps * inputs <= _FEW_INPUTS:
        views = shifted_views(pad_time(x, *padding), taps, dilation)
        return jnp.concatenate(views, axis=-1)[:, ::stride] @ kernel.reshape(-1, outputs)

    def direct(x: Array, kernel: Array) -> Array:
        return jax.lax.conv_general_dilated(
            x, kernel, (stride,), [padding], rhs_dilation=(dilation,), dimension_numbers=("NWC", "WIO", "NWC")
        )

    if not (stride == dilation == 1 and min(padding) >= 0 and is_worthwhile(x.shape[1], taps, inputs * outputs)):
        return direct(x, kernel)
    # The tiles' transforms would magnify the rounding of an accelerator's products.
    dtype, tiled = jnp.result_type(x, kernel, jnp.float32), partial(tiled_correlation, padding=padding)
    return by_platform(jnp.asarray(x, dtype), jnp.asarray(kernel, dtype), cpu=tiled, accelerator=direct)


_Filters = Float[Array, "taps 1 features"]


@partial(jax.custom_vjp, nondiff_argnums=(2, 3))
def depthwise_filter(x: Sequences, kernel: _Filters, padding: tuple[int, int], dilation: int) -> Sequences:
    """Several times faster on a CPU than a grouped convolution."""
    views = shifted_views(pad_time(x, *padding), len(kernel), dilation)
    return jnp.asarray(sum(view * kernel[tap][None] for tap, view in enumerate(views)))


def _depthwise_backward(
    padding: tuple[int, int], dilation: int, kept: tuple[Sequences, _Filters], d_y: Sequences
) -> tuple[Sequences, _Filters]:
    """JAX's own would store each tap's view, and add the taps' gradients in as many passes."""
    x, kernel = kept
    views, reach = shifted_views(pad_time(x, *padding), len(kernel), dilation), (len(kernel) - 1) * dilation
    d_x = depthwise_filter(d_y, kernel[::-1], (reach - padding[0], reach - padding[1]), dilation)
    return d_x, jnp.stack([jnp.sum(view * d_y, axis=(0, 1)) for view in views])[:, None]


depthwise_filter.defvjp(lambda x, kernel, *rest: (depthwise_filter(x, kernel, *rest), (x, kernel)), _depthwise_backward)


class Conv(nn.Module):
    """A filter along time. `depthwise` gives each feature its own, and mixes none."""

    features: int
    taps: int
    padding: Literal["centred"] | tuple[int, int] = "centred"
    stride: int = 1
    dilation: int = 1
    depthwise: bool = False
    use_bias: bool = True

    @nn.compact
    def __call__(self, x: Sequences) -> Sequences:
        padding = centred(self.taps, self.dilation) if self.padding == "centred" else self.padding
        inputs = 1 if self.depthwise else x.shape[-1]
        kernel = self.param("kernel", fan_in_uniform(self.taps * inputs), (self.taps, inputs, self.features))
        if self.depthwise:
            y = depthwise_filter(x, kernel, padding, self.dilation)[:, :: self.stride]
        else:
            y = correlate(x, kernel, padding, self.stride, self.dilation)
        return add_bias(self, y, self.taps * inputs) if self.use_bias else y


class Dropout(nn.Module):
    """Flax's dropout with its mask hashed from one key, since a CPU draws a mask slower than it filters.

    With `whole_features`, a feature is dropped for all of an example's time at once.
    """

    rate: float
    whole_features: bool = False

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        if not (train and self.rate):
            return x
        shape = (x.shape[0], 1, *x.shape[2:]) if self.whole_features else x.shape
        bits: Any = jnp.arange(np.prod(shape), dtype=jnp.uint32).reshape(shape)
        # Two rounds of MurmurHash3's finaliser, each salted with half of the key.
        for salt in jax.random.key_data(self.make_rng("dropout"))[:2]:
            bits ^= salt
            bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B)
            bits = (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)
        return jnp.where(bits >= np.uint32(self.rate * 2**32), x / (1 - self.rate), 0)


def position_code(length: int, features: int) -> Float[np.ndarray, "1 time features"]:
    """Sines on the even features and cosines on the odd ones."""
    feature = np.arange(features)
    angles = np.outer(np.arange(length), 10_000.0 ** (-2 * (feature // 2) / features))
    return np.where(feature % 2, np.cos(angles), np.sin(angles)).astype(np.float32)[None]
