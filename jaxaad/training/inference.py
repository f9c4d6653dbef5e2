"""Running a model on recordings of any length. Cross-validation and saved decoders both come through here."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxaad.models.contract import Batch, Model, Needs, Signals, Variables

_SAMPLES_AT_ONCE = 8192
_SHORTEST_WHOLE = 1024


class Recording(NamedTuple):
    eeg: Float[np.ndarray, "time channels"]
    subject: int


def predict(
    model: Model, signals: Signals, variables: Variables, recordings: Sequence[Recording]
) -> list[Float[np.ndarray, " time"]]:
    """Each recording's envelope, from that recording alone. Overlapping windows are cross-faded."""
    needs = model.needs(signals)
    windows: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for index, recording in enumerate(recordings):
        length = _window_length(needs, len(recording.eeg))
        last = max(len(recording.eeg) - length, 0)
        windows[length] += [(index, start) for start in [*range(0, last, max(length // 2, 1)), last]]

    variables = jax.device_put(variables)
    sums = [np.zeros((2, len(recording.eeg))) for recording in recordings]
    for length, places in windows.items():
        size = max(_SAMPLES_AT_ONCE // length, 1)
        fade = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
        for first in range(0, len(places), size):
            eeg, subjects = np.zeros((size, length, signals.channels), np.float32), np.zeros(size, np.int32)
            for row, (index, start) in enumerate(places[first : first + size]):
                piece = recordings[index].eeg[start : start + length]
                eeg[row, : len(piece)], subjects[row] = piece, recordings[index].subject
            outputs = np.asarray(_apply(model, signals, variables, eeg, subjects))
            for output, (index, start) in zip(outputs, places[first : first + size], strict=False):
                covered = sums[index][:, start : start + length]
                covered += np.stack([fade * output, fade])[:, : covered.shape[1]]
    return [(faded / weight).astype(np.float32) for faded, weight in sums]


def _window_length(needs: Needs, samples: int) -> int:
    if needs.window is None:
        # Powers of two, so that few lengths are ever compiled.
        return max(1 << (samples - 1).bit_length(), _SHORTEST_WHOLE)
    return needs.window if needs.fixed_length else min(needs.window, samples)


@partial(jax.jit, static_argnums=(0, 1))
def _apply(
    model: Model,
    signals: Signals,
    variables: Variables,
    eeg: Float[Array, "batch time channels"],
    subject: Array,
) -> Float[Array, "batch time"]:
    no_speech = jax.numpy.zeros((*eeg.shape[:2], 0))
    inputs = model.inputs(signals, Batch(eeg, no_speech, subject))
    return jax.numpy.asarray(model.module(signals).apply(variables, eeg, train=False, **inputs))
