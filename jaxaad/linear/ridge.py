"""The linear backward model."""

import dataclasses
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal

import flax.linen as nn
import numpy as np
from jaxtyping import Int
from pydantic import Field

from jaxaad._errors import InputError
from jaxaad._progress import Report, portion
from jaxaad._settings import ONE_OR_MORE
from jaxaad.data import checks
from jaxaad.data.corpus import Corpus
from jaxaad.linear import features
from jaxaad.linear.lag_filter import lag_filter
from jaxaad.linear.lagged import Regression, lag_range
from jaxaad.linear.solvers.design import Design
from jaxaad.linear.solvers.nested_ridge import RidgeFit
from jaxaad.models.contract import Eeg, Envelopes, Fit, Needs, Response, Signals, Variables
from jaxaad.models.matching import Match, Outputs, Speech
from jaxaad.splits.folds import Fold

# The usual range, a longer one, and that of `auto`.
_LAG_CANDIDATES_S = ((0.0, 0.25), (0.0, 0.4), (-0.09, 0.48))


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

    target: Literal["envelope", "bands"] | features.PredictorName = Field(
        "envelope",
        description="What is reconstructed: `envelope`, a predictor, or `bands`, which needs `preprocess.mel_bands`.",
    )
    choose_lags: bool = Field(
        False, description="Let the inner folds choose among `lags_s`, 0 to 0.25, 0 to 0.4 and -0.09 to 0.48 s."
    )
    banded_channels: Annotated[tuple[str, ...], ONE_OR_MORE] = Field(
        (), description="The channels to which a `banded` penalty gives a size of their own."
    )

    @property
    def uses_bands(self) -> bool:
        return self.target == "bands"

    def lags(self, rate: float) -> range:
        """All that a fold may choose. The weights of those that it does not are zero."""
        candidates = self._lag_candidates(rate)
        return range(min(lags.start for lags in candidates), max(lags.stop for lags in candidates))

    def module(self, signals: Signals) -> nn.Module:
        return LaggedSum(self.lags(signals.rate), len(features.feature_of_each_column(signals, [self.target])))

    def needs(self, signals: Signals) -> Needs:
        if self.target == "envelope":
            return super().needs(signals)
        measure = "bands" if self.target == "bands" else "predictor"
        return dataclasses.replace(super().needs(signals), outputs=("components",), measure=measure)

    def match(self, signals: Signals, variables: Variables, outputs: Outputs, speech: Speech) -> Match:
        if self.target == "envelope":
            return super().match(signals, variables, outputs, speech)
        targets = features.stacked_features(speech, [self.target], signals.rate)
        evenly = np.full(targets.shape[1], 1 / targets.shape[1])
        return Match(outputs["components"], targets, evenly, evenly)

    def check(self, corpus: Corpus) -> None:
        if self.choose_lags and self.penalty == "ledoit-wolf":
            raise InputError("choose_lags needs validation, which the penalty ledoit-wolf has none of. Drop one.")
        features.require_predictors(corpus, [self.target])
        self.require_solvable(corpus, corpus.n_channels)
        self._groups(corpus, self.banded_channels)

    def solve(self, corpus: Corpus, folds: Sequence[Fold], report: Report) -> list[Fit]:
        design, candidates = Design.backward(corpus), self._lag_candidates(corpus[0].rate)
        if self.target != "envelope":
            design = Design.of(design.inputs, lambda span: features.attended_features(corpus, span, [self.target]))
        # This subject may lack some of the group.
        recorded = {name.casefold() for name in corpus.channels or ()}
        group = [name for name in self.banded_channels if name.casefold() in recorded]
        groups = self._groups(corpus, group or self.banded_channels)
        solved = [
            self.regress(design, folds, lags, groups, portion(report, number, len(candidates)))
            for number, lags in enumerate(candidates)
        ]
        fits = []
        for fold, solutions in zip(folds, zip(*solved, strict=True), strict=True):
            best = int(np.argmax([solution.validation_r.mean() for solution, _ in solutions]))
            solution, details = solutions[best]
            fits.append(self._as_fit(corpus, fold, solution, details, candidates[best]))
        return fits

    def _as_fit(self, corpus: Corpus, fold: Fold, solution: RidgeFit, details: dict[str, Any], lags: range) -> Fit:
        rate, all_lags = corpus[0].rate, self.lags(corpus[0].rate)
        unused = [(lags.start - all_lags.start, all_lags.stop - lags.stop), (0, 0), (0, 0)]
        layer = {"kernel": np.pad(solution.weights, unused).astype("f4"), "bias": solution.intercepts.astype("f4")}
        if self.choose_lags:
            details = details | {"first_lag_s": lags[0] / rate, "last_lag_s": lags[-1] / rate}
        response = Response("pattern", all_lags, np.pad(solution.patterns, unused).mean(axis=2))
        return Fit({"params": {"filter": layer}}, fold.train.subjects(corpus), details, response=response)

    def _lag_candidates(self, rate: float) -> list[range]:
        seconds = [self.lags_s, *(_LAG_CANDIDATES_S if self.choose_lags else ())]
        return list(dict.fromkeys(lag_range(lags_s, rate) for lags_s in seconds))

    def _groups(self, corpus: Corpus, banded_channels: Sequence[str]) -> Int[np.ndarray, " channels"]:
        groups = np.zeros(corpus.n_channels, int)
        if self.penalty == "banded":
            if not (banded_channels and corpus.channels):
                raise InputError(
                    "a banded penalty needs two groups. Name the channels, and one group in banded_channels."
                )
            groups[checks.channel_order(corpus.channels, banded_channels, "banded_channels")] = 1
        return groups
