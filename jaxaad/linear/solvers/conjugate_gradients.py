"""Many ridge problems at once, by preconditioned conjugate gradients.

The training sets of a cross-validation are mostly the same data, so one approximate eigendecomposition of their sum
nearly inverts them all, at every penalty. It changes how soon the iteration ends, not where.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import linalg

from jaxaad.linear.solvers.moments import Columns, Moments, along_first_axis, fourier_matrices
from jaxaad.linear.solvers.penalties import Shape

_MOST_ITERATIONS = 2000
# Of the largest. Under it, an eigenvalue is rounding.
_LEAST_EIGENVALUE = 1e-12
# The largest power over the penalty, and over the power where the weights lie. Near 1e8 float32 stops converging.
_MOST_CONDITION, _MOST_CONDITION_OF_WEIGHTS = 1e7, 1e5

Weights = Float[np.ndarray, "lags sets penalties targets inputs"]


class Eigenbasis(NamedTuple):
    """Directions in which the covariance is nearly diagonal, and the penalty is the identity.

    Each is a time course over the lags, times a map over the inputs. The courses are narrow bands of frequency, which
    hardly correlate with each other, so each gets maps of its own from a small matrix.
    """

    courses: Float[np.ndarray, "lags courses"]
    maps: Float[np.ndarray, "courses inputs maps"]
    values: Float[np.ndarray, "courses maps"]

    @classmethod
    def of(cls, moments: Moments, shape: Shape | None) -> "Eigenbasis":
        """Of a single set."""
        mean, spectrum = moments.input_mean[:, 0], moments.spectrum[:, 0].real
        (forward, inverse), (lags, inputs) = fourier_matrices(len(moments.edge_weights)), mean.shape
        lag_costs, input_costs = shape or (np.eye(lags), np.ones(inputs))
        autocorrelation = inverse[:lags].real @ np.einsum("fcc->f", spectrum)
        courses = linalg.eigh(linalg.toeplitz(autocorrelation) - mean @ mean.T, lag_costs)[1]
        bands, means = np.abs(forward[:, :lags] @ courses).T ** 2 * inverse[0].real, courses.T @ mean
        covariances = along_first_axis(bands, spectrum) - means[:, :, None] * means[:, None]
        values, maps = np.linalg.eigh(covariances / np.sqrt(np.outer(input_costs, input_costs)))
        return cls(courses, maps / np.sqrt(input_costs)[:, None], np.maximum(values, _LEAST_EIGENVALUE * values.max()))

    def solve(self, targets: Columns, penalties: Float[np.ndarray, "sets columns 1"]) -> Columns:
        rotated = along_first_axis(self.courses.T, targets).reshape(len(targets), penalties.size, -1) @ self.maps
        rotated /= self.values[:, None] + penalties.reshape(-1, 1)
        return along_first_axis(self.courses, rotated @ self.maps.swapaxes(1, 2)).reshape(targets.shape)


def suits_float32(moments: Moments, basis: Eigenbasis, penalty: float) -> bool:
    """Whether float32 gives weights whose r is right to about five decimals. Of a single set."""
    # The means are taken away last, so rounding grows with them too.
    largest = basis.values.max() + np.sum(moments.input_mean**2)
    cross = moments.cross_covariance
    weights = basis.solve(cross, np.full((*cross.shape[1:3], 1), penalty))
    faint = largest * _inner(weights, weights) > _MOST_CONDITION_OF_WEIGHTS * _inner(weights, cross)
    return bool(largest < _MOST_CONDITION * penalty and not faint.any())


def solve(
    moments: Moments,
    basis: Eigenbasis,
    penalties: Float[np.ndarray, "sets penalties"],
    shape: Shape | None,
    tolerance: float,
) -> tuple[Weights, Float[np.ndarray, "sets penalties targets"], Bool[np.ndarray, "sets penalties"]]:
    """Solve `(covariance + penalty) weights = cross-covariance`.

    Returns the weights for inputs in their own units, the intercepts, and which problems converged.
    """
    (lags, sets, targets, inputs), count = moments.cross_covariance.shape, penalties.shape[1]
    right_sides, sizes = _at_unit_size(moments.cross_covariance, moments.dtype)
    basis = Eigenbasis(*(part.astype(moments.dtype, copy=False) for part in basis))
    shape = shape and Shape(*(part.astype(moments.dtype) for part in shape))
    residual = np.tile(right_sides, (1, 1, count, 1))
    penalties = np.repeat(penalties, targets, axis=1).astype(moments.dtype)[..., None]
    solved, weights, direction = np.zeros(residual.shape), np.zeros_like(residual), basis.solve(residual, penalties)
    error = _inner(residual, direction)
    # An error can hide in directions that only the penalty constrains, so tiny penalties are solved further.
    good_enough = tolerance**2 * np.clip(penalties[..., 0] / 1e-4, 1e-12, 1) * error
    columns, unfinished = np.arange(count * targets), error > good_enough
    for _ in range(_MOST_ITERATIONS):
        # Large penalties finish within a few iterations, and then drop out.
        if not (kept := unfinished.any(axis=0)).all():
            solved[:, :, columns[~kept]], columns = weights[:, :, ~kept], columns[kept]
            weights, residual, direction = (each.compress(kept, axis=2) for each in (weights, residual, direction))
            penalties, error, good_enough, unfinished = (
                each.compress(kept, axis=1) for each in (penalties, error, good_enough, unfinished)
            )
        if not len(columns):
            break
        product = moments.covariance_times(direction)
        product += penalties * (direction if shape is None else along_first_axis(shape.lags, direction) * shape.inputs)
        # A finished problem stands still, so that its answer does not depend on its neighbours.
        stride = _ratio(error, _inner(direction, product), unfinished)[..., None]
        weights += stride * direction
        residual -= stride * product
        preconditioned = basis.solve(residual, penalties)
        previous_error, error = error, _inner(residual, preconditioned)
        unfinished &= error > good_enough
        direction *= _ratio(error, previous_error, unfinished)[..., None]
        direction += preconditioned
    solved[:, :, columns] = weights
    solved *= np.tile(sizes, (1, count, 1))
    intercepts = moments.target_mean[:, None] - moments.mean_outputs(solved).reshape(sets, count, targets)
    solved /= moments.input_scale[:, None, None]
    converged = np.ones((sets, count), bool)
    stuck_sets, stuck_columns = unfinished.nonzero()
    converged[stuck_sets, columns[stuck_columns] // targets] = False
    return solved.reshape(lags, sets, count, targets, inputs), intercepts, converged


def correlation(moments: Moments, weights: Weights) -> Float[np.ndarray, "sets penalties targets"]:
    """Pearson's r between each target and what `weights` predict, over all samples of each set."""
    covariances = np.einsum("lskc,lspkc->spk", moments.cross_covariance, weights)
    variances = _inner(weights, _covariance_times(moments, weights))
    variances *= np.diagonal(moments.target_covariance, axis1=1, axis2=2)[:, None]
    return _ratio(covariances, np.sqrt(np.abs(variances)), variances > 0)


