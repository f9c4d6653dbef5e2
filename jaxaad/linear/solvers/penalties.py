"""What a penalty charges for, and the one size of penalty that needs no cross-validation."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxaad.data.spans import Spans
from jaxaad.linear.solvers.design import Design, lagged_sum

# Differences leave a constant free, and the solver needs every direction to cost something.
_LEAST_COST = 1e-6


class Shape(NamedTuple):
    """Weights `w` cost `sum(inputs[c] * w[:, c] @ lags @ w[:, c])` over the inputs."""

    lags: Float[np.ndarray, "lags lags"]
    inputs: Float[np.ndarray, " inputs"]


def smoothness(lags: int, inputs: int) -> Shape:
    """Tikhonov's penalty on first differences between lags, halved as in the mTRF toolbox."""
    differences = np.diff(np.eye(lags), axis=0)
    return Shape(differences.T @ differences / 2 + _LEAST_COST * np.eye(lags), np.ones(inputs))


def ledoit_wolf(
    design: Design,
    spans: Spans,
    lags: range,
    mean: Float[np.ndarray, "lags inputs"],
    covariance: Float[np.ndarray, "features features"],
) -> float:
    """How far to shrink the covariance towards a multiple of the identity (Ledoit and Wolf 2004), from 0 to 1."""
    fourth_powers = 0.0
    for span in spans:
        inputs = design.inputs(span).astype(float)
        energy = lagged_sum((inputs**2).sum(axis=1, keepdims=True), np.ones((len(lags), 1, 1)), lags)
        fourth_powers += ((energy - 2 * lagged_sum(inputs, mean[..., None], lags) + (mean**2).sum()) ** 2).sum()
    size = (covariance**2).sum()
    error = (fourth_powers / spans.samples - size) / spans.samples
    distance = size - np.trace(covariance) ** 2 / len(covariance)
    return float(np.clip(error / distance, 0, 1)) if distance > 0 else 1.0
