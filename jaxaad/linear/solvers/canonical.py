"""Canonical correlation between lagged inputs and targets, from the same moments as ridge."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxaad.linear.solvers.moments import Moments
from jaxaad.linear.solvers.precision import in_float64


class Pairs(NamedTuple):
    """Filters whose outputs correlate most, the best pair first."""

    inputs: Float[np.ndarray, "*penalties pairs lags inputs"]
    targets: Float[np.ndarray, "*penalties pairs targets"]


def canonical_pairs(
    moments: Moments, penalties: Float[np.ndarray, " penalties"], target_penalty: float, count: int
) -> Pairs:
    """Of a single set, for each ridge penalty on the inputs. The targets' is in units of their mean variance."""
    cross, spread = moments.cross_covariance[:, 0].swapaxes(0, 1), moments.target_covariance[0]
    with in_float64():
        filters = _filters(moments.covariances[0], cross, spread, penalties, target_penalty, count)
    return Pairs(np.asarray(filters[0]) / moments.input_scale[0], np.asarray(filters[1]))


@partial(jax.jit, static_argnames="count")
def _filters(
    covariance: Float[Array, "features features"],
    cross: Float[Array, "targets lags inputs"],
    spread: Float[Array, "targets targets"],
    penalties: Float[Array, " penalties"],
    target_penalty: float,
    count: int,
) -> tuple[Array, Array]:
    target_root = jnp.linalg.cholesky(spread + target_penalty * jnp.diag(spread).mean() * jnp.eye(len(spread)))
    whitened = solve_triangular(target_root, cross.reshape(len(cross), -1), lower=True).T

    def at(penalty: Float[Array, ""]) -> tuple[Array, Array]:
        root = jnp.linalg.cholesky(covariance + penalty * jnp.eye(len(covariance)))
        left, _, right = jnp.linalg.svd(solve_triangular(root, whitened, lower=True), full_matrices=False)
        inputs = solve_triangular(root, left[:, :count], lower=True, trans=1).T
        targets = solve_triangular(target_root, right[:count].T, lower=True, trans=1).T
        return inputs.reshape(count, *cross.shape[1:]), targets

    return jax.lax.map(at, penalties)


def pair_correlations(moments: Moments, pairs: Pairs) -> Float[np.ndarray, "penalties pairs"]:
    """Over all samples of a single set."""
    inputs = pairs.inputs.reshape(1, -1, *pairs.inputs.shape[2:]).transpose(2, 0, 1, 3)
    variances = np.sum(inputs * moments.covariance_times(inputs), axis=(0, 3)).reshape(pairs.inputs.shape[:2])
    variances *= np.einsum("pjk,km,pjm->pj", pairs.targets, moments.target_covariance[0], pairs.targets)
    covariances = np.einsum("pjlc,lkc,pjk->pj", pairs.inputs, moments.cross_covariance[:, 0], pairs.targets)
    return np.divide(covariances, np.sqrt(np.abs(variances)), out=np.zeros(variances.shape), where=variances > 0)
