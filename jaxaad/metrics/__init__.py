"""Scores, as pure functions of arrays. Time is the last axis of a prediction."""

from jaxaad.metrics.accuracy import chance_bound, is_correct
from jaxaad.metrics.correlation import pearson, talker_correlations, window_correlations
from jaxaad.metrics.separation import si_sdr, si_sdr_improvement
from jaxaad.metrics.switching import mesd

__all__ = [
    "chance_bound",
    "is_correct",
    "mesd",
    "pearson",
    "si_sdr",
    "si_sdr_improvement",
    "talker_correlations",
    "window_correlations",
]
