"""Losses: `loss(prediction, talkers)` with shapes `(..., time)` and `(..., time, talkers)`, attended first.

Each returns the mean over the leading axes. Where trials differ in their number of talkers, the trainer
fills the missing columns with zeros.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxaad import metrics
from jaxaad._registry import Registry
from jaxaad.metrics import talker_correlations

__all__ = ["delta_pcc", "l1_pcc", "pcc", "register", "si_sdr"]

Loss = Callable[[Float[Array, "*batch time"], Float[Array, "*batch time talkers"]], Float[Array, ""]]


def pcc(prediction: Float[Array, "*batch time"], talkers: Float[Array, "*batch time talkers"]) -> Float[Array, ""]:
    """Minus the correlation with the attended talker."""
    return -jnp.mean(talker_correlations(prediction, talkers[..., :1]))


def delta_pcc(
    prediction: Float[Array, "*batch time"], talkers: Float[Array, "*batch time talkers"]
) -> Float[Array, ""]:
    """Minus the attended correlation, plus the mean of the others (Liang et al., equation 4).

    A column of zeros is no talker. With no other talker, this is `pcc`.
    """
    correlations = talker_correlations(prediction, talkers)
    others = jnp.any(talkers[..., 1:] != 0, axis=-2).sum(axis=-1)
    return jnp.mean(correlations[..., 1:].sum(axis=-1) / jnp.maximum(others, 1) - correlations[..., 0])


def l1_pcc(
    prediction: Float[Array, "*batch time"],
    talkers: Float[Array, "*batch time talkers"],
    *,
    l1_weight: float = 0.2,
    pcc_weight: float = 1.0,
) -> Float[Array, ""]:
    """The mean absolute error and `pcc`, weighted. The defaults are HappyQuokka's; DECAF swaps them."""
    return pcc_weight * pcc(prediction, talkers) + l1_weight * jnp.mean(jnp.abs(prediction - talkers[..., 0]))


def si_sdr(prediction: Float[Array, "*batch time"], talkers: Float[Array, "*batch time talkers"]) -> Float[Array, ""]:
    """Minus the SI-SDR in decibels. An extractor's prediction and talkers are audio."""
    return -jnp.mean(metrics.si_sdr(prediction, talkers[..., 0]))


LOSSES: Registry[Loss] = Registry("loss", {"pcc": pcc, "delta_pcc": delta_pcc, "l1_pcc": l1_pcc, "si_sdr": si_sdr})


def register(name: str, loss: Loss) -> None:
    """Make a JAX function of `(prediction, talkers)` available under `name` in this process.

    A keyword-only argument that is named like a `training` setting receives that setting.
    """
    LOSSES.add(name, loss)
