"""The decoder for minutes of EEG a subject. Its parts are in `jaxaad.linear.wiener`."""

from collections.abc import Sequence
from types import MappingProxyType
from typing import ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float
from pydantic import Field

from jaxaad._errors import InputError
from jaxaad._progress import Report
from jaxaad.data.corpus import Corpus
from jaxaad.linear import auto_v1
from jaxaad.linear.closed_form import with_zeros
from jaxaad.linear.lag_filter import lag_filter
from jaxaad.linear.lagged import Lagged
from jaxaad.linear.solvers.design import lagged_sum
from jaxaad.linear.solvers.spectra import FILTER_REACH_S, filter_lags, gain_control_reach
from jaxaad.linear.wiener import fitting
from jaxaad.linear.wiener.inputs import FEATURES, SpeechScale, levelled, loudness_reach, rise_reach
from jaxaad.models.contract import Eeg, Envelopes, Fit, Needs, Signals, Variables
from jaxaad.models.matching import Match, Outputs, Speech
from jaxaad.splits.folds import Fold

FORMAT_1_SETTINGS = MappingProxyType({"version": 1})


class LevelledFilter(nn.Module):
    """Its components are the envelope and, to decide between talkers, one for each feature of the speech."""

    rate: float

    @nn.compact
    def __call__(self, eeg: Eeg, *, train: bool) -> Envelopes:
        lags = filter_lags(self.rate)
        shapes = {"speech": (len(lags), FEATURES, FEATURES), "pause": (), "knee": ()}
        for name, shape in (shapes | dict.fromkeys(["decision", "means", "deviations"], (FEATURES,))).items():
            self.variable("matching", name, jnp.ones, shape)
        whitener = self.variable("loudness", "whitener", jnp.eye, eeg.shape[2]).value
        even = jax.vmap(lambda example: levelled(jnp, example, whitener, self.rate))(eeg)
        outputs = lag_filter(even, lags, 1 + FEATURES, use_bias=False)
        self.sow("intermediates", "components", outputs)
        return outputs[..., 0]


class Auto(Lagged):
    """A Wiener filter from a Bayesian forward model, made for minutes of EEG a subject."""

    loss: ClassVar[str] = "likelihood"
    format_1_settings = FORMAT_1_SETTINGS

    lags_s: tuple[float, float] = Field((-0.09, 0.48), description="Where the response may lie, after the sound.")
    version: int = Field(
        2, ge=1, le=2, description="The version of the method. Files of format 1 have 1, which is less accurate."
    )

    def module(self, signals: Signals) -> nn.Module:
        if self.version == 1:
            return auto_v1.GainControlledFilter(signals.rate, filter_lags(signals.rate))
        return LevelledFilter(signals.rate)

    def needs(self, signals: Signals) -> Needs:
        lags = filter_lags(signals.rate)
        gain = (gain_control_reach if self.version == 1 else loudness_reach)(signals.rate)
        return Needs(window=None, look_ahead=lags[-1] + gain, look_back=gain - lags[0], outputs=("components",))

    def speech_reach(self, signals: Signals) -> tuple[int, int]:
        lags, rise = filter_lags(signals.rate), 0 if self.version == 1 else rise_reach(signals.rate)
        return rise - lags[0], rise + lags[-1]

    def match(self, signals: Signals, variables: Variables, outputs: Outputs, speech: Speech) -> Match:
        """The envelope is mostly slow, and a window holds few slow swings. Decisions use a matched filter instead."""
        if self.version == 1:
            return auto_v1.match(signals.rate, variables, outputs, speech)
        matching = {name: np.asarray(values) for name, values in variables["matching"].items()}
        scale, (before, after) = (
            SpeechScale(*map(matching.__getitem__, SpeechScale._fields)),
            self.speech_reach(signals),
        )

        def components(envelope: Float[np.ndarray, " time"]) -> Float[np.ndarray, "time components"]:
            # Beyond its ends it is the envelope that is zero, as in a live stream, and not the features.
            features = scale.features(np.pad(envelope, (before, after)), signals.rate)
            visible = lagged_sum(features, matching["speech"], filter_lags(signals.rate))
            return np.column_stack([envelope, visible[before:-after]])

        candidates = np.stack([components(envelope) for envelope in speech.envelopes.T], axis=2)
        return Match(outputs["components"], candidates, np.eye(1 + FEATURES)[0], np.r_[0.0, matching["decision"]])

    def check(self, corpus: Corpus) -> None:
        if max(map(abs, self.lags_s)) > 0.75 * FILTER_REACH_S:
            raise InputError(
                f"lags_s is {self.lags_s}. Keep it within {0.75 * FILTER_REACH_S:g} s of the sound, or use ridge."
            )

    def solve(self, corpus: Corpus, folds: Sequence[Fold], report: Report) -> list[Fit]:
        solve = auto_v1.solve if self.version == 1 else fitting.solve
        return solve(corpus, folds, self.lags(corpus[0].rate), report)

    def variables_on_all_channels(self, variables: Variables, recorded: Bool[np.ndarray, " channels"]) -> Variables:
        variables = super().variables_on_all_channels(variables, recorded)
        if self.version == 1:
            return variables
        rows = with_zeros(variables["loudness"]["whitener"], recorded, axis=0)
        # Loudness is a mean over the channels, to which the absent ones add nothing.
        whitener = with_zeros(rows, recorded, axis=1) / np.sqrt(recorded.mean(), dtype="f4")
        return variables | {"loudness": {"whitener": whitener}}
