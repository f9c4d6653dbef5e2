"""A listener to adapt to."""

from typing import NamedTuple

import numpy as np

from tests.synthetic import RATE, story


class Listener(NamedTuple):
    """`talker` is the attended column of `talkers` for each sample, and `attended` is that envelope."""

    eeg: np.ndarray
    talkers: np.ndarray
    talker: np.ndarray
    attended: np.ndarray


def unlike_the_study(seed, seconds):
    """The response is strong, but on channels that the listeners of `study` hardly use. It switches every 30 s."""
    talkers = np.c_[story(seed, seconds), story(seed + 1, seconds)]
    talker = np.arange(len(talkers)) // (30 * RATE) % 2
    attended = talkers[np.arange(len(talkers)), talker]
    response = np.roll(attended - attended.mean(), 8) / attended.std()
    noise = np.random.default_rng(seed).standard_normal((len(talkers), 4))
    return Listener(np.outer(response, [0.2, 0.2, 0.6, 0.4]) + noise, talkers, talker, attended)
