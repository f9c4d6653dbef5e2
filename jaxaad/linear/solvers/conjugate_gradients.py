"""Many ridge problems at once, by preconditioned conjugate gradients.

The training sets of a cross-validation are mostly the same data, so one eigendecomposition of their sum
nearly inverts them all, at every penalty. It changes how soon the iteration ends, not where.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxaad.linear.solvers.moments import Moments, covariance_times, dense_covariance
from jaxaad.linear.solvers.penalties import Shape
from jaxaad.linear.solvers.precision import einsum

_MOST_ITERATIONS = 2000

Weights = Float[Array, "sets penalties targets lags inputs"]
Columns = Float[Array, "sets columns lags inputs"]


class Eigenbasis(NamedTuple):
    """Directions in which both the covariance and the penalty are diagonal, the latter with ones."""

    values: Float[Array, " features"]
    vectors: Float[Array, "features features"]


@jax.jit
def eigenbasis(moments: Moments, shape: Shape | None) -> Eigenbasis:
    """Of a single set. Under a plain penalty float32 is enough for a preconditioner, and twice as fast."""
    covariance = dense_covariance(moments)
    if shape is None:
        values, vectors = jnp.linalg.eigh(covariance.astype(jnp.float32))
    else:
        undo = jnp.kron(jnp.linalg.inv(jnp.linalg.cholesky(shape.lags)).T, jnp.diag(shape.inputs**-0.5))
        values, vectors = jnp.linalg.eigh(einsum("fg,fh,hi->gi", undo, covariance, undo))
        vectors = einsum("fg,gh->fh", undo, vectors)
    return Eigenbasis(jnp.maximum(values, jnp.finfo(values.dtype).eps * values[-1]), vectors)


class _Search(NamedTuple):
    iteration: Int[Array, ""]
    weights: Columns
    residual: Columns
    direction: Columns
    error: Float[Array, "sets columns"]


@jax.jit
def solve(
    moments: Moments, basis: Eigenbasis, penalties: Float[Array, "sets penalties"], form: Shape | None, tolerance: float
) -> tuple[Weights, Float[Array, "sets penalties targets"], Bool[Array, "sets penalties"]]:
    """Solve `(covariance + penalty) weights = cross-covariance`.

    Returns the weights for inputs in their own units, the intercepts, and which problems converged.
    """
    sets, targets, lags, channels = moments.cross_covariance.shape
    whole = (sets, penalties.shape[1], targets, lags, channels)
    penalties, dtype = jnp.repeat(penalties, targets, axis=1), basis.vectors.dtype
    shape = (sets, penalties.shape[1], lags, channels)
    gains = (1 / (basis.values[None, None] + penalties[..., None])).astype(dtype)

    def precondition(residual: Columns) -> Columns:
        rotated = einsum("spf,fg->spg", residual.reshape(*shape[:2], -1).astype(dtype), basis.vectors)
        return einsum("spg,fg->spf", rotated * gains, basis.vectors).reshape(shape).astype(jnp.float64)

    def inner(a: Columns, b: Columns) -> Float[Array, "sets columns"]:
        return jnp.sum(a * b, axis=(2, 3))

    # The problems are scaled to unit length, so that no unit of a target underflows float32.
    size = jnp.linalg.norm(moments.cross_covariance, axis=(2, 3), keepdims=True)[:, None]
    target = jnp.broadcast_to(moments.cross_covariance[:, None] / jnp.where(size > 0, size, 1), whole).reshape(shape)
    first = precondition(target)
    # An error can hide in directions that only the penalty constrains, so tiny penalties are solved further.
    good_enough = tolerance**2 * jnp.clip(penalties / 1e-4, 1e-12, 1) * inner(target, first)

    def improve(search: _Search) -> _Search:
        # A finished problem stands still, so that its answer does not depend on its neighbours.
        def ratio(above: Array, below: Array) -> Array:
            return jnp.where(search.error > good_enough, above / below, 0)[:, :, None, None]

        product = covariance_times(moments, search.direction)
        cost = search.direction if form is None else einsum("lm,c,spmc->splc", *form, search.direction)
        product += penalties[..., None, None] * cost
        stride = ratio(search.error, inner(search.direction, product))
        residual = search.residual - stride * product
        preconditioned = precondition(residual)
        error = inner(residual, preconditioned)
        direction = preconditioned + ratio(error, search.error) * search.direction
        return _Search(search.iteration + 1, search.weights + stride * search.direction, residual, direction, error)

    def unfinished(search: _Search) -> Bool[Array, ""]:
        return jnp.any(search.error > good_enough) & (search.iteration < _MOST_ITERATIONS)

    start = _Search(jnp.array(0), jnp.zeros(shape), target, first, inner(target, first))
    end = jax.lax.while_loop(unfinished, improve, start)
    weights = end.weights.reshape(whole) * size
    intercepts = moments.target_mean[:, None] - einsum("slc,spklc->spk", moments.input_mean, weights)
    converged = (end.error <= good_enough).reshape(whole[:3]).all(axis=2)
    return weights / moments.input_scale[:, None, None, None, None], intercepts, converged


@jax.jit
def correlation(moments: Moments, weights: Weights) -> Float[Array, "sets penalties targets"]:
    """Pearson's r between each target and what `weights` predict, over all samples of each set."""
    covariance = einsum("sklc,spklc->spk", moments.cross_covariance, weights)
    variances = jnp.sum(weights * _covariance_times(moments, weights), axis=(3, 4))
    variances *= jnp.diagonal(moments.target_covariance, axis1=1, axis2=2)[:, None]
    return jnp.where(variances > 0, covariance / jnp.sqrt(variances), 0)


@jax.jit
def patterns(moments: Moments, weights: Weights) -> Weights:
    """Activation patterns (Haufe et al. 2014): each lagged input's covariance with the output at unit variance."""
    product = _covariance_times(moments, weights)
    variances = jnp.sum(weights * product, axis=(3, 4), keepdims=True)
    return jnp.where(variances > 0, product / jnp.sqrt(variances), 0) * moments.input_scale[:, None, None, None, None]


def _covariance_times(moments: Moments, weights: Weights) -> Weights:
    return covariance_times(moments, weights.reshape(len(weights), -1, *weights.shape[3:])).reshape(weights.shape)
