"""Decoding EEG as it arrives."""

import math
from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import ArrayLike

from jaxaad._errors import InputError
from jaxaad.decoders.stream_step import Rows, State, Stepper, Weights
from jaxaad.models.matching import Outputs
from jaxaad.signal.causal import blocks

_BLOCK_S = 0.125


class Stream:
    """A decoder that takes EEG in chunks. Made by `Decoder.stream`.

    However the EEG is cut into chunks, the result is that of `Decoder.predict`.

    Attributes:
        latency_s: An envelope sample is returned as soon as the EEG has run so far beyond it.
        state: What `step` carries. It starts as zeros and keeps its size.
        block: The rows of a chunk for `step`.
        columns: The columns of your EEG that `step` takes, in its order.

    Example:
        >>> import jaxaad
        >>> corpus = jaxaad.simulate(subjects=1, trials=5, duration_s=10)
        >>> stream = jaxaad.fit(corpus, settings={"preprocess.causal": True}, progress=False).stream(rate=64)
        >>> pieces = [stream.push(chunk) for chunk in np.split(corpus[0].eeg, 80)]
        >>> np.concatenate([*pieces, stream.flush()]).shape
        (640,)
    """

    def __init__(self, stepper: Stepper, weights: Weights, columns: Sequence[int], width: int) -> None:
        self._stepper, self._weights, self._width = stepper, jax.device_put(weights), width
        self.latency_s, self.columns = stepper.latency_s, list(columns)
        self.block = math.ceil(_BLOCK_S * stepper.conditioner.rate)
        # An empty step compiles now, and not when the first EEG is waiting.
        self._silence = np.zeros((self.block, len(columns)), "f4")
        self.state, rows, _ = self.step(jax.device_put(stepper.start(self._weights)), self._silence, np.int32(0))
        self._nothing = {name: np.asarray(output)[:0] for name, output in rows.items()}
        self._last, self._flushed = self._silence[:0], False

    def step(self, state: State, chunk: ArrayLike, count: ArrayLike) -> tuple[State, Rows, Int[Array, ""]]:
        """The pure, jitted function beneath `push`.

        It takes the first `count` rows of a `(block, len(columns))` chunk, and returns the new state, the outputs
        by name, and how many of their rows are filled.
        """
        return self._stepper.step(self._weights, state, chunk, count)

    def push(self, eeg: ArrayLike) -> Float[np.ndarray, " time"]:
        """Take `(time, channels)` EEG of any length, and return the envelope samples that have become final.

        Give NaN for samples that were lost.
        """
        return self.push_outputs(eeg)["envelope"]

    def flush(self) -> Float[np.ndarray, " time"]:
        """End the recording, and return the rest of the envelope."""
        return self.flush_outputs()["envelope"]

    def push_outputs(self, eeg: ArrayLike) -> Outputs:
        """As `push`, with the names of `Decoder.outputs`."""
        if self._flushed:
            raise InputError("This stream was flushed, and has ended. Make a new one with decoder.stream(rate=...).")
        chunk = np.asarray(eeg)
        if not chunk.size:
            return self._nothing
        if chunk.ndim != 2 or chunk.shape[1] != self._width or chunk.dtype.kind not in "fiu":
            raise InputError(
                f"The chunk is {chunk.dtype} of shape {chunk.shape}. Give real numbers of shape (time, {self._width})."
            )
        self._last = chunk[-1:, self.columns]
        return self._through(blocks(chunk[:, self.columns], self.block))

    def flush_outputs(self) -> Outputs:
        """As `flush`, with the names of `Decoder.outputs`."""
        conditioner, delay = self._stepper.conditioner, 0 if self._flushed else self._stepper.delay
        most = math.ceil(self.block * conditioner.ratio)
        held = blocks(np.repeat(self._last, conditioner.reach, axis=0), self.block)
        zeros = [(self._silence, np.int32(-min(most, delay - done))) for done in range(0, delay, most)]
        self._last, self._flushed = self._silence[:0], True
        return self._through(held + zeros)

    def _through(self, chunks: list[tuple[np.ndarray, np.int32]]) -> Outputs:
        pieces = [self._nothing]
        for chunk, count in chunks:
            self.state, rows, filled = self.step(self.state, chunk, count)
            pieces.append({name: np.asarray(output)[: int(filled)] for name, output in rows.items()})
        return {name: np.concatenate([piece[name] for piece in pieces]) for name in self._nothing}


def replace_weights(stream: Stream, weights: Weights) -> None:
    """For the same model. A filter's state is its EEG, so it goes on without a seam."""
    stream._weights = jax.device_put(weights)
