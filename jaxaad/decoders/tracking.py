"""Who is attended now: a hidden Markov model with two states for each talker, filtered forwards in time."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy.special import softmax

from jaxaad._errors import InputError
from jaxaad._settings import Settings
from jaxaad.models.matching import Match
from jaxaad.signal.silence import silent_windows

USUAL_SWITCH_S = 60.0

# Saved decoders were calibrated for these, so a change needs a new format.
_HOP_S, _MEMORY_S = 0.5, 10.0
# Neighbouring hops are not independent, so the evidence's variance is taken from sums of several.
_HOPS_IN_A_SUM = 4
# However good the decoder, one hop is never proof: the odds that it gives are limited to about 150 to 1.
_MOST_EVIDENCE = 5.0
_EMPHASES = (0.0, 0.3, 0.6, 0.8)
_GAIN_SMOOTHING_S, _QUIETEST_DB = 1.0, -12.0


class Calibration(Settings):
    """The log-odds that a unit of evidence is worth, and how much of the previous sample is first taken from each."""

    odds: float = 0.0
    emphasis: float = 0.0


def hop(rate: float) -> int:
    return max(round(_HOP_S * rate), 2)


def hops(match: Match, rate: float) -> list[Match]:
    size = hop(rate)
    return [match.during(start, start + size) for start in range(0, len(match.brain) - size + 1, size)]


class Pauses:
    """Tells, hop by hop, when nobody has spoken for two hops. A shorter pause is part of speech."""

    def __init__(self, *, standardised: bool) -> None:
        self._least_spread = float(standardised)
        self._hops, self._sums = 0, 0.0
        self._last: np.ndarray | None = None

    def is_silent(self, envelopes: Float[np.ndarray, "hop talkers"]) -> bool:
        envelopes = envelopes.astype(float)
        self._hops += 1
        self._sums += np.mean([envelopes, envelopes**2], axis=1)
        mean, square = np.asarray(self._sums) / self._hops
        usual_spread = np.sqrt(np.maximum(square - mean**2, self._least_spread))
        both = envelopes if self._last is None else np.concatenate([self._last, envelopes])
        self._last = envelopes
        return bool(silent_windows(both, len(both), usual_spread)[0])

    def mask(self, envelopes: Float[np.ndarray, "time talkers"], rate: float) -> Bool[np.ndarray, " time"]:
        size = hop(rate)
        starts = range(0, len(envelopes), size)
        return np.repeat([self.is_silent(envelopes[start : start + size]) for start in starts], size)[: len(envelopes)]


class _Evidence:
    """Each talker's correlation in a hop, about running means and variances. A hop's own would be too noisy."""

    def __init__(self, emphasis: float) -> None:
        self._emphasis, self._weight, self._sums = emphasis, 0.0, 0.0
        self._last: np.ndarray | None = None

    def of(self, match: Match) -> Float[np.ndarray, " talkers"]:
        signals = np.dstack([match.brain[..., None], match.speech]).astype(float)
        before = np.concatenate([signals[:1] if self._last is None else self._last, signals[:-1]])
        # Slow swings dominate a correlation, though a hop holds few of them.
        signals, self._last = signals - self._emphasis * before, signals[-1:]
        fading = math.exp(-_HOP_S / _MEMORY_S)
        self._weight = fading * self._weight + 1
        self._sums = fading * self._sums + np.mean([signals, signals**2], axis=1)
        mean, square = np.asarray(self._sums) / self._weight
        variance = square - mean**2
        standard = (signals - mean) / np.sqrt(np.where(variance > 1e-12 * square, variance, np.inf))
        return match.decision @ (standard[..., :1] * standard[..., 1:]).mean(axis=0)


def evidence_of(pieces: Iterable[Match], emphasis: float) -> Float[np.ndarray, "hops talkers"]:
    """What a tracker makes of these hops, one after another."""
    return np.array(list(map(_Evidence(emphasis).of, pieces)))


def calibrate(matches: Iterable[Match], rate: float) -> Calibration:
    """From held-out matches whose first talker is attended.

    Evidence is taken for Gaussian, with one variance and a higher mean for the attended talker.
    """
    sums: dict[float, list[float]] = {emphasis: [] for emphasis in _EMPHASES}
    for match in matches:
        pieces = hops(match.contested(), rate)
        for emphasis, margins in sums.items():
            each = evidence_of(pieces[: len(pieces) // _HOPS_IN_A_SUM * _HOPS_IN_A_SUM], emphasis)
            if len(each):
                summed = each.reshape(-1, _HOPS_IN_A_SUM, each.shape[1]).sum(axis=1)
                margins += (summed[:, :1] - summed[:, 1:]).ravel().tolist()
    usable = {
        emphasis: np.array(margins)
        for emphasis, margins in sums.items()
        if margins and min(np.mean(margins), np.var(margins)) > 0
    }
    if not usable:
        return Calibration()
    best = max(usable, key=lambda emphasis: usable[emphasis].mean() / usable[emphasis].std())
    return Calibration(odds=2 * usable[best].mean() / usable[best].var(), emphasis=best)


class Tracker:
    def __init__(self, talkers: int, calibration: Calibration, rate: float, switch_s: float = USUAL_SWITCH_S) -> None:
        if not 1 <= switch_s < math.inf:
            raise InputError(f"The time between switches is {switch_s:g} s. Give a second or more.")
        if talkers < 2:
            raise InputError(f"There is {talkers} talker to choose from. Give two or more.")
        self._rate = rate
        self._odds, self._hop_s, self._evidence = calibration.odds, hop(rate) / rate, _Evidence(calibration.emphasis)
        # Attention passes through a fresh and a settled state, so it seldom switches twice in a moment.
        self._moving = -math.expm1(-2 * self._hop_s / switch_s)
        self._probabilities, self._gains, self._hops = np.full((2, talkers), 0.5 / talkers), np.ones(talkers), 0

    def trust(self, odds: float) -> None:
        """From now on, as after the decoder has changed."""
        self._odds = odds

    def update(self, match: Match, *, usable: bool = True) -> dict[str, float]:
        """The row for the end of one more hop: `time_s`, `attended`, and each talker's `p_` and `gain_`."""
        fresh, settled = self._probabilities
        evidence = self._odds * self._evidence.of(match) if usable else np.zeros(len(settled))
        arriving = np.stack([(settled.sum() - settled) / (len(settled) - 1), fresh])
        prior = (1 - self._moving) * self._probabilities + self._moving * arriving
        self._probabilities = softmax(np.log(prior) + np.maximum(evidence - evidence.max(), -_MOST_EVIDENCE))
        p = self._probabilities.sum(axis=0)
        wanted = 10 ** (_QUIETEST_DB / 20 * (1 - p / p.max()))
        self._gains += -math.expm1(-self._hop_s / _GAIN_SMOOTHING_S) * (wanted - self._gains)
        self._hops += 1
        values = [self._hops * self._hop_s, int(p.argmax()) + 1, *p.tolist(), *self._gains.tolist()]
        return dict(zip(columns(len(p)), values, strict=True))

    def follow(self, match: Match, usable: Bool[np.ndarray, " time"] | None = None) -> pd.DataFrame:
        """A hop that is not `usable` throughout favours no talker."""
        usable, size = np.ones(len(match.brain), bool) if usable is None else usable, hop(self._rate)
        rows = [
            self.update(piece, usable=bool(usable[number * size : (number + 1) * size].all()))
            for number, piece in enumerate(hops(match, self._rate))
        ]
        return pd.DataFrame(rows, columns=columns(len(self._gains)))


def columns(talkers: int) -> list[str]:
    return ["time_s", "attended", *(f"{name}_{n + 1}" for name in ("p", "gain") for n in range(talkers))]
