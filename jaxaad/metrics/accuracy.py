"""From correlations to decisions, and what chance would make of them."""

import math
from bisect import bisect_left

from jaxtyping import Bool, Float
from scipy.special import betainc

from jaxaad._errors import InputError
from jaxaad.metrics.correlation import AnyArray


def is_correct(correlations: Float[AnyArray, "*windows talkers"]) -> Bool[AnyArray, "*windows"]:
    """Whether the attended talker's correlation is above every other talker's. A tie is wrong.

    Args:
        correlations: Shape `(..., talkers)`, with the attended talker first and at least one other.

    Returns:
        Booleans of shape `(...)`. Their mean is the accuracy.

    Example:
        >>> import numpy as np
        >>> from jaxaad import metrics
        >>> metrics.is_correct(np.array([[0.2, 0.1], [0.0, 0.1], [0.1, 0.1]])).tolist()
        [True, False, False]
    """
    if correlations.shape[-1] < 2:
        raise InputError(f"correlations has shape {correlations.shape}. Give two or more talkers on its last axis.")
    return correlations[..., 0] > correlations[..., 1:].max(axis=-1)


def chance_bound(n_windows: int, *, chance: float = 0.5, level: float = 0.95) -> float:
    """The accuracy that guessing does not exceed, by the binomial distribution.

    Args:
        n_windows: The number of decisions, which are taken to be independent.
        chance: The probability that one guess is right, which is one over the number of talkers.
        level: The probability with which guessing stays at or under the bound.

    Returns:
        An accuracy as a fraction.

    Example:
        >>> from jaxaad import metrics
        >>> metrics.chance_bound(100)
        0.58
    """
    if not (n_windows >= 0 and n_windows % 1 == 0 and 0 <= chance <= 1 and 0 <= level <= 1):
        return math.nan

    def is_enough(right: int) -> bool:
        """The incomplete beta function is the binomial tail. `scipy.stats` would take longer to import than a fit."""
        return betainc(right + 1, n_windows - right, chance) <= (1 - level) * (1 + 1e-12)

    return bisect_left(range(int(n_windows)), True, key=is_enough) / float(n_windows)
