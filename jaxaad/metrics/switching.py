"""The minimal expected switch duration (Geirnaert, Francart and Bertrand 2020)."""

import math
import warnings
from bisect import bisect
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxaad._errors import InputError

_CONFIDENCE, _COMFORT, _FEWEST_STATES = 0.8, 0.65, 5
_POINTS = 1000
# Closer to chance than this, a switch takes years, and the chain has more states than are worth counting.
_CHANCE = 0.5 + 1e-5


class Switch(NamedTuple):
    seconds: float
    states: int
    window_s: float
    accuracy: float


def mesd(window_s: ArrayLike, accuracy: ArrayLike) -> float:
    """The minimal expected switch duration (Geirnaert, Francart and Bertrand 2020).

    It is the time that a hearing aid would take to follow a switch between two talkers, at its best window length.

    Args:
        window_s: The lengths of the decision windows in seconds, of shape `(lengths,)`.
        accuracy: The accuracy at each length, as a fraction. Those at or under 0.5 are dropped, with a warning.

    Returns:
        Seconds. Lower is better.

    Raises:
        InputError: If no accuracy is above 0.5.

    Example:
        >>> from jaxaad import metrics
        >>> round(metrics.mesd([1, 10], [0.5483, 0.7209]), 2)
        41.55
    """
    lengths, correct = (np.atleast_1d(np.asarray(values, float)) for values in (window_s, accuracy))
    if lengths.ndim != 1 or lengths.shape != correct.shape or len(set(lengths)) < len(lengths):
        raise InputError(f"window_s is {lengths} and accuracy is {correct}. Give one accuracy for each length.")
    if not (np.all((lengths > 0) & np.isfinite(lengths)) and np.all((correct >= 0) & (correct <= 1))):
        raise InputError(f"window_s is {lengths} and accuracy is {correct}. Give seconds, and fractions from 0 to 1.")
    best = fastest_switch(lengths, correct)
    if best is None:
        raise InputError(f"No accuracy in {correct} is above 0.5, so no switch is ever followed. Add longer windows.")
    kept = lengths[correct > _CHANCE]
    if len(kept) < len(lengths):
        warnings.warn(
            f"The accuracies at {lengths[correct <= _CHANCE]} s are at chance, and are dropped.", stacklevel=2
        )
    if len(kept) > 1 and best.window_s in (kept.min(), kept.max()):
        warnings.warn(f"The best window, {best.window_s:g} s, is at an end of those given.", stacklevel=2)
    return best.seconds


def fastest_switch(window_s: np.ndarray, accuracy: np.ndarray) -> Switch | None:
    order = np.argsort(window_s)
    order = order[accuracy[order] > _CHANCE]
    if not len(order):
        return None
    lengths = np.unique(np.linspace(window_s[order[0]], window_s[order[-1]], _POINTS))
    return min(map(expected_switch, lengths.tolist(), np.interp(lengths, window_s[order], accuracy[order]).tolist()))


def expected_switch(window_s: float, accuracy: float) -> Switch:
    """Of the shortest Markov chain of gains that stays in its comfortable states often enough."""
    # The formulas divide by zero at 1, and have a limit there.
    p = min(accuracy, 1 - 1e-12)
    log_odds = math.log(p / (1 - p))

    def lowest_likely_state(states: float) -> float:
        return states + math.log(1 - _CONFIDENCE + _CONFIDENCE * math.exp(-log_odds * states)) / log_odds

    def surplus(states: float) -> float:
        return lowest_likely_state(states) - _COMFORT * (states - 1)

    states = _FEWEST_STATES
    if surplus(states) < 0:
        # The surplus is convex, so it crosses zero once.
        states += bisect(range(states + 1, states + math.ceil(10 / log_odds)), 0, key=surplus)
    while math.floor(lowest_likely_state(states)) / (states - 1) < _COMFORT:
        states += 1
    target = math.ceil(_COMFORT * (states - 1) + 1)
    start = np.arange(1, target)
    share = np.exp(-log_odds * start)
    steps = (target - start) / (2 * p - 1) + p * (math.exp(-log_odds * target) - share) / (2 * p - 1) ** 2
    return Switch(window_s * float(share @ steps / share.sum()), states, window_s, accuracy)
