"""The linear backward model."""

import math
from collections.abc import Sequence
from typing import Annotated, ClassVar

import flax.linen as nn
import numpy as np
from jaxtyping import Array, Float
from pydantic import Field, PositiveFloat, field_validator

from jaxaad._errors import InputError
from jaxaad._progress import Report
from jaxaad._settings import ONE_OR_MORE
from jaxaad.data.corpus import Corpus
from jaxaad.linear.nested import nested_ridge
from jaxaad.models.contract import ClosedForm, Fit, Needs, Signals
from jaxaad.splits.folds import Fold

# The solver decomposes one matrix of this size squared.
_MOST_WEIGHTS = 20_000


class LaggedSum(nn.Module):
    """`output[t] = bias + sum(kernel[n] . eeg[t + lags[n]])`, with zeros beyond the recording."""

    lags: range

    @nn.compact
    def __call__(self, eeg: Float[Array, "batch time channels"], *, train: bool) -> Float[Array, "batch time"]:
        padding = [(-self.lags[0], self.lags[-1])]
        return nn.Conv(1, (len(self.lags),), padding=padding, precision="highest", name="filter")(eeg)[..., 0]


class Ridge(ClosedForm):
    """Ridge regression from lagged EEG, with the penalty chosen by nested cross-validation."""

    loss: ClassVar[str] = "mse"

    lags_s: tuple[float, float] = Field(
        (0.0, 0.25), description="First and last delay of the EEG after the sound, rounded outwards."
    )
    penalties: Annotated[tuple[PositiveFloat, ...], ONE_OR_MORE] = Field(
        (1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0, 1e2, 1e3, 1e4),
        min_length=1,
        description="Candidates, in units of the mean power of an EEG channel.",
    )

    @field_validator("lags_s")
    @classmethod
    def _ordered_seconds(cls, lags_s: tuple[float, float]) -> tuple[float, float]:
        if not -10 <= lags_s[0] <= lags_s[1] <= 10:
            raise ValueError("should be a first and a last lag in seconds, such as [0, 0.25]")
        return lags_s

    def lags(self, rate: float) -> range:
        first, last = (round(lag * rate, 6) for lag in self.lags_s)
        return range(math.floor(first), math.ceil(last) + 1)

    def module(self, signals: Signals) -> nn.Module:
        return LaggedSum(self.lags(signals.rate))

    def needs(self, signals: Signals) -> Needs:
        return Needs(window=None, look_ahead=max(self.lags(signals.rate)[-1], 0))

    def check(self, signals: Signals, folds: Sequence[Fold]) -> None:
        lags = len(self.lags(signals.rate))
        if lags * signals.channels > _MOST_WEIGHTS:
            raise InputError(
                f"{lags} lags of {signals.channels} channels are more than {_MOST_WEIGHTS} weights. "
                "Narrow lags_s, or lower preprocess.rate."
            )

    def fit(self, corpus: Corpus, folds: Sequence[Fold], report: Report) -> list[Fit]:
        fits: dict[Fold, Fit] = {}
        for subject in dict.fromkeys(fold.subject for fold in folds):
            own = [fold for fold in folds if fold.subject == subject]

            def report_own(fraction: float, before: int = len(fits), share: int = len(own)) -> None:
                report((before + fraction * share) / len(folds))

            solved = nested_ridge(corpus, own, self.lags(corpus[0].rate), self.penalties, report_own)
            for fold, ridge in zip(own, solved, strict=True):
                kernel, bias = ridge.weights[..., None].astype("f4"), np.array([ridge.intercept], "f4")
                fits[fold] = Fit(
                    variables={"params": {"filter": {"kernel": kernel, "bias": bias}}},
                    subjects=fold.train.subjects(corpus),
                    details={"penalty": ridge.penalty, "validation_r": float(ridge.validation_r)},
                )
        return [fits[fold] for fold in folds]
