"""The linear backward model."""

import dataclasses
from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal

import flax.linen as nn
import numpy as np
from jaxtyping import Int
from pydantic import Field

from jaxaad._errors import InputError
from jaxaad._progress import Report
from jaxaad._settings import ONE_OR_MORE
from jaxaad.data import checks
from jaxaad.data.corpus import Corpus
from jaxaad.data.model_inputs import speech_of
from jaxaad.linear.lagged import Regression, lag_filter
from jaxaad.linear.solvers.design import Design
from jaxaad.models.contract import Eeg, Envelopes, Fit, Needs, Response, Signals, Variables
from jaxaad.models.matching import Match, Outputs, Speech
from jaxaad.splits.folds import Fold


class LaggedSum(nn.Module):
    """With several targets, the envelope is their mean."""

    lags: range
    targets: int = 1

    @nn.compact
    def __call__(self, eeg: Eeg, *, train: bool) -> Envelopes:
        outputs = lag_filter(eeg, self.lags, self.targets)
        self.sow("intermediates", "components", outputs)
        return outputs.mean(axis=-1)


class Ridge(Regression):
    """Ridge regression from lagged EEG, with the penalty chosen by nested cross-validation."""

    loss: ClassVar[str] = "mse"

    target: Literal["envelope", "bands"] = Field("envelope", description="`bands` needs `preprocess.mel_bands`.")
    banded_channels: Annotated[tuple[str, ...], ONE_OR_MORE] = Field(
        (), description="The channels to which a `banded` penalty gives a size of their own."
    )

    @property
    def uses_bands(self) -> bool:
        return self.target == "bands"

    def module(self, signals: Signals) -> nn.Module:
        return LaggedSum(self.lags(signals.rate), signals.bands if self.target == "bands" else 1)

    def needs(self, signals: Signals) -> Needs:
        if self.target == "envelope":
            return super().needs(signals)
        return dataclasses.replace(super().needs(signals), outputs=("components",), measure="bands")

    def match(self, signals: Signals, variables: Variables, outputs: Outputs, speech: Speech) -> Match:
        if self.target == "envelope":
            return super().match(signals, variables, outputs, speech)
        assert speech.bands is not None
        evenly = np.full(signals.bands, 1 / signals.bands)
        return Match(outputs["components"], speech.bands, evenly, evenly)

    def check(self, corpus: Corpus) -> None:
        self.require_solvable(corpus, corpus.n_channels)
        self._groups(corpus)

    def fit(self, corpus: Corpus, folds: Sequence[Fold], report: Report) -> list[Fit]:
        design, lags = Design.backward(corpus), self.lags(corpus[0].rate)
        if self.target == "bands":
            design = Design.of(design.inputs, lambda span: speech_of(corpus, span).attended_bands)
        solved = self.regress(design, folds, lags, self._groups(corpus), report)
        return [
            Fit(
                {
                    "params": {
                        "filter": {"kernel": solution.weights.astype("f4"), "bias": solution.intercepts.astype("f4")}
                    }
                },
                fold.train.subjects(corpus),
                details,
                response=Response("pattern", lags, solution.patterns.mean(axis=2)),
            )
            for fold, (solution, details) in zip(folds, solved, strict=True)
        ]

    def _groups(self, corpus: Corpus) -> Int[np.ndarray, " channels"]:
        groups = np.zeros(corpus.n_channels, int)
        if self.penalty == "banded":
            if not (self.banded_channels and corpus.channels):
                raise InputError(
                    "a banded penalty needs two groups. Name the channels, and one group in banded_channels."
                )
            groups[checks.channel_order(corpus.channels, self.banded_channels, "banded_channels")] = 1
        return groups
