"""Canonical correlation between lagged inputs and targets, from the same moments as ridge."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxaad.linear.solvers.moments import Moments, covariance_times, dense_covariance
from jaxaad.linear.solvers.precision import einsum


class Pairs(NamedTuple):
    """Filters whose outputs correlate most, the best pair first."""

    inputs: Float[Array, "*penalties pairs lags inputs"]
    targets: Float[Array, "*penalties pairs targets"]


@partial(jax.jit, static_argnames="count")
def canonical_pairs(
    moments: Moments, penalties: Float[Array, " penalties"], target_penalty: float, count: int
) -> Pairs:
    """Of a single set, for each ridge penalty on the inputs. The targets' is in units of their mean variance."""
    covariance, cross = dense_covariance(moments), moments.cross_covariance[0]
    spread = moments.target_covariance[0]
    target_root = jnp.linalg.cholesky(spread + target_penalty * jnp.diag(spread).mean() * jnp.eye(len(spread)))
    whitened = solve_triangular(target_root, cross.reshape(len(cross), -1), lower=True).T

    def at(penalty: Float[Array, ""]) -> Pairs:
        root = jnp.linalg.cholesky(covariance + penalty * jnp.eye(len(covariance)))
        left, _, right = jnp.linalg.svd(solve_triangular(root, whitened, lower=True), full_matrices=False)
        inputs = solve_triangular(root, left[:, :count], lower=True, trans=1).T / moments.input_scale[0]
        targets = solve_triangular(target_root, right[:count].T, lower=True, trans=1).T
        return Pairs(inputs.reshape(count, *cross.shape[1:]), targets)

    return jax.lax.map(at, penalties)


@jax.jit
def pair_correlations(moments: Moments, pairs: Pairs) -> Float[Array, "penalties pairs"]:
    """Over all samples of a single set."""
    inputs = pairs.inputs.reshape(1, -1, *pairs.inputs.shape[2:])
    variances = jnp.sum(inputs * covariance_times(moments, inputs), axis=(2, 3)).reshape(pairs.inputs.shape[:2])
    variances *= einsum("pjk,km,pjm->pj", pairs.targets, moments.target_covariance[0], pairs.targets)
    covariances = einsum("pjlc,klc,pjk->pj", pairs.inputs, moments.cross_covariance[0], pairs.targets)
    return jnp.where(variances > 0, covariances / jnp.sqrt(variances), 0)
