"""Tests over subjects, who are the independent units of a study."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import stdtr

Scores = Float[np.ndarray, " subjects"]

# Scoring uses these, and the report's methods state them.
SHIFTS = 9999
MOST_ROTATIONS = 64
EXTRACTION_WINDOW_S, EXTRACTION_HOP_S = 4, 1

_RESAMPLES = 9999
# With fewer, the interval is little more than their range, and covers far less than it says.
_FEWEST_TO_RESAMPLE = 6


class Difference(NamedTuple):
    """The mean of paired differences, with its 95 % interval, effect sizes, and two-sided p-values."""

    n: int
    difference: float
    low_95: float
    high_95: float
    cohen_dz: float
    rank_biserial: float
    p_wilcoxon: float
    p_t: float


def paired(differences: Scores) -> Difference:
    """What too few subjects, or no spread, leave undefined is NaN."""
    # Equal accuracies differ by rounding, which would break ties between ranks.
    d = np.round(differences[np.isfinite(differences)], 12)
    if len(d) < 2:
        return Difference(len(d), float(d[0]) if len(d) else np.nan, *[np.nan] * 6)
    changed, spread = d[d != 0], d.std(ddof=1) if np.ptp(d) else np.nan
    if not len(changed):
        return Difference(len(d), 0.0, 0.0, 0.0, np.nan, np.nan, 1.0, 1.0)
    ranks, dz = _ranks(np.abs(changed)), d.mean() / spread
    signed = ranks @ np.sign(changed)
    p_t = 2 * stdtr(len(d) - 1, -abs(dz) * np.sqrt(len(d)))
    return Difference(len(d), d.mean(), *interval(d), dz, signed / ranks.sum(), _wilcoxon(ranks, signed), float(p_t))


def interval(scores: Scores) -> tuple[float, float]:
    """The 95 % percentile bootstrap interval of the mean. It is the same every time."""
    if len(scores) < _FEWEST_TO_RESAMPLE:
        return np.nan, np.nan
    means = np.random.default_rng(0).choice(scores, (_RESAMPLES, len(scores))).mean(axis=1)
    low, high = np.quantile(means, [0.025, 0.975])
    return float(low), float(high)


def holm(p_values: Float[np.ndarray, " tests"]) -> Float[np.ndarray, " tests"]:
    """Holm's step-down adjustment. A NaN is no test, and stays one."""
    order = np.argsort(p_values)[: np.isfinite(p_values).sum()]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted


def _ranks(values: Scores) -> Scores:
    """From 1. Ties share the mean of their ranks."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[places]


def _wilcoxon(ranks: Scores, signed_sum: float) -> float:
    """Exact, with tied ranks too, which accuracies often have. SciPy resamples those, taking a second for each test."""
    chances = np.zeros(round(2 * ranks.sum()) + 1)
    chances[0] = 1
    for doubled in np.round(2 * ranks).astype(int):
        chances = (chances + np.roll(chances, doubled)) / 2
    return min(2 * float(chances[: round(ranks.sum() - abs(signed_sum)) + 1].sum()), 1.0)
