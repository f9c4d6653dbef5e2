"""Layers for networks of few features, for training on CPUs.

With 16 features last, a norm's sums and the copies into and out of a filter's tiles take as long as the products.
Here time stays cut into tiles from the first layer to the last, and the batch comes last. A filter is then three
matrix products with nothing to transpose, and a norm adds whole rows.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxaad.nn.fast_convolution import fourier_transforms
from jaxaad.nn.layers import Sequences, pad_to_multiple

Folded = Float[Array, "hop features tiles batch"]
"""Sample `t` is at `[t % hop, :, t // hop]`."""

_Kernel = Float[Array, "taps inputs outputs"]
_PerFeature = Float[Array, " features"]

_HOP = 16
MOST_TAPS = _HOP


def dense_and_fold(x: Sequences, kernel: Float[Array, "inputs outputs"], bias: _PerFeature) -> Folded:
    """The product moves the features, which a copy would do slowly."""
    rows = pad_to_multiple(x, _HOP).reshape(len(x), -1, _HOP, x.shape[2]).transpose(2, 1, 0, 3)
    products = jnp.einsum("hoi,hni->hon", _for_each_row(kernel), rows.reshape(_HOP, -1, x.shape[2]))
    return products.reshape(_HOP, len(bias), -1, len(x)) + _rows(bias)


def _for_each_row(kernel: Float[Array, "inputs outputs"]) -> Float[Array, "hop outputs inputs"]:
    return jnp.broadcast_to(kernel.T, (_HOP, *kernel.T.shape))


def unfold(x: Folded, length: int) -> Sequences:
    return x.transpose(3, 2, 0, 1).reshape(x.shape[3], -1, x.shape[1])[:, :length]


def zero_from(x: Folded, sample: int) -> Folded:
    time = np.arange(_HOP)[:, None] + _HOP * np.arange(x.shape[2])
    return jnp.where(time[:, None, :, None] < sample, x, 0)


def _rows(values: _PerFeature) -> Float[Array, "1 features 1 1"]:
    return values[None, :, None, None]


def _columns(x: Array) -> Float[Array, "count features columns"]:
    return x.reshape(*x.shape[:2], -1)


def _mixed(matrices: Float[Array, "count outputs inputs"], x: Array) -> Array:
    return (matrices @ _columns(x)).reshape(len(x), -1, *x.shape[2:])


def dense(x: Folded, kernel: Float[Array, "inputs outputs"], bias: _PerFeature) -> Folded:
    return _mixed(_for_each_row(kernel), x) + _rows(bias)


def _transformed(matrix: np.ndarray, x: Array) -> Array:
    return (matrix @ x.reshape(len(x), -1)).reshape(-1, *x.shape[1:])


def _transforms(taps: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    forward, of_kernel, back = fourier_transforms(taps, _HOP + taps + taps % 2)
    return forward[:, : _HOP + taps - 1], of_kernel, back[:_HOP]


def _tiles(x: Folded, taps: int, causal: bool) -> Float[Array, "tile features tiles batch"]:
    """Each hop with the samples of its neighbour that the filter reaches."""
    if causal:
        return jnp.concatenate([jnp.pad(x[_HOP - taps + 1 :, :, :-1], [(0, 0), (0, 0), (1, 0), (0, 0)]), x])
    return jnp.concatenate([x, jnp.pad(x[: taps - 1, :, 1:], [(0, 0), (0, 0), (0, 1), (0, 0)])])


@partial(jax.custom_vjp, nondiff_argnums=(2,))
def _correlate(x: Folded, kernel: _Kernel, causal: bool) -> Folded:
    return _forward(x, kernel, causal)[0]


def _forward(x: Folded, kernel: _Kernel, causal: bool) -> tuple[Folded, tuple[Array, _Kernel]]:
    forward, of_kernel, back = _transforms(len(kernel))
    spectra = _transformed(forward, _tiles(x, len(kernel), causal))
    return _transformed(back, _mixed(_transformed(of_kernel, kernel.mT), spectra)), (spectra, kernel)


def _backward(causal: bool, kept: tuple[Array, _Kernel], d_y: Folded) -> tuple[Folded, _Kernel]:
    """JAX's own would transpose the spectra, and take XLA's slower products."""
    spectra, kernel = kept
    forward, of_kernel, back = _transforms(len(kernel))
    d_products = _transformed(back.T, d_y)
    d_kernel = _transformed(of_kernel.T, jnp.einsum("pin,pon->pio", _columns(spectra), _columns(d_products)))
    d_tiles = _transformed(forward.T, _mixed(_transformed(of_kernel, kernel), d_products))
    [d_x] = jax.linear_transpose(partial(_tiles, taps=len(kernel), causal=causal), spectra[:_HOP])(d_tiles)
    return d_x, d_kernel


_correlate.defvjp(_forward, _backward)


def _mean(x: Folded) -> Float[Array, "hop 1 tiles batch"]:
    return x.mean(axis=1, keepdims=True)


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _at_unit_power(x: Folded, epsilon: float) -> Folded:
    return x * jax.lax.rsqrt(_mean(x * x) + epsilon)


@_at_unit_power.defjvp
def _derivative(epsilon: float, primals: tuple[Folded], tangents: tuple[Folded]) -> tuple[Folded, Folded]:
    scale = jax.lax.rsqrt(_mean(primals[0] * primals[0]) + epsilon)
    standard, change = primals[0] * scale, tangents[0] * scale
    return standard, change - standard * _mean(standard * change)


def filter_and_norm(x: Folded, conv: dict[str, Array], norm: dict[str, Array], epsilon: float, causal: bool) -> Folded:
    """A filter of the present and earlier samples, or else of later ones, and a layer norm."""
    # Weights that are centred over the outputs leave the norm no mean to remove.
    kernel, bias = (conv[name] - conv[name].mean(axis=-1, keepdims=True) for name in ("kernel", "bias"))
    standard = _at_unit_power(_correlate(x, kernel, causal) + _rows(bias), epsilon)
    return standard * _rows(norm["scale"]) + _rows(norm["bias"])
