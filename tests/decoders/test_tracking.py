import itertools

import numpy as np
import pytest

from jaxaad.decoders import tracking
from jaxaad.models.matching import Match
from tests.synthetic import story


def match(seed, seconds, strength, attended):
    """`attended` is a talker for each sample."""
    speech = np.stack([story(3 * seed + n, seconds) for n in range(2)], axis=1)
    heard = speech[np.arange(len(speech)), attended]
    return Match((strength * heard + story(3 * seed + 2, seconds))[:, None], speech[:, None], np.ones(1), np.ones(1))


def test_the_filter_sums_over_every_path():
    matched, evidence = match(0, 3, 0.3, 0), tracking._Evidence(0.6)
    likelihoods = np.exp([1.5 * evidence.of(hop) for hop in tracking.hops(matched, 64)])
    # Four states in a ring: the first talker fresh and settled, then the second.
    moving, totals = 1 - np.exp(-2 * 0.5 / 10), np.zeros(2)
    for start, *moves in itertools.product(range(4), *[range(2)] * 5):
        talkers = np.cumsum([start, *moves]) % 4 // 2
        totals[talkers[-1]] += np.where(moves, moving, 1 - moving).prod() * likelihoods[np.arange(6), talkers].prod()
    tracker = tracking.Tracker(2, tracking.Calibration(odds=1.5, emphasis=0.6), 64, 10)
    assert tracker.follow(matched)["p_1"].iloc[-1] == pytest.approx(totals[0] / totals.sum())


def test_probabilities_are_calibrated_and_gains_are_smooth():
    calibration = tracking.calibrate([match(1, 2000, 0.15, 0)], 64)
    attended = np.searchsorted(np.cumsum(np.random.default_rng(0).gamma(2, 30, 200)), np.arange(64 * 6000) / 64) % 2
    table = tracking.Tracker(2, calibration, 64).follow(match(2, 6000, 0.15, attended))
    right, sure = table["attended"] - 1 == attended[31::32], table[["p_1", "p_2"]].max(axis=1)
    for low, high in [(0.5, 0.7), (0.7, 0.9), (0.9, 1)]:
        assert right[sure.between(low, high)].mean() == pytest.approx(sure[sure.between(low, high)].mean(), abs=0.06)
    assert right.mean() > 0.8
    assert table["gain_1"].between(10 ** (-12 / 20), 1).all()
    assert table["gain_1"].diff().abs().max() < 0.3


def test_a_decoder_at_chance_is_not_trusted():
    no_evidence = tracking.Calibration(odds=0, emphasis=0)
    assert tracking.calibrate([match(1, 600, -0.1, 0)], 64) == tracking.calibrate([], 64) == no_evidence
