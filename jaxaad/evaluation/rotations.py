"""Correlations with the speech of a span rotated in time. Rotation keeps the autocorrelations of both sides."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import as_strided

from jaxaad.metrics.correlation import centred
from jaxaad.models.matching import Match, centred_windows

# Of a window's variance over the whole span's. Below it, float32 has only rounding left.
_CONSTANT = 1e-8


def at_every_rotation(match: Match, pieces: Sequence[slice]) -> Float[np.ndarray, " time"]:
    """The attended r of a span for each rotation of its speech. At 0 it is the pieces' mean r, by their lengths."""
    used = np.flatnonzero(match.score)
    brain, speech = match.brain.T[used].astype(float), match.speech[..., 0].T[used].astype(float)
    lengths = np.array([piece.stop - piece.start for piece in pieces])
    speech = speech - speech.mean(axis=1, keepdims=True)
    # A rotation brings other speech under a piece, so all pieces are scaled by its usual spread within one.
    spread = np.sqrt(np.average([speech[:, piece].var(axis=1) for piece in pieces], axis=0, weights=lengths))
    weighted = np.zeros_like(brain)
    for piece, length in zip(pieces, lengths, strict=True):
        weighted[:, piece] = centred(np, brain[:, piece]) * np.sqrt(length) / lengths.sum()
    weights = match.score[used] / np.where(spread > 0, spread, np.inf)
    r = np.fft.irfft(weights @ (np.fft.rfft(weighted).conj() * np.fft.rfft(speech)), len(match.brain))
    r[0] = np.average(
        [match.score @ match.during(piece.start, piece.stop).correlations()[0, :, 0] for piece in pieces],
        weights=lengths,
    )
    return r


class Rotated:
    """A signal with time first, under evenly spaced rotations. Its windows are views, so that none is copied."""

    def __init__(self, signal: Float[np.ndarray, "time ..."], rotations: range) -> None:
        self._rotations = rotations
        wrapped = np.arange(rotations[0], len(signal) + rotations[-1]) % len(signal)
        self._signal = np.moveaxis(signal - signal.mean(axis=0), 0, -1).astype(np.float32).take(wrapped, axis=-1)
        # Of the signal and of its square. They are built in place, since a forward model has many components.
        self._running_sums = np.zeros((2, *self._signal.shape[:-1], len(wrapped) + 1))
        self._running_sums[..., 1:] = self._signal
        self._running_sums[1] **= 2
        np.cumsum(self._running_sums, axis=-1, out=self._running_sums)
        self._usual_variance = self._running_sums[1, ..., -1] / len(wrapped)

    def windows(self, piece: slice, window: int) -> Float[np.ndarray, "... rotations windows window"]:
        """The adjacent windows of a piece of the span, under each rotation."""
        count = (piece.stop - piece.start) // window
        return self._view(self._signal[..., piece.start :], (count, window), (window, 1))

    def variances(self, piece: slice, window: int) -> Float[np.ndarray, "... rotations windows"]:
        count = (piece.stop - piece.start) // window
        edges = self._view(self._running_sums[..., piece.start :], (count + 1,), (window,))
        mean, square = (edges[..., 1:] - edges[..., :-1]) / window
        variances = square - mean**2
        return variances * (variances > _CONSTANT * self._usual_variance[..., None, None])

    def _view(self, signal: np.ndarray, shape: tuple[int, ...], steps: tuple[int, ...]) -> np.ndarray:
        """Time becomes an axis of rotations, and then axes of this shape, along which it advances by `steps`."""
        shape, steps = (len(self._rotations), *shape), (self._rotations.step, *steps)
        assert sum((length - 1) * step for length, step in zip(shape, steps, strict=True)) < signal.shape[-1]
        strides = (*signal.strides[:-1], *(step * signal.strides[-1] for step in steps))
        return as_strided(signal, (*signal.shape[:-1], *shape), strides, writeable=False)

    def correlations(
        self, brain: Float[np.ndarray, "time components"], piece: slice, window: int
    ) -> Float[np.ndarray, "rotations windows components talkers"]:
        """For a signal of shape `(time, components, talkers)`. Against a constant, r is 0."""
        speech, variances = self.windows(piece, window), self.variances(piece, window)
        windows, norms = centred_windows(brain[piece], window)
        products = np.einsum("cnw,ctknw->ctkn", (windows / norms[..., None]).astype(np.float32), speech)
        return (products / np.sqrt(window * np.where(variances > 0, variances, np.inf))).transpose(2, 3, 0, 1)
