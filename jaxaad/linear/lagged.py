"""What the linear models share: lags, and the choice of a penalty."""

import itertools
import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from jaxtyping import Int
from pydantic import Field, PositiveFloat, field_validator

from jaxaad._errors import InputError
from jaxaad._machine import available_bytes
from jaxaad._progress import Report
from jaxaad._settings import ONE_OR_MORE
from jaxaad.data.corpus import Corpus
from jaxaad.linear.closed_form import ClosedForm
from jaxaad.linear.solvers.design import Design
from jaxaad.linear.solvers.nested_ridge import RidgeFit, nested_ridge, shrunk_ridge
from jaxaad.linear.solvers.penalties import Shape, smoothness
from jaxaad.models.contract import Needs, Signals
from jaxaad.splits.folds import Fold

# CCA and Ledoit and Wolf's shrinkage build a matrix of this size squared.
_MOST_WEIGHTS = 20_000
# About so many cross-spectra of the inputs are alive while a regression is solved.
_SPECTRA_AT_ONCE = 30
_BAND_RATIOS = (0.01, 0.1, 1.0, 10.0, 100.0)

LAGS = "First and last delay of the EEG after the sound, rounded outwards."
PENALTIES = "The penalties to choose from, in units of the mean power of an input."
Penalties = Annotated[tuple[PositiveFloat, ...], ONE_OR_MORE, Field(min_length=1)]


def lag_range(lags_s: tuple[float, float], rate: float) -> range:
    first, last = (round(lag * rate, 6) for lag in lags_s)
    return range(math.floor(first), math.ceil(last) + 1)


class Lagged(ClosedForm):
    lags_s: tuple[float, float] = Field((0.0, 0.25), description=LAGS)

    @field_validator("lags_s", check_fields=False)
    @classmethod
    def _ordered_seconds(cls, lags_s: tuple[float, float]) -> tuple[float, float]:
        if not -10 <= lags_s[0] <= lags_s[1] <= 10:
            raise ValueError("should be a first and a last lag in seconds, such as [0, 0.25]")
        return lags_s

    def lags(self, rate: float) -> range:
        return lag_range(self.lags_s, rate)

    def needs(self, signals: Signals) -> Needs:
        lags = self.lags(signals.rate)
        return Needs(window=None, look_ahead=max(lags[-1], 0), look_back=max(-lags[0], 0))

    def bytes_to_solve(self, lags: int, inputs: int) -> int:
        """Of the whole covariance in float64, with the copies that building and factorising it take."""
        return 32 * (lags * inputs) ** 2

    def require_solvable(self, corpus: Corpus, inputs: int) -> None:
        lags = len(self.lags(corpus[0].rate))
        if lags * inputs > _MOST_WEIGHTS:
            raise InputError(
                f"{lags} lags of {inputs} channels are more than {_MOST_WEIGHTS} weights. "
                "Narrow lags_s, or lower preprocess.rate."
            )
        if (needed := self.bytes_to_solve(lags, inputs)) > (free := available_bytes()):
            raise InputError(
                f"{lags} lags of {inputs} channels need about {needed / 1e9:.1f} GB, and {free / 1e9:.1f} GB are free. "
                "Narrow lags_s, or lower preprocess.rate."
            )


class Regression(Lagged):
    penalty: Literal["ridge", "tikhonov", "banded", "ledoit-wolf"] = Field(
        "ridge",
        description="What is penalised, and how. [The models' page](models.md#the-linear-models) explains each.",
    )
    penalties: Penalties = Field((1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0, 1e2, 1e3, 1e4), description=PENALTIES)

    def bytes_to_solve(self, lags: int, inputs: int) -> int:
        if self.penalty == "ledoit-wolf":
            return super().bytes_to_solve(lags, inputs)
        return _SPECTRA_AT_ONCE * 16 * lags * inputs**2

    def regress(
        self, design: Design, folds: Sequence[Fold], lags: range, groups: Int[np.ndarray, " inputs"], report: Report
    ) -> list[tuple[RidgeFit, dict[str, Any]]]:
        """Each fold's solution, and what was chosen. A banded penalty gives each of the `groups` its own size."""
        if self.penalty == "ledoit-wolf":
            return [(fit, {"penalty": fit.penalty}) for fit in shrunk_ridge(design, folds, lags, report)]
        ratios: list[tuple[float, ...]] = [()]
        shapes: list[Shape | None] = [smoothness(len(lags), design.n_inputs) if self.penalty == "tikhonov" else None]
        if self.penalty == "banded":
            ratios = list(itertools.product(_BAND_RATIOS, repeat=groups.max()))
            shapes = [Shape(np.eye(len(lags)), np.array([1.0, *ratio])[groups]) for ratio in ratios]
        return [
            (
                fit,
                {"penalty": fit.penalty}
                | {f"penalty_{group}": fit.penalty * ratio for group, ratio in enumerate(ratios[fit.shape], start=2)}
                | {"validation_r": float(fit.validation_r.mean())},
            )
            for fit in nested_ridge(design, folds, lags, self.penalties, shapes, report)
        ]
