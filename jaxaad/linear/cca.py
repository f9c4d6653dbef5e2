"""Canonical correlation analysis with a linear discriminant (de Cheveigné et al. 2018; Geirnaert et al. 2021)."""

import dataclasses
from collections.abc import Sequence
from typing import ClassVar

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from pydantic import Field, PositiveInt
from scipy.fft import dct

from jaxaad._machine import in_threads
from jaxaad._progress import Report
from jaxaad.data.corpus import Corpus
from jaxaad.data.model_inputs import signals_of, speech_of
from jaxaad.data.spans import Span, Spans
from jaxaad.linear.features import (
    Features,
    attended_features,
    feature_of_each_column,
    require_predictors,
    stacked_features,
)
from jaxaad.linear.lag_filter import lag_filter
from jaxaad.linear.lagged import PENALTIES, Lagged, Penalties
from jaxaad.linear.solvers.canonical import Pairs, canonical_pairs, pair_correlations
from jaxaad.linear.solvers.design import Design, lagged_sum
from jaxaad.linear.solvers.moments import LaggedSums
from jaxaad.linear.solvers.nested_ridge import numbered_sets
from jaxaad.models.contract import Eeg, Envelopes, Fit, Needs, Signals, Variables
from jaxaad.models.matching import Match, Outputs, Speech
from jaxaad.splits.folds import Fold

_HIGHEST_HZ = 12
_TRAINING_WINDOW_S = 2


class CanonicalFilters(nn.Module):
    """Its envelope is the first component, which follows a filtered envelope and not the envelope itself."""

    lags: range
    components: int
    speech_lags: int

    @nn.compact
    def __call__(self, eeg: Eeg, *, train: bool) -> Envelopes:
        self.variable("matching", "speech", jnp.zeros, (self.speech_lags, self.components))
        self.variable("matching", "decision", jnp.ones, self.components)
        components = lag_filter(eeg, self.lags, self.components, use_bias=False)
        self.sow("intermediates", "components", components)
        return components[..., 0]


