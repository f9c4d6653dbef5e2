"""How what a model made of the EEG is compared with the talkers. Every talker is treated alike."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxaad.metrics import pearson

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
        count = len(self.brain) // window

        def windowed(signal: np.ndarray) -> Float[np.ndarray, "windows components talkers window"]:
            windows = signal[: count * window].reshape(count, window, *signal.shape[1:])
            # NumPy sums several times faster along contiguous samples.
            return windows.transpose(0, 2, 3, 1).astype(float, order="C")

        return np.asarray(pearson(windowed(self.brain[..., None]), windowed(self.speech)))
