"""A one-dimensional U-Net with residual items, as audio diffusion models use."""

import math

import flax.linen as nn
import jax.numpy as jnp

from jaxaad.nn.layers import Conv, Dense, Sequences, pad_to_multiple
from jaxaad.nn.norm import EPSILON


class _Items(nn.Module):
    count: int
    groups: int

    @nn.compact
    def __call__(self, x: Sequences) -> Sequences:
        for _ in range(self.count):
            y = x
            for _ in range(2):
                y = nn.GroupNorm(math.gcd(self.groups, x.shape[-1]), epsilon=EPSILON)(y)
                y = Conv(x.shape[-1], 3)(nn.silu(y))
            x += y
        return x


class UNet(nn.Module, kw_only=True):
    """A one-dimensional U-Net. It maps `(batch, time, features)` to the same shape, for any length.

    Attributes:
        widths: The features of each level, from the outermost.
        factors: The factor by which each level shortens time.
        items: The number of residual items on each side of a level.
        groups: The number of groups in the group norms.

    Example:
        >>> import jax
        >>> import jaxaad
        >>> layer, x = jaxaad.nn.UNet(widths=(8, 16), factors=(1, 2), items=1), jax.numpy.ones((2, 30, 4))
        >>> y, variables = jax.eval_shape(layer.init_with_output, jax.random.key(0), x)
        >>> y.shape
        (2, 30, 4)
    """

    widths: tuple[int, ...] = (128, 256, 512)
    factors: tuple[int, ...] = (1, 2, 2)
    items: int = 2
    groups: int = 8

    @nn.compact
    def __call__(self, x: Sequences) -> Sequences:
        length, inputs = x.shape[1], []
        x = pad_to_multiple(x, math.prod(self.factors))
        for width, factor in zip(self.widths, self.factors, strict=True):
            inputs.append(x)
            # A filter whose stride is its length is a dense layer on joined frames.
            x = _Items(self.items, self.groups)(Dense(width)(x.reshape(len(x), -1, factor * x.shape[2])))
        for skipped, factor in zip(inputs[::-1], self.factors[::-1], strict=True):
            x = Conv(skipped.shape[-1], 3)(jnp.repeat(_Items(self.items, self.groups)(x), factor, axis=1))
            x = Dense(skipped.shape[-1])(jnp.concatenate([skipped / math.sqrt(2), x], axis=-1))
        return x[:, :length]
