"""Pearson correlations. JAX arrays give JAX arrays and can be differentiated; NumPy arrays stay NumPy."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

AnyArray = jax.Array | np.ndarray

# Below this sum of squares, the gradient of its root would overflow float32.
_CONSTANT = 1e-24


def pearson(x: Float[AnyArray, "*#batch time"], y: Float[AnyArray, "*#batch time"]) -> Float[AnyArray, "*batch"]:
    """Correlation along the last axis. Against a constant it is 0, with finite gradients.

    Example:
        >>> float(pearson(np.array([1.0, 2.0, 3.0]), np.array([2.0, 4.0, 7.0])).round(3))
        0.993
    """
    # NumPy's functions on NumPy's arrays: scoring meets many shapes, and JAX would compile for each.
    xp: Any = jnp if isinstance(x, jax.Array) or isinstance(y, jax.Array) else np
    x, y = xp.asarray(x), xp.asarray(y)
    if x.shape[-1] != y.shape[-1] or x.shape[-1] < 2:
        raise ValueError(f"Cannot correlate shapes {x.shape} and {y.shape}: the last axis must be time, of one length.")

    def unit(signal: Any) -> Any:
        # Taking away one sample first makes a constant exactly zero, which its rounded mean would not.
        shifted = 1.0 * signal - 1.0 * signal[..., :1]
        centred = shifted - shifted.mean(axis=-1, keepdims=True)
        energy = (centred**2).sum(axis=-1, keepdims=True)
        return centred / xp.sqrt(xp.where(energy > _CONSTANT, energy, 1.0))

    return (unit(x) * unit(y)).sum(axis=-1)


def talker_correlations(
    prediction: Float[AnyArray, "*batch time"], talkers: Float[AnyArray, "*batch time talkers"]
) -> Float[AnyArray, "*batch talkers"]:
    """The prediction's correlation with each talker."""
    if talkers.shape[:-1] != prediction.shape:
        raise ValueError(
            f"A prediction of shape {prediction.shape} needs talkers of that shape with one more axis, "
            f"not {talkers.shape}."
        )
    return pearson(prediction[..., None, :], talkers.swapaxes(-1, -2))


def window_correlations(
    prediction: Float[AnyArray, " time"], talkers: Float[AnyArray, "time talkers"], samples: int
) -> Float[AnyArray, "windows talkers"]:
    """Correlations in adjacent windows of `samples`. What is left over at the end is not scored."""
    used = len(prediction) // samples * samples
    return talker_correlations(
        prediction[:used].reshape(-1, samples), talkers[:used].reshape(-1, samples, talkers.shape[1])
    )
