"""DECAF's scaling of envelopes, which its baselines can share."""

import jax.numpy as jnp
from jaxtyping import Array, Float


def unit_range(x: Float[Array, "*shape"], axis: int = -1) -> Float[Array, "*shape"]:
    """From 0 to 1 along an axis. A constant becomes 0."""
    # By position: the gradient of min and max looks for equal values, and is NaN if XLA rounds them differently.
    lowest, highest = (jnp.take_along_axis(x, at(axis, keepdims=True), axis) for at in (x.argmin, x.argmax))
    return (x - lowest) / (highest - lowest + 1e-6)