def patterns(moments: Moments, weights: Weights) -> Weights:
    """Activation patterns (Haufe et al. 2014): each lagged input's covariance with the output at unit variance."""
    product = _covariance_times(moments, weights)
    variances = _inner(weights, product)
    return product * _ratio(moments.input_scale[:, None, None], np.sqrt(np.abs(variances)), variances > 0)[..., None]


def _covariance_times(moments: Moments, weights: Weights) -> Weights:
    return moments.covariance_times(weights.reshape(*weights.shape[:2], -1, weights.shape[-1])).reshape(weights.shape)


def _at_unit_size(
    vectors: Float[np.ndarray, "lags *rest inputs"], dtype: np.dtype
) -> tuple[Float[np.ndarray, "lags *rest inputs"], Float[np.ndarray, "*rest 1"]]:
    """With the sizes that they had. The squares of values in volts or teslas would be too small for float32."""
    sizes = np.sqrt(_inner(vectors, vectors))[..., None]
    return np.divide(vectors, np.where(sizes > 0, sizes, 1), out=np.empty(vectors.shape, dtype)), sizes


def _inner(a: Float[np.ndarray, "lags *rest inputs"], b: Float[np.ndarray, "lags *rest inputs"]) -> np.ndarray:
    return np.asarray(np.einsum("l...c,l...c->...", a, b))


def _ratio(above: np.ndarray, below: np.ndarray, where: np.ndarray) -> np.ndarray:
    """Elsewhere it is 0."""
    return np.asarray(np.divide(above, below, out=np.zeros_like(below), where=where))
