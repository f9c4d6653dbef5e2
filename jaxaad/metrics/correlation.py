"""Pearson correlations. JAX arrays give JAX arrays and can be differentiated; NumPy arrays stay NumPy."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxaad._errors import InputError

AnyArray = jax.Array | np.ndarray

# Below this sum of squares, the gradient of its root would overflow float32.
CONSTANT_ENERGY = 1e-24


def pearson(x: Float[AnyArray, "*#batch time"], y: Float[AnyArray, "*#batch time"]) -> Float[AnyArray, "*batch"]:
    """The Pearson correlation along the last axis. Against a constant it is 0, with finite gradients.

    Args:
        x: Shape `(..., time)`, with two samples or more.
        y: Shape `(..., time)`. Its leading axes broadcast against those of `x`.

    Returns:
        Shape `(...)`. It is a JAX array if either argument is one, and otherwise a NumPy array.

    Example:
        >>> import numpy as np
        >>> from jaxaad import metrics
        >>> float(metrics.pearson(np.array([1.0, 2.0, 3.0]), np.array([2.0, 4.0, 7.0])).round(3))
        0.993
    """
    xp = namespace(x, y)
    return (centred(xp, x) * centred(xp, y)).sum(axis=-1)


def namespace(x: AnyArray, y: AnyArray) -> Any:
    """NumPy's functions for NumPy's arrays: scoring meets many shapes, and JAX would compile for each."""
    if np.shape(x)[-1] != np.shape(y)[-1] or np.shape(x)[-1] < 2:
        raise ValueError(
            f"Cannot correlate shapes {np.shape(x)} and {np.shape(y)}: the last axis must be time, of one length."
        )
    return jnp if isinstance(x, jax.Array) or isinstance(y, jax.Array) else np


def centred(xp: Any, signal: Float[AnyArray, "*batch time"]) -> Float[AnyArray, "*batch time"]:
    """With zero mean and unit energy, or all zeros if it is constant."""
    signal = xp.asarray(signal)
    # Taking away one sample first makes a constant exactly zero, which its rounded mean would not.
    shifted = 1.0 * signal - 1.0 * signal[..., :1]
    deviations = shifted - shifted.mean(axis=-1, keepdims=True)
    energy = (deviations**2).sum(axis=-1, keepdims=True)
    return deviations / xp.sqrt(xp.where(energy > CONSTANT_ENERGY, energy, 1.0))


def talker_correlations(
    prediction: Float[AnyArray, "*batch time"], talkers: Float[AnyArray, "*batch time talkers"]
) -> Float[AnyArray, "*batch talkers"]:
    """The Pearson correlation of a prediction with each talker.

    Args:
        prediction: Shape `(..., time)`.
        talkers: Shape `(..., time, talkers)`.

    Returns:
        Shape `(..., talkers)`.

    Example:
        >>> import numpy as np
        >>> from jaxaad import metrics
        >>> talkers = np.array([[1.0, 1], [-1, 1], [1, -1], [-1, -1]])
        >>> metrics.talker_correlations(talkers[:, 0], talkers).tolist()
        [1.0, 0.0]
    """
    if talkers.shape[:-1] != prediction.shape:
        raise ValueError(
            f"A prediction of shape {prediction.shape} needs talkers of that shape with one more axis, "
            f"not {talkers.shape}."
        )
    return pearson(prediction[..., None, :], talkers.swapaxes(-1, -2))


def window_correlations(
    prediction: Float[AnyArray, " time"], talkers: Float[AnyArray, "time talkers"], window: int
) -> Float[AnyArray, "windows talkers"]:
    """The correlation with each talker in adjacent windows. What is left over at the end is not scored.

    Args:
        prediction: Shape `(time,)`.
        talkers: Shape `(time, talkers)`, at the prediction's rate.
        window: The length of a window in samples.

    Returns:
        Shape `(time // window, talkers)`.

    Example:
        >>> import numpy as np
        >>> from jaxaad import metrics
        >>> talkers = np.random.default_rng(0).standard_normal((700, 2))
        >>> correlations = metrics.window_correlations(talkers[:, 0], talkers, window=64)
        >>> correlations.shape, float(metrics.is_correct(correlations).mean())
        ((10, 2), 1.0)
    """
    if len(prediction) != len(talkers):
        raise InputError(
            f"The prediction has {len(prediction)} samples and the talkers {len(talkers)}. Give both at one rate."
        )
    used = len(prediction) // window * window
    return talker_correlations(
        prediction[:used].reshape(-1, window), talkers[:used].reshape(-1, window, talkers.shape[1])
    )
