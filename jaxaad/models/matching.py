"""How what a model made of the EEG is compared with the talkers. Every talker is treated alike."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxaad.metrics.correlation import CONSTANT_ENERGY

Outputs = dict[str, Float[np.ndarray, "time ..."]]
"""The `"envelope"`, and the further outputs that the model declares."""


class Speech(NamedTuple):
    envelopes: Float[np.ndarray, "time talkers"]
    bands: Float[np.ndarray, "time bands talkers"] | None = None
    predictors: Mapping[str, Float[np.ndarray, "time columns talkers"]] = MappingProxyType({})

    @property
    def attended_bands(self) -> Float[np.ndarray, "time bands"]:
        assert self.bands is not None
        return self.bands[..., 0]


class Match(NamedTuple):
    """Components of the EEG, and what each should correlate with if a talker is attended.

    Attributes:
        score: The weights of the components' correlations in the r that is reported.
        decision: Their weights in deciding between the talkers.
    """

    brain: Float[np.ndarray, "time components"]
    speech: Float[np.ndarray, "time components talkers"]
    score: Float[np.ndarray, " components"]
    decision: Float[np.ndarray, " components"]

    def contested(self) -> "Match":
        """For fitting and calibration, a lone talker competes with the same speech, half the stretch away."""
        if self.speech.shape[2] > 1:
            return self
        return self._replace(speech=np.dstack([self.speech, np.roll(self.speech, len(self.speech) // 2, axis=0)]))

    def during(self, start: int, stop: int) -> "Match":
        return self._replace(brain=self.brain[start:stop], speech=self.speech[start:stop])

    def correlations(self, window: int | None = None) -> Float[np.ndarray, "windows components talkers"]:
        """In adjacent windows of so many samples, or in one. What is left over at the end is not scored."""
        window = window or len(self.brain)
        (brain, brain_norms), (speech, speech_norms) = (centred_windows(x, window) for x in (self.brain, self.speech))
        return np.einsum("cnw,ctnw->nct", brain, speech) / (brain_norms[:, None] * speech_norms).transpose(2, 0, 1)


def centred_windows(
    signal: Float[np.ndarray, "time ..."], window: int
) -> tuple[Float[np.ndarray, "... windows window"], Float[np.ndarray, "... windows"]]:
    """Adjacent windows less their means, and their norms. A constant one is zeros with a norm of 1, as in `pearson`.

    Scoring spends most of its time here, so it makes one copy, in which each window is contiguous.
    """
    count = len(signal) // window
    windows = signal[: count * window].transpose(*range(1, signal.ndim), 0).astype(float, order="C")
    windows = windows.reshape(*signal.shape[1:], count, window)
    # Taking away one sample first makes a constant exactly zero, which its rounded mean would not.
    windows -= windows[..., :1].copy()
    windows -= np.einsum("...w->...", windows)[..., None] / window
    energy = np.einsum("...w,...w->...", windows, windows)
    return windows, np.sqrt(np.where(energy > CONSTANT_ENERGY, energy, 1.0))
