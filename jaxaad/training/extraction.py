"""Running an extractor on a mixture of any length, a few windows at a time."""

from collections.abc import Iterator
from functools import partial

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxaad.data.deferred import Sound
from jaxaad.models.contract import Batch, Signals, Variables
from jaxaad.models.extractor import Extractor
from jaxaad.training.inference import Crossfade, ModelInput, batch_of, fade, window_starts

# Windows that merely touched would click.
_LEAST_OVERLAP = 0.25


def extract(
    model: Extractor, signals: Signals, variables: Variables, recording: ModelInput, mixture: Sound, further: Crossfade
) -> Iterator[Float[np.ndarray, " samples"]]:
    """The attended speech in consecutive pieces, at its level in the mixture. Other outputs are added to `further`."""
    length = signals.audio_samples(model.training.window(signals.rate))
    weights, pending, done = fade(length), np.zeros((2, 0)), 0
    shared = energy = 0.0
    for start, heard, speech in _windows(model, signals, variables, recording, mixture, further):
        first = min(signals.audio_samples(start), mixture.samples)
        if first > done:
            yield (pending[0, : first - done] / pending[1, : first - done]).astype(np.float32)
        pending, done = pending[:, first - done :], first
        # SI-SDR leaves level and sign free. The gain is fitted to the mixture over all windows so far: one window
        # alone would turn up the other talker whenever the attended one pauses.
        speech = (speech - speech.mean()) * heard.std()
        agreement = float(speech @ heard)
        shared, energy = shared + abs(agreement), energy + float(speech @ speech)
        gain = np.sign(agreement) * shared / energy if energy else 0.0
        weighted_and_weights = np.stack([gain * speech * weights, weights])
        pending = np.pad(pending, [(0, 0), (0, length - pending.shape[1])]) + weighted_and_weights
    rest = (pending[0] / pending[1])[: mixture.samples - done]
    yield np.pad(rest, (0, mixture.samples - done - len(rest))).astype(np.float32)


def _windows(
    model: Extractor, signals: Signals, variables: Variables, recording: ModelInput, mixture: Sound, further: Crossfade
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Each window's start in EEG samples, its mixture, and what the network made of it."""
    recipe, variables = model.training, jax.device_put(variables)
    window, size = recipe.window(signals.rate), max(recipe.batch_size // recipe.parts // 2, 1)
    length = signals.audio_samples(window)
    starts = window_starts(len(recording.eeg), window, max(recipe.overlap, _LEAST_OVERLAP))
    for n in range(0, len(starts), size):
        chosen = starts[n : n + size]
        heard = np.zeros((size, length), np.float32)
        for row, start in enumerate(chosen):
            first = min(signals.audio_samples(start), mixture.samples)
            piece = mixture.read(first, min(first + length, mixture.samples))
            heard[row, : len(piece)] = piece
        batch = batch_of([(recording, start) for start in chosen], size, window, recipe.eeg_shift(signals.rate))
        speech, outputs = jax.device_get(
            _apply(model, signals, variables, batch._replace(mixture=jax.device_put(heard)))
        )
        for row, start in enumerate(chosen):
            further.add(start, {name: output[row] for name, output in outputs.items()})
            yield start, heard[row].astype(float), speech[row].astype(float)


@partial(jax.jit, static_argnums=(0, 1))
def _apply(model: Extractor, signals: Signals, variables: Variables, batch: Batch) -> tuple[Array, dict[str, Array]]:
    (output, sown), _ = model.apply(signals, variables, batch)
    return output, {name: sown[name] for name in model.needs(signals).outputs}
