"""Scores, as pure functions of arrays. Time is the last axis of a prediction."""

from jaxaad.metrics.accuracy import chance_bound, is_correct
from jaxaad.metrics.correlation import pearson, talker_correlations, window_correlations

__all__ = ["chance_bound", "is_correct", "pearson", "talker_correlations", "window_correlations"]
