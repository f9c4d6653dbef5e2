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
    """Minus the Pearson correlation with the attended talker.

    Args:
        prediction: Shape `(..., time)`.
        talkers: Shape `(..., time, talkers)`, with the attended talker first.

    Returns:
        The mean over the leading axes, a scalar from -1 (best) to 1.

    Example:
        >>> import jax.numpy as jnp
        >>> from jaxaad import losses
        >>> attended = jnp.array([0.0, 1.0, 0.0, -1.0])
        >>> round(float(losses.pcc(3 * attended, attended[:, None])), 3)
        -1.0
    """
    return -jnp.mean(talker_correlations(prediction, talkers[..., :1]))


def delta_pcc(
    prediction: Float[Array, "*batch time"], talkers: Float[Array, "*batch time talkers"]
) -> Float[Array, ""]:
    """Minus the attended correlation, plus the mean of the other talkers' (Liang et al., equation 4).

    A column of zeros is no talker. With no other talker, this is `pcc`.

    Args:
        prediction: Shape `(..., time)`.
        talkers: Shape `(..., time, talkers)`, with the attended talker first.

    Returns:
        The mean over the leading axes, a scalar from -2 (best) to 2.

    Example:
        >>> import jax.numpy as jnp
        >>> from jaxaad import losses
        >>> attended = jnp.array([0.0, 1.0, 0.0, -1.0])
        >>> round(float(losses.delta_pcc(attended, jnp.stack([attended, -attended], axis=1))), 3)
        -2.0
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
    """A weighted sum of `pcc` and the mean absolute error from the attended talker.

    The default weights are HappyQuokka's, and DECAF swaps them.

    Args:
        prediction: Shape `(..., time)`.
        talkers: Shape `(..., time, talkers)`, with the attended talker first.
        l1_weight: The weight of the mean absolute error.
        pcc_weight: The weight of `pcc`.

    Returns:
        The mean over the leading axes, a scalar.

    Example:
        >>> import jax.numpy as jnp
        >>> from jaxaad import losses
        >>> attended = jnp.array([0.0, 1.0, 0.0, -1.0])
        >>> round(float(losses.l1_pcc(attended + 1, attended[:, None])), 3)
        -0.8
    """
    return pcc_weight * pcc(prediction, talkers) + l1_weight * jnp.mean(jnp.abs(prediction - talkers[..., 0]))


def si_sdr(prediction: Float[Array, "*batch time"], talkers: Float[Array, "*batch time talkers"]) -> Float[Array, ""]:
    """Minus the scale-invariant signal-to-distortion ratio, the loss of the speaker extractors.

    Args:
        prediction: Audio of shape `(..., time)`.
        talkers: Audio of shape `(..., time, talkers)`, with the attended talker first.

    Returns:
        The mean over the leading axes, a scalar in decibels.

    Example:
        >>> import jax.numpy as jnp
        >>> from jaxaad import losses
        >>> speech, noise = jnp.array([1.0, -1, 1, -1]), jnp.array([1.0, 1, -1, -1])
        >>> round(float(losses.si_sdr(speech + 0.1 * noise, speech[:, None])), 2)
        -20.0
    """
    return -jnp.mean(metrics.si_sdr(prediction, talkers[..., 0]))


LOSSES: Registry[Loss] = Registry("loss", {"pcc": pcc, "delta_pcc": delta_pcc, "l1_pcc": l1_pcc, "si_sdr": si_sdr})


def register(name: str, loss: Loss) -> None:
    """Make a loss available by name, for the rest of this process.

    Args:
        name: What `losses=` and the setting `training.loss` will call it.
        loss: A JAX function of `prediction`, `(time,)`, and `talkers`, `(time, talkers)`, that returns a scalar.
            A keyword-only argument that is named like a `training` setting receives that setting.

    Example:
        >>> from jaxaad import losses
        >>> losses.register("squared", lambda prediction, talkers: ((prediction - talkers[..., 0]) ** 2).mean())
    """
    LOSSES.add(name, loss)
