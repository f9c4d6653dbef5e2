"""The linear forward model: a temporal response function from speech to every channel."""

import dataclasses
from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from pydantic import Field

from jaxaad._errors import InputError
from jaxaad._progress import Report
from jaxaad._settings import ONE_OR_MORE
from jaxaad.data.corpus import Corpus
from jaxaad.data.model_inputs import signals_of, speech_of
from jaxaad.data.spans import Span
from jaxaad.linear.lagged import LAGS, Regression, lag_filter
from jaxaad.linear.solvers.design import Design, lagged_sum
from jaxaad.models.contract import Eeg, Envelopes, Fit, Needs, Response, Signals, Variables
from jaxaad.models.matching import Match, Outputs, Speech
from jaxaad.signal.envelopes import onsets
from jaxaad.splits.folds import Fold

# Onsets are the envelope's rise in this time, which makes the two about equally large.
_RISE_S = 0.05


class MatchedFilter(nn.Module):
    """The response function run backwards, as an envelope. Decisions compare the EEG itself with its prediction."""

    lags: range
    features: int

    @nn.compact
    def __call__(self, eeg: Eeg, *, train: bool) -> Envelopes:
        self.variable("matching", "decision", jnp.ones, eeg.shape[-1])
        self.sow("intermediates", "components", eeg)
        return lag_filter(eeg, self.lags, self.features, use_bias=False).sum(axis=-1)


class Trf(Regression):
    """A forward temporal response function, which predicts each channel from the speech."""

    loss: ClassVar[str] = "mse"

    lags_s: tuple[float, float] = Field((-0.1, 0.45), description=LAGS)
    features: Annotated[tuple[Literal["envelope", "onsets", "bands"], ...], ONE_OR_MORE] = Field(
        ("envelope",),
        min_length=1,
        max_length=3,
        description="Of `envelope`, `onsets` and `bands`. Each is a group of a `banded` penalty.",
    )

    @property
    def uses_bands(self) -> bool:
        return "bands" in self.features

    def module(self, signals: Signals) -> nn.Module:
        return MatchedFilter(self.lags(signals.rate), len(self._groups(signals)))

    def needs(self, signals: Signals) -> Needs:
        return dataclasses.replace(super().needs(signals), outputs=("components",), measure="channels")

    def match(self, signals: Signals, variables: Variables, outputs: Outputs, speech: Speech) -> Match:
        weights = np.asarray(variables["params"]["filter"]["kernel"])[::-1].swapaxes(1, 2)
        features = np.moveaxis(self._features(speech, signals.rate), 2, 0)
        predicted = np.stack([lagged_sum(talker, weights, self._speech_lags(signals)) for talker in features], axis=2)
        evenly = np.full(signals.channels, 1 / signals.channels)
        return Match(outputs["components"], predicted, evenly, np.asarray(variables["matching"]["decision"]))

    def speech_reach(self, signals: Signals) -> tuple[int, int]:
        lags = self.lags(signals.rate)
        return max(lags[-1], 0) + 1, max(-lags[0], 0) + 1

    def check(self, corpus: Corpus) -> None:
        if self.penalty == "banded" and len(self.features) < 2:
            raise InputError('a banded penalty needs two groups. Set features, such as to ["envelope", "onsets"].')
        self.require_solvable(corpus, len(self._groups(signals_of(corpus))))

    def fit(self, corpus: Corpus, folds: Sequence[Fold], report: Report) -> list[Fit]:
        signals = signals_of(corpus)

        def attended(span: Span) -> Float[np.ndarray, "time features"]:
            # A rise needs the samples on both sides.
            wider = Span(span.trial, max(span.start - 1, 0), span.stop + 1)
            return self._features(speech_of(corpus, wider), signals.rate)[span.start - wider.start :][
                : span.length, :, 0
            ]

        design = Design.of(attended, lambda span: span.eeg(corpus))
        solved = self.regress(design, folds, self._speech_lags(signals), self._groups(signals), report)
        fits = []
        for fold, (solution, details) in zip(folds, solved, strict=True):
            kernel = solution.weights[::-1].swapaxes(1, 2).astype("f4")
            # A channel counts in a decision as much as it could be predicted in validation.
            trust = np.maximum(np.nan_to_num(solution.validation_r), 1e-6)
            variables = {"params": {"filter": {"kernel": kernel}}, "matching": {"decision": np.float32(trust)}}
            response = Response("trf", self.lags(signals.rate), kernel[..., self._groups(signals) == 0].sum(axis=2))
            fits.append(Fit(variables, fold.train.subjects(corpus), details, response=response))
        return fits

    def _speech_lags(self, signals: Signals) -> range:
        lags = self.lags(signals.rate)
        return range(-lags[-1], -lags[0] + 1)

    def _groups(self, signals: Signals) -> np.ndarray:
        sizes = [signals.bands if name == "bands" else 1 for name in self.features]
        return np.repeat(np.arange(len(sizes)), sizes)

    def _features(self, speech: Speech, rate: float) -> Float[np.ndarray, "time features talkers"]:
        rises = _RISE_S * rate * np.apply_along_axis(onsets, 0, speech.envelopes)
        known = {"envelope": speech.envelopes[:, None], "onsets": rises[:, None], "bands": speech.bands}
        return np.concatenate([known[name] for name in self.features], axis=1)
