"""From correlations to decisions, and what chance would make of them."""

from jaxtyping import Bool, Float
from scipy.stats import binom

from jaxaad._errors import InputError
from jaxaad.metrics.correlation import AnyArray


def is_correct(correlations: Float[AnyArray, "*windows talkers"]) -> Bool[AnyArray, "*windows"]:
    """Whether the first, attended talker beats every other one. A tie is wrong."""
    if correlations.shape[-1] < 2:
        raise InputError(f"correlations has shape {correlations.shape}. Give two or more talkers on its last axis.")
    return correlations[..., 0] > correlations[..., 1:].max(axis=-1)


def chance_bound(n_windows: int, *, chance: float = 0.5, level: float = 0.95) -> float:
    """The accuracy that guessing stays at or under with probability `level`, over independent windows.

    Example:
        >>> chance_bound(100)
        0.58
    """
    return float(binom.ppf(level, n_windows, chance)) / n_windows
