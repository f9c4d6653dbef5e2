"""The filter over lagged EEG in which every linear model ends."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxaad.models.contract import Eeg

# A convolution with fewer outputs than this spends its time on copying.
_FEWEST_COLUMNS = 32

Kernel = Float[Array, "lags inputs outputs"]

_wanted: ContextVar[range | None] = ContextVar("wanted", default=None)


def lag_filter(eeg: Eeg, lags: range, outputs: int, *, use_bias: bool = True) -> Float[Array, "batch time outputs"]:
    """`output[t] = bias + sum(eeg[t + lags[n]] @ kernel[n])`, with zeros beyond the recording."""
    return _LagFilter(lags, outputs, use_bias, name="filter")(eeg)


@contextmanager
def only_rows(rows: range) -> Iterator[None]:
    """A filter that is traced in here leaves out all other samples, which a stream would throw away."""
    token = _wanted.set(rows)
    try:
        yield
    finally:
        _wanted.reset(token)


class _LagFilter(nn.Module):
    lags: range
    outputs: int
    use_bias: bool

    @nn.compact
    def __call__(self, eeg: Eeg) -> Float[Array, "batch time outputs"]:
        (_, length, channels), lags = eeg.shape, self.lags
        kernel = self.param("kernel", nn.initializers.lecun_normal(), (len(lags), channels, self.outputs))
        if rows := _wanted.get():
            few = _correlated(_window(eeg, rows.start + lags[0], len(rows) + len(lags) - 1), kernel)
            filtered = _window(few, -rows.start, length)
        else:
            filtered = _in_blocks(eeg, kernel, lags)
        if self.use_bias:
            filtered += self.param("bias", nn.initializers.zeros_init(), (self.outputs,))[None, None]
        return filtered


def _in_blocks(eeg: Eeg, kernel: Kernel, lags: range) -> Float[Array, "batch time outputs"]:
    """Neighbouring samples are laid side by side as further channels, which gives the convolution more outputs."""
    (batch, length, inputs), outputs = eeg.shape, kernel.shape[2]
    block = max(min(_FEWEST_COLUMNS // outputs, len(lags) // 2), 1)
    count, taps = -(-length // block), -(-(len(lags) + block - 1) // block)
    shifted = jnp.pad(kernel, [(block, 2 * block), (0, 0), (0, 0)])[
        block + np.arange(taps * block)[:, None] - np.arange(block)
    ]
    blocks = _window(eeg, lags[0], (count + taps - 1) * block).reshape(batch, -1, block * inputs)
    filtered = _correlated(blocks, shifted.swapaxes(1, 2).reshape(taps, block * inputs, block * outputs))
    return filtered.reshape(batch, -1, outputs)[:, :length]


def _window(signal: Float[Array, "batch time n"], start: int, length: int) -> Float[Array, "batch length n"]:
    """With zeros beyond the signal's ends."""
    before, after = max(-start, 0), max(start + length - signal.shape[1], 0)
    return jnp.pad(signal, [(0, 0), (before, after), (0, 0)])[:, before + start : before + start + length]


def _correlated(signal: Float[Array, "batch time inputs"], kernel: Kernel) -> Float[Array, "batch fewer outputs"]:
    signal, kernel = nn.dtypes.promote_dtype(signal, kernel)
    axes = ("NWC", "WIO", "NWC")
    return jax.lax.conv_general_dilated(signal, kernel, (1,), "VALID", dimension_numbers=axes, precision="highest")
