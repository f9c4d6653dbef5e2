"""The linear forward model: a temporal response function from speech to every channel."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import ClassVar

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool
from pydantic import Field

from jaxaad._errors import InputError
from jaxaad._progress import Report
from jaxaad.data.corpus import Corpus
from jaxaad.data.model_inputs import signals_of
from jaxaad.linear.closed_form import with_zeros
from jaxaad.linear.features import (
    Features,
    attended_features,
    feature_of_each_column,
    require_predictors,
    stacked_features,
)
from jaxaad.linear.lag_filter import lag_filter
from jaxaad.linear.lagged import LAGS, Regression
from jaxaad.linear.solvers.design import Design, lagged_sum
from jaxaad.models.contract import Eeg, Envelopes, Fit, Needs, Response, Signals, Variables
from jaxaad.models.matching import Match, Outputs, Speech
from jaxaad.splits.folds import Fold

# Every further group multiplies the search by five.
_MOST_GROUPS = 4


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
    features: Features = Field(
        ("envelope",),
        description="Some of `envelope`, `onsets`, `bands` and your predictors. Each is a group of a `banded` penalty.",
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
        features = np.moveaxis(stacked_features(speech, self.features, signals.rate), 2, 0)
        predicted = np.stack([lagged_sum(talker, weights, self._speech_lags(signals)) for talker in features], axis=2)
        decision = np.asarray(variables["matching"]["decision"])
        # Only a channel that the subject lacks has no say in decisions.
        return Match(outputs["components"], predicted, (decision > 0) / np.count_nonzero(decision), decision)

    def variables_on_all_channels(self, variables: Variables, recorded: Bool[np.ndarray, " channels"]) -> Variables:
        decision = with_zeros(variables["matching"]["decision"], recorded, axis=0)
        return super().variables_on_all_channels(variables, recorded) | {"matching": {"decision": decision}}

    def speech_reach(self, signals: Signals) -> tuple[int, int]:
        lags = self.lags(signals.rate)
        return max(lags[-1], 0) + 1, max(-lags[0], 0) + 1

    def check(self, corpus: Corpus) -> None:
        if self.penalty == "banded" and len(self.features) < 2:
            raise InputError('a banded penalty needs two groups. Set features, such as to ["envelope", "onsets"].')
        if self.penalty == "banded" and len(self.features) > _MOST_GROUPS:
            raise InputError(
                f"features has {len(self.features)} entries, and a banded penalty searches at most {_MOST_GROUPS} "
                "groups. Give several as the columns of one predictor."
            )
        require_predictors(corpus, self.features)
        self.require_solvable(corpus, len(self._groups(signals_of(corpus))))

    def solve(self, corpus: Corpus, folds: Sequence[Fold], report: Report) -> list[Fit]:
        signals = signals_of(corpus)

        design = Design.of(partial(attended_features, corpus, names=self.features), lambda span: span.eeg(corpus))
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
        return feature_of_each_column(signals, self.features)
