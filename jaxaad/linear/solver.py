"""Many ridge problems at once, by preconditioned conjugate gradients.

The training sets of a cross-validation are mostly the same data, so one eigendecomposition of their sum
nearly inverts them all, at every penalty. It changes how soon the iteration ends, not where.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxaad.linear.autocorrelation import einsum
from jaxaad.linear.moments import Moments, covariance_times

MOST_ITERATIONS = 2000

Weights = Float[Array, "sets penalties lags channels"]


class Eigenbasis(NamedTuple):
    values: Float[Array, " features"]
    vectors: Float[Array, "features features"]


@jax.jit
def eigenbasis(moments: Moments) -> Eigenbasis:
    """Of a single set's covariance. Float32 is enough for a preconditioner, and twice as fast."""
    _, lags, channels = moments.eeg_mean.shape
    identity = jnp.eye(lags * channels).reshape(lags, 1, channels, lags, channels)
    covariance = jax.lax.map(lambda block: covariance_times(moments, block).astype(jnp.float32), identity)
    values, vectors = jnp.linalg.eigh(covariance.reshape(lags * channels, -1))
    return Eigenbasis(jnp.maximum(values, jnp.finfo(jnp.float32).eps * values[-1]), vectors)


class _Search(NamedTuple):
    iteration: Int[Array, ""]
    weights: Weights
    residual: Weights
    direction: Weights
    error: Float[Array, "sets penalties"]


@jax.jit
def solve(
    moments: Moments, basis: Eigenbasis, penalties: Float[Array, "sets penalties"], tolerance: float
) -> tuple[Weights, Float[Array, "sets penalties"], Bool[Array, "sets penalties"]]:
    """Solve `(covariance + penalty) weights = cross-covariance`.

    Returns the weights for EEG in its own units, the intercepts, and which problems converged.
    """
    sets, lags, channels = moments.eeg_mean.shape
    shape = (sets, penalties.shape[1], lags, channels)
    gains = (1 / (basis.values[None, None] + penalties[..., None])).astype(jnp.float32)

    def precondition(residual: Weights) -> Weights:
        rotated = einsum("spf,fg->spg", residual.reshape(*shape[:2], -1).astype(jnp.float32), basis.vectors)
        return einsum("spg,fg->spf", rotated * gains, basis.vectors).reshape(shape).astype(jnp.float64)

    def inner(a: Weights, b: Weights) -> Float[Array, "sets penalties"]:
        return jnp.sum(a * b, axis=(2, 3))

    # The problems are scaled to unit length, so that no unit of the envelope underflows float32.
    size = jnp.linalg.norm(moments.cross_covariance, axis=(1, 2))[:, None, None, None]
    target = jnp.broadcast_to(moments.cross_covariance[:, None] / jnp.where(size > 0, size, 1), shape)
    first = precondition(target)
    # An error can hide in directions that only the penalty constrains, so tiny penalties are solved further.
    good_enough = tolerance**2 * jnp.clip(penalties / 1e-4, 1e-12, 1) * inner(target, first)

    def improve(search: _Search) -> _Search:
        # A finished problem stands still, so that its answer does not depend on its neighbours.
        def ratio(above: Array, below: Array) -> Array:
            return jnp.where(search.error > good_enough, above / below, 0)[:, :, None, None]

        product = covariance_times(moments, search.direction)
        product += penalties[..., None, None] * search.direction
        stride = ratio(search.error, inner(search.direction, product))
        residual = search.residual - stride * product
        preconditioned = precondition(residual)
        error = inner(residual, preconditioned)
        direction = preconditioned + ratio(error, search.error) * search.direction
        return _Search(search.iteration + 1, search.weights + stride * search.direction, residual, direction, error)

    def unfinished(search: _Search) -> Bool[Array, ""]:
        return jnp.any(search.error > good_enough) & (search.iteration < MOST_ITERATIONS)

    start = _Search(jnp.array(0), jnp.zeros(shape), target, first, inner(target, first))
    end = jax.lax.while_loop(unfinished, improve, start)
    weights = end.weights * size
    intercepts = moments.target_mean[:, None] - einsum("slc,splc->sp", moments.eeg_mean, weights)
    return weights / moments.eeg_scale[:, None, None, None], intercepts, end.error <= good_enough


@jax.jit
def correlation(moments: Moments, weights: Weights) -> Float[Array, "sets penalties"]:
    """Pearson's r between the envelope and what `weights` predict, over all samples of each set."""
    covariance = einsum("slc,splc->sp", moments.cross_covariance, weights)
    variances = jnp.sum(weights * covariance_times(moments, weights), axis=(2, 3))
    variances *= moments.target_variance[:, None]
    return jnp.where(variances > 0, covariance / jnp.sqrt(variances), 0)
