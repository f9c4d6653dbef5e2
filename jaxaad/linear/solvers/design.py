"""What is regressed on what."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxaad.data.corpus import Corpus
from jaxaad.data.spans import Span

Columns = Callable[[Span], Float[np.ndarray, "time columns"]]


class Design(NamedTuple):
    """Lagged `inputs` predict `targets`. A sample's values must not depend on the span that asks for it."""

    inputs: Columns
    targets: Columns
    n_inputs: int
    n_targets: int

    @classmethod
    def of(cls, inputs: Columns, targets: Columns) -> "Design":
        return cls(inputs, targets, *(columns(Span(0, 0, 2)).shape[1] for columns in (inputs, targets)))

    @classmethod
    def backward(cls, corpus: Corpus) -> "Design":
        """From the EEG to the attended envelope."""
        return cls.of(lambda span: span.eeg(corpus), lambda span: span.talkers(corpus)[:, :1])


def lagged_sum(
    inputs: Float[np.ndarray, "time inputs"], weights: Float[np.ndarray, "lags inputs targets"], lags: range
) -> Float[np.ndarray, "time targets"]:
    """`sum(inputs[t + lag] @ weights[n])` over the lags, with zeros beyond the ends."""
    before = max(-lags[0], 0)
    padded = np.pad(inputs, [(before, max(lags[-1], 0)), (0, 0)])
    if weights[0].size < len(lags) and len(inputs):
        reached = padded[before + lags[0] :][: len(inputs) + len(lags) - 1].T
        return np.column_stack([sum(map(np.correlate, reached, taps)) for taps in weights.T])
    return np.asarray(sum(padded[before + lag :][: len(inputs)] @ tap for lag, tap in zip(lags, weights, strict=True)))