class Cca(Lagged):
    """Canonical correlation analysis of lagged EEG and speech, with a linear discriminant on the correlations."""

    loss: ClassVar[str] = "correlation"

    features: Features = Field(
        ("envelope",), description="The speech features, among `envelope`, `onsets`, `bands` and your predictors."
    )
    speech_max_lag_s: float = Field(0.25, gt=0, le=10, description="How much earlier speech each pair's filter sees.")
    speech_penalty: float = Field(
        0.01, gt=0, description="The penalty on the speech's filters, in units of its variance."
    )
    components: PositiveInt = Field(4, description="The largest number of canonical pairs.")
    penalties: Penalties = Field((1e-3, 1e-2, 0.1, 1.0, 10.0), description=PENALTIES)

    @property
    def uses_bands(self) -> bool:
        return "bands" in self.features

    def module(self, signals: Signals) -> nn.Module:
        return CanonicalFilters(self.lags(signals.rate), self._count(signals), len(self._basis_of_all(signals)))

    def needs(self, signals: Signals) -> Needs:
        return dataclasses.replace(super().needs(signals), outputs=("components",), measure="canonical")

    def match(self, signals: Signals, variables: Variables, outputs: Outputs, speech: Speech) -> Match:
        filters, decision = (np.asarray(variables["matching"][name]) for name in ("speech", "decision"))
        talkers = np.moveaxis(stacked_features(speech, self.features, signals.rate), 2, 0)
        filtered = np.stack([_filtered(talker, filters) for talker in talkers], axis=2)
        return Match(outputs["components"], filtered, np.eye(len(decision))[0], decision)

    def speech_reach(self, signals: Signals) -> tuple[int, int]:
        return len(self._basis(signals.rate)), int("onsets" in self.features)

    def check(self, corpus: Corpus) -> None:
        require_predictors(corpus, self.features)
        self.require_solvable(corpus, corpus.n_channels)

    def solve(self, corpus: Corpus, folds: Sequence[Fold], report: Report) -> list[Fit]:
        signals, sets = signals_of(corpus), numbered_sets(folds)
        basis, speech_lags = self._basis_of_all(signals), len(self._basis(signals.rate))

        def past_speech(span: Span) -> Float[np.ndarray, "time basis"]:
            earlier = span._replace(start=max(span.start - speech_lags, 0))
            return _filtered(attended_features(corpus, earlier, self.features), basis)[span.start - earlier.start :]

        def pairs_of(spans: Spans) -> Pairs:
            moments = sums.of_sets([sets[spans]])
            return canonical_pairs(moments, np.array(self.penalties), self.speech_penalty, self._count(signals))

        lags = self.lags(signals.rate)
        sums = LaggedSums(Design.of(lambda span: span.eeg(corpus), past_speech), list(sets), lags)
        inner_trains = (holdout.train for fold in folds for holdout in fold.inner)
        trained = list(dict.fromkeys([*(fold.train for fold in folds), *inner_trains]))
        bytes_each = self.bytes_to_solve(len(lags), corpus.n_channels)
        solved = dict(zip(trained, in_threads(pairs_of, trained, report, bytes_each=bytes_each), strict=True))
        fits = []
        for fold in folds:
            inner = [(solved[train], validation) for train, validation in fold.inner]
            r = np.mean([pair_correlations(sums.of_sets([sets[spans]]), pairs) for pairs, spans in inner], axis=0)
            best = int((r * np.abs(r)).sum(axis=1).argmax())
            margins = [
                self._margins(corpus, span, _variables(pairs, best, basis, speech_lags))
                for pairs, spans in inner
                for span in spans
            ]
            variables = _variables(solved[fold.train], best, basis, speech_lags)
            variables["matching"]["decision"] = _discriminant(np.concatenate(margins))
            details = {"penalty": self.penalties[best], "validation_r": float(r[best, 0])}
            fits.append(Fit(variables, fold.train.subjects(corpus), details))
        return fits

    def _margins(self, corpus: Corpus, span: Span, variables: Variables) -> Float[np.ndarray, "windows components"]:
        """By how much each pair favours the attended talker, in short windows of held-out data."""
        signals = signals_of(corpus)
        components = lagged_sum(span.eeg(corpus), variables["params"]["filter"]["kernel"], self.lags(signals.rate))
        match = self.match(signals, variables, {"components": components}, speech_of(corpus, span)).contested()
        r = match.correlations(min(round(_TRAINING_WINDOW_S * signals.rate), span.length))
        return r[..., 0] - r[..., 1:].mean(axis=2)

    def _basis(self, rate: float) -> Float[np.ndarray, "speech_lags basis"]:
        """Slow cosines over the speech's lags. An envelope has nothing faster that the EEG follows."""
        lags = round(self.speech_max_lag_s * rate) + 1
        return dct(np.eye(lags), norm="ortho")[:, : round(2 * _HIGHEST_HZ * self.speech_max_lag_s) + 1]

    def _basis_of_all(self, signals: Signals) -> Float[np.ndarray, "columns_times_lags basis"]:
        """`_basis` for each column of the features in turn."""
        return np.kron(np.eye(len(feature_of_each_column(signals, self.features))), self._basis(signals.rate))

    def _count(self, signals: Signals) -> int:
        return min(
            self.components, self._basis_of_all(signals).shape[1], signals.channels * len(self.lags(signals.rate))
        )


def _filtered(
    features: Float[np.ndarray, "time columns"], filters: Float[np.ndarray, "columns_times_lags outputs"]
) -> Float[np.ndarray, "time outputs"]:
    """The last tap is the present."""
    lags = len(filters) // features.shape[1]
    pasts = np.lib.stride_tricks.sliding_window_view(np.pad(features, [(lags - 1, 0), (0, 0)]), lags, axis=0)
    return pasts.reshape(len(features), -1) @ filters


def _variables(pairs: Pairs, penalty: int, basis: np.ndarray, speech_lags: int) -> Variables:
    speech = basis @ np.asarray(pairs.targets[penalty]).T
    # A pair's sign is free. This one makes the first component rise with the envelope.
    recent = speech.reshape(-1, speech_lags, speech.shape[1])[:, -max(speech_lags // 2, 1) :]
    sign = np.where(recent.sum(axis=(0, 1)) < 0, -1, 1)
    kernel = np.moveaxis(np.asarray(pairs.inputs[penalty]), 0, -1) * sign
    matching = {"speech": (speech * sign).astype("f4"), "decision": np.ones(len(sign), "f4")}
    return {"params": {"filter": {"kernel": kernel.astype("f4")}}, "matching": matching}


def _discriminant(margins: Float[np.ndarray, "windows components"]) -> Float[np.ndarray, " components"]:
    """Between margins and their negatives, which is what swapping the talkers gives. So it has no bias."""
    from sklearn.covariance import ledoit_wolf

    if len(margins) <= margins.shape[1]:
        return margins.mean(axis=0).astype("f4")
    return np.linalg.lstsq(ledoit_wolf(margins)[0], margins.mean(axis=0))[0].astype("f4")
