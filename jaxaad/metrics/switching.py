"""The minimal expected switch duration (Geirnaert, Francart and Bertrand 2020)."""

import warnings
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
    accuracies = np.interp(lengths, window_s[order], accuracy[order])
    steps, states = _expected_steps(accuracies)
    best = np.argmin(lengths * steps)
    return Switch(float(lengths[best] * steps[best]), int(states[best]), float(lengths[best]), float(accuracies[best]))


def expected_switch(window_s: float, accuracy: float) -> Switch:
    [steps], [states] = _expected_steps(np.array([accuracy], float))
    return Switch(window_s * float(steps), int(states), window_s, accuracy)


def _expected_steps(accuracy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With the states of the shortest Markov chain of gains that stays in its comfortable ones often enough."""
    # The formulas divide by zero at 1, and have a limit there.
    p = np.minimum(accuracy, 1 - 1e-12)
    log_odds = np.log(p / (1 - p))

    def lowest_likely_state(states: np.ndarray) -> np.ndarray:
        return states + np.log(1 - _CONFIDENCE + _CONFIDENCE * np.exp(-log_odds * states)) / log_odds

    def too_few(states: np.ndarray) -> np.ndarray:
        return lowest_likely_state(states) < _COMFORT * (states - 1)

    # The shortfall is concave, so bisection finds where it ends.
    states = np.full(len(p), float(_FEWEST_STATES))
    enough = states + too_few(states) * np.ceil(10 / log_odds)
    while (enough - states > 1).any():
        middle = (states + enough) // 2
        states, enough = np.where(too_few(middle), (middle, enough), (states, middle))
    while (short := np.floor(lowest_likely_state(states)) / (states - 1) < _COMFORT).any():
        states += short

    # The sums over the starting states, from 1 to below the target, are geometric.
    target = np.ceil(_COMFORT * (states - 1) + 1)
    shares, squares = (-np.expm1(-rate * (target - 1)) / np.expm1(rate) for rate in (log_odds, 2 * log_odds))
    distance = (target - 1 - shares) / np.expm1(log_odds) / shares
    return distance / (2 * p - 1) + p * (np.exp(-log_odds * target) - squares / shares) / (2 * p - 1) ** 2, states
