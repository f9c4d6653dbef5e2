"""Running a model on recordings of any length. Cross-validation and saved decoders both come through here."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxaad.models.contract import Batch, Model, Network, Signals, Variables
from jaxaad.models.matching import Outputs
from jaxaad.models.recipe import Training

_SAMPLES_AT_ONCE = 8192
_SHORTEST_WHOLE = 1024
_LINEAR_RECIPE = Training()


class ModelInput(NamedTuple):
    eeg: Float[np.ndarray, "time channels"]
    subject: int
    true_envelope: Float[np.ndarray, " time"] | None = None
    """For an oracle only."""


def predict(
    model: Model, signals: Signals, variables: Variables, recordings: Sequence[ModelInput], *, grid: bool = False
) -> list[Outputs]:
    """Each recording's outputs, from that recording alone. Overlapping windows are cross-faded.

    On a `grid`, windows lie where a live stream has them, which cannot know where the recording will end.
    """
    recipe = recipe_of(model)
    windows: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for index, recording in enumerate(recordings):
        length, starts = windows_of(model, signals, len(recording.eeg), grid=grid)
        windows[length] += [(index, start) for start in starts]

    variables, faded = jax.device_put(variables), [Crossfade(len(recording.eeg)) for recording in recordings]
    for length, places in windows.items():
        size = max(_SAMPLES_AT_ONCE // length, 1)
        for first in range(0, len(places), size):
            chosen = places[first : first + size]
            batch = batch_of(
                [(recordings[n], start) for n, start in chosen], size, length, recipe.eeg_shift(signals.rate)
            )
            outputs = jax.device_get(outputs_of(model, signals, variables, batch))
            for row, (index, start) in enumerate(chosen):
                faded[index].add(start, {name: output[row] for name, output in outputs.items()})
    return [crossfade.outputs() for crossfade in faded]


def recipe_of(model: Model) -> Training:
    return model.training if isinstance(model, Network) else _LINEAR_RECIPE


def hop_of(length: int, overlap: float) -> int:
    return max(round(length * (1 - overlap)), 1)


def window_starts(samples: int, length: int, overlap: float, *, grid: bool = False) -> list[int]:
    last, hop = max(samples - length, 0), hop_of(length, overlap)
    return list(range(0, samples, hop)) if grid else [*range(0, last, hop), last]


def fade(length: int) -> Float[np.ndarray, " length"]:
    return np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2


class Crossfade:
    """The mean of overlapping windows, in which each counts least at its ends."""

    def __init__(self, samples: int) -> None:
        self._weights = np.zeros(samples)
        self._sums: Outputs = {}

    def add(self, start: int, outputs: Outputs) -> None:
        for name, output in outputs.items():
            if name not in self._sums:
                self._sums[name] = np.zeros((len(self._weights), *output.shape[1:]))
            covered = self._sums[name][start : start + len(output)]
            weights = fade(len(output))[: len(covered)]
            covered += (output[: len(covered)].T * weights).T
        if outputs:
            self._weights[start : start + len(weights)] += weights

    def outputs(self) -> Outputs:
        return {name: (total.T / self._weights).T.astype(np.float32, order="C") for name, total in self._sums.items()}


def windows_of(model: Model, signals: Signals, samples: int, *, grid: bool) -> tuple[int, list[int]]:
    """The length of the windows in which a recording is decoded, and where they start."""
    needs = model.needs(signals)
    if needs.window is None:
        # Powers of two, so that few lengths are ever compiled.
        return max(1 << (samples - 1).bit_length(), _SHORTEST_WHOLE), [0]
    length = needs.window if needs.fixed_length or grid else min(needs.window, samples)
    return length, window_starts(samples, length, recipe_of(model).overlap, grid=grid)


def batch_of(windows: list[tuple[ModelInput, int]], size: int, length: int, eeg_shift: int) -> Batch:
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
def outputs_of(model: Model, signals: Signals, variables: Variables, batch: Batch) -> dict[str, Array]:
    (output, sown), _ = model.apply(signals, variables, batch)
    return {"envelope": output} | {name: sown[name] for name in model.needs(signals).outputs}
