"""The temporal convolution block of Conv-TasNet (Luo and Mesgarani 2019), and its parts."""

from functools import partial

import flax.linen as nn

from jaxaad.nn.layers import Conv, Dense, Sequences
from jaxaad.nn.norm import LayerNorm

GlobalNorm = partial(LayerNorm, epsilon=1e-8, over_time=True)
"""Over time and features at once."""

PReLU = partial(nn.PReLU, negative_slope_init=0.25)


class TcnBlock(nn.Module):
    inner: int
    taps: int
    dilation: int
    global_norm: bool

    @nn.compact
    def __call__(self, x: Sequences) -> Sequences:
        norm = GlobalNorm if self.global_norm else LayerNorm
        hidden = norm()(PReLU()(Dense(self.inner)(x)))
        hidden = norm()(PReLU()(Conv(self.inner, self.taps, dilation=self.dilation, depthwise=True)(hidden)))
        return x + Dense(x.shape[-1])(hidden)
