"""Filters with a half to a quarter of the multiplications, for CPUs.

Time is cut into tiles, and each tile is filtered as a stack of matrix products over the channels, between two small
transforms. Long filters take Fourier's, with three real products for each complex one. Those of three taps take
Winograd's F(6, 3) (Lavin and Gray 2016).
"""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_FEWEST_FOURIER_TAPS = 7
# From so many pairs of channels on, the products outweigh the transforms enough to pay for three taps, and for a
# longer Fourier tile.
_WIDE, _VERY_WIDE = 128 * 128, 128 * 256
_WINOGRAD_POINTS = (0, 1, -1, 2, -2, 1 / 2, -1 / 2)

_Transforms = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Of the signal, of the filter, and back: `(products, tile)`, `(products, taps)` and `(outputs, products)`."""


def is_worthwhile(length: int, taps: int, channel_pairs: int) -> bool:
    suits = taps >= _FEWEST_FOURIER_TAPS or (taps == 3 and channel_pairs >= _WIDE)
    return suits and length >= 4 * taps


@cache
def _winograd() -> _Transforms:
    def powers(count: int) -> np.ndarray:
        """The last row is for the point at infinity."""
        return np.vstack([np.vander(_WINOGRAD_POINTS, count, increasing=True), np.eye(count)[-1]])

    tile = len(_WINOGRAD_POINTS) + 1
    return np.linalg.inv(powers(tile)).T.astype("f4"), powers(3).astype("f4"), powers(tile - 2).T.astype("f4")


@cache
def fourier_transforms(taps: int, tile: int) -> _Transforms:
    waves = np.fft.rfft(np.eye(tile), axis=0)
    inverse = [np.fft.irfft(part * np.eye(len(waves)), tile, axis=0)[: tile - taps + 1] for part in (1, 1j)]
    inner, ends = slice(1, -1), [0, -1]
    (a, b), (c, d) = ((z.real, z.imag) for z in (waves, waves[:, :taps].conj()))
    # (a + bi)(c + di) has the real part (a + b)c - b(c + d), and the imaginary part (a + b)c + a(d - c).
    signal = np.concatenate([a[ends], (a + b)[inner], b[inner], a[inner]])
    kernel = np.concatenate([c[ends], c[inner], (c + d)[inner], (d - c)[inner]])
    real, imaginary = inverse
    back = np.hstack([real[:, ends], (real + imaginary)[:, inner], -real[:, inner], imaginary[:, inner]])
    return signal.astype("f4"), kernel.astype("f4"), back.astype("f4")


def tiled_correlation(
    x: Float[Array, "batch time inputs"], kernel: Float[Array, "taps inputs outputs"], padding: tuple[int, int]
) -> Float[Array, "batch new_time outputs"]:
    (size, length, inputs), (taps, _, outputs) = x.shape, kernel.shape
    fourier_tile = max(64 if inputs * outputs >= _VERY_WIDE else 32, 2 * taps)
    forward, of_kernel, back = _winograd() if taps == 3 else fourier_transforms(taps, fourier_tile)
    tile, hop, length = forward.shape[1], len(back), length + sum(padding) - taps + 1
    count = -(-length // hop)
    hops = jnp.pad(x, [(0, 0), (padding[0], (count + 1) * hop - x.shape[1] - padding[0]), (0, 0)])
    hops = hops.reshape(size, count + 1, hop, inputs).transpose(2, 0, 1, 3)
    tiles = jnp.concatenate([hops[:, :, :-1], hops[: taps - 1, :, 1:]]).reshape(tile, -1)
    spectra = (forward @ tiles).reshape(-1, size * count, inputs)
    products = spectra @ (of_kernel @ kernel.reshape(taps, -1)).reshape(-1, inputs, outputs)
    filtered = (back @ products.reshape(len(products), -1)).reshape(hop, size, count, outputs)
    return filtered.transpose(1, 2, 0, 3).reshape(size, -1, outputs)[:, :length]
