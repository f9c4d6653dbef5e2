"""Who is attended now: a hidden Markov model whose states are the talkers, filtered forwards in time."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import softmax

from jaxaad._errors import InputError
from jaxaad.models.matching import Match

USUAL_SWITCH_S = 60.0

_HOP_S, _MEMORY_S = 0.5, 10.0
# Neighbouring hops are not independent, so the evidence's variance is taken from sums of several.
_HOPS_IN_A_SUM = 4
# However good the decoder, one hop is never proof: the odds that it gives are limited to about 150 to 1.
_MOST_EVIDENCE = 5.0
_GAIN_SMOOTHING_S, _QUIETEST_DB = 1.0, -12.0


def hop(rate: float) -> int:
    return max(round(_HOP_S * rate), 2)


def hops(match: Match, rate: float) -> list[Match]:
    size = hop(rate)
    return [match.during(start, start + size) for start in range(0, len(match.brain) - size + 1, size)]


class _Evidence:
    """Each talker's correlation in a hop, about running means and variances. A hop's own would be too noisy."""

    def __init__(self) -> None:
        self._weight, self._sums = 0.0, 0.0

    def of(self, match: Match) -> Float[np.ndarray, " talkers"]:
        signals = np.dstack([match.brain[..., None], match.speech]).astype(float)
        fading = math.exp(-_HOP_S / _MEMORY_S)
        self._weight = fading * self._weight + 1
        self._sums = fading * self._sums + np.mean([signals, signals**2], axis=1)
        mean, square = np.asarray(self._sums) / self._weight
        variance = square - mean**2
        standard = (signals - mean) / np.sqrt(np.where(variance > 1e-12 * square, variance, np.inf))
        return match.decision @ (standard[..., :1] * standard[..., 1:]).mean(axis=0)


def calibrate(matches: Iterable[Match], rate: float) -> float:
    """The log-odds that a unit of evidence is worth, from held-out matches whose first talker is attended.

    Evidence is taken for Gaussian, with one variance and a higher mean for the attended talker.
    """
    sums = []
    for match in matches:
        evidence = _Evidence()
        each = [evidence.of(own) for own in hops(match.contested(), rate)]
        margins = np.array([own[0] - own[1:] for own in each[: len(each) // _HOPS_IN_A_SUM * _HOPS_IN_A_SUM]])
        if len(margins):
            sums += margins.reshape(-1, _HOPS_IN_A_SUM, margins.shape[1]).sum(axis=1).ravel().tolist()
    return max(float(2 * np.mean(sums) / np.var(sums)), 0.0) if len(sums) > 1 and np.var(sums) > 0 else 0.0


class Tracker:
    def __init__(self, talkers: int, calibration: float, rate: float, switch_s: float = USUAL_SWITCH_S) -> None:
        if not 1 <= switch_s < math.inf:
            raise InputError(f"The time between switches is {switch_s:g} s. Give a second or more.")
        if talkers < 2:
            raise InputError(f"There is {talkers} talker to choose from. Give two or more.")
        self._rate = rate
        self._calibration, self._hop_s, self._evidence = calibration, hop(rate) / rate, _Evidence()
        self._leaving = -math.expm1(-self._hop_s / switch_s)
        self._probabilities, self._gains, self._hops = np.full(talkers, 1 / talkers), np.ones(talkers), 0

    def update(self, match: Match) -> dict[str, float]:
        """The row for the end of one more hop: `time_s`, `attended`, and each talker's `p_` and `gain_`."""
        p, evidence = self._probabilities, self._calibration * self._evidence.of(match)
        prior = (1 - self._leaving) * p + self._leaving * (1 - p) / (len(p) - 1)
        p = self._probabilities = softmax(np.log(prior) + np.maximum(evidence - evidence.max(), -_MOST_EVIDENCE))
        wanted = 10 ** (_QUIETEST_DB / 20 * (1 - p / p.max()))
        self._gains += -math.expm1(-self._hop_s / _GAIN_SMOOTHING_S) * (wanted - self._gains)
        self._hops += 1
        values = [self._hops * self._hop_s, int(p.argmax()) + 1, *p.tolist(), *self._gains.tolist()]
        return dict(zip(columns(len(p)), values, strict=True))

    def follow(self, match: Match) -> pd.DataFrame:
        rows = [self.update(own) for own in hops(match, self._rate)]
        return pd.DataFrame(rows, columns=columns(len(self._gains)))


def columns(talkers: int) -> list[str]:
    return ["time_s", "attended", *(f"{name}_{n + 1}" for name in ("p", "gain") for n in range(talkers))]
