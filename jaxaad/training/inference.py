"""Running a model on recordings of any length. Cross-validation and saved decoders both come through here."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxaad.models.contract import Batch, Model, Needs, Network, Signals, Variables
from jaxaad.models.recipe import Training

Outputs = dict[str, Float[np.ndarray, " time"]]
"""The `"envelope"`, and the further outputs that the model declares."""

_SAMPLES_AT_ONCE = 8192
_SHORTEST_WHOLE = 1024


class Recording(NamedTuple):
    eeg: Float[np.ndarray, "time channels"]
    subject: int
    true_envelope: Float[np.ndarray, " time"] | None = None
    """For an oracle only."""


def predict(model: Model, signals: Signals, variables: Variables, recordings: Sequence[Recording]) -> list[Outputs]:
    """Each recording's outputs, from that recording alone. Overlapping windows are cross-faded."""
    needs = model.needs(signals)
    recipe = model.training if isinstance(model, Network) else Training()
    windows: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for index, recording in enumerate(recordings):
        length = _window_length(needs, len(recording.eeg))
        last, hop = max(len(recording.eeg) - length, 0), max(round(length * (1 - recipe.overlap)), 1)
        windows[length] += [(index, start) for start in [*range(0, last, hop), last]]

    variables, names = jax.device_put(variables), ("envelope", *needs.outputs)
    sums = [np.zeros((len(recording.eeg), len(names) + 1)) for recording in recordings]
    for length, places in windows.items():
        size = max(_SAMPLES_AT_ONCE // length, 1)
        fade = np.sin(np.pi * (np.arange(length) + 0.5) / length)[:, None] ** 2
        for first in range(0, len(places), size):
            chosen = places[first : first + size]
            batch = _batch(
                [(recordings[n], start) for n, start in chosen], size, length, recipe.eeg_shift(signals.rate)
            )
            for output, (index, start) in zip(
                np.asarray(_apply(model, signals, variables, batch)), chosen, strict=False
            ):
                covered = sums[index][start : start + length]
                covered += np.c_[fade * output, fade][: len(covered)]
    return [dict(zip(names, (own[:, :-1] / own[:, -1:]).T.astype(np.float32, order="C"), strict=True)) for own in sums]


def _window_length(needs: Needs, samples: int) -> int:
    if needs.window is None:
        # Powers of two, so that few lengths are ever compiled.
        return max(1 << (samples - 1).bit_length(), _SHORTEST_WHOLE)
    return needs.window if needs.fixed_length else min(needs.window, samples)


def _batch(windows: list[tuple[Recording, int]], size: int, length: int, eeg_shift: int) -> Batch:
    """Filled up with zeros, in time and in rows."""
    eeg = np.zeros((size, length, windows[0][0].eeg.shape[1]), np.float32)
    speech, subjects = np.zeros((size, length, 1), np.float32), np.zeros(size, np.int32)
    for row, (recording, start) in enumerate(windows):
        piece = recording.eeg[start + eeg_shift :][:length]
        eeg[row, : len(piece)], subjects[row] = piece, recording.subject
        if recording.true_envelope is not None:
            truth = recording.true_envelope[start:][:length]
            speech[row, : len(truth), 0] = truth
    return Batch(*jax.device_put((eeg, speech, subjects)))


@partial(jax.jit, static_argnums=(0, 1))
def _apply(model: Model, signals: Signals, variables: Variables, batch: Batch) -> Float[Array, "batch time outputs"]:
    (output, sown), _ = model.apply(signals, variables, batch)
    return jax.numpy.stack([output, *(sown[name] for name in model.needs(signals).outputs)], axis=-1)
