"""Where training gets its windows: from the device if the corpus is in memory, or streamed from disk.

Both give the same windows, so results do not depend on which is used.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxaad.data.corpus import Corpus
from jaxaad.data.model_inputs import signals_of
from jaxaad.data.trial import Trial
from jaxaad.models.contract import Network
from jaxaad.models.extractor import Extractor
from jaxaad.models.recipe import Training
from jaxaad.preprocessing.mixtures import sources
from jaxaad.training.crops import Crops, DeviceSignals, trial_starts
from jaxaad.training.fold_training import FoldTraining

_BATCHES_AHEAD = 4

Pieces = list[tuple[np.ndarray, np.ndarray]]
"""The EEG and the envelopes of each crop."""


class BatchLoader(ABC):
    """Turns the positions of crops into signals on the device."""

    def __init__(self, corpus: Corpus, recipe: Training) -> None:
        self._corpus = corpus
        self._window, self._shift = recipe.window(corpus[0].rate), recipe.eeg_shift(corpus[0].rate)
        self.talkers = max(trial.n_talkers for trial in corpus)

    @abstractmethod
    def stage(self, crops: Crops) -> Any:
        """Whatever can be done for one batch ahead of its step."""

    @abstractmethod
    def together(self, staged: list[Any]) -> tuple[DeviceSignals, Crops]:
        """Signals that hold several batches, and where the crops lie in them, with the batches as the first axis."""

    def stream(self, training: FoldTraining, rows: slice) -> Iterator[Any]:
        return (self.stage(training.crops_at(step, rows)) for step in training.steps_left)

    def alone(self, crops: Crops) -> tuple[DeviceSignals, Crops]:
        """`together` for a single batch, without the first axis."""
        buffer, stacked = self.together([self.stage(crops)])
        return buffer, Crops(*(field[0] for field in stacked))


class InMemoryLoader(BatchLoader):
    """The whole corpus is copied to the device once."""

    def __init__(self, corpus: Corpus, recipe: Training) -> None:
        super().__init__(corpus, recipe)
        room_to_shift = np.zeros((self._shift, corpus.n_channels), np.float32), np.zeros((self._shift, 1), np.float32)
        trials = [(np.asarray(trial.eeg), trial.envelopes) for trial in corpus]
        self._buffer = DeviceSignals.of([*trials, room_to_shift], self.talkers)

    def stage(self, crops: Crops) -> Crops:
        return crops

    def together(self, staged: list[Crops]) -> tuple[DeviceSignals, Crops]:
        return self._buffer, Crops(*np.stack(staged, axis=1).astype(np.int32))


class DiskLoader(BatchLoader):
    """Each batch is read from disk, a few steps ahead."""

    def __init__(self, corpus: Corpus, recipe: Training) -> None:
        super().__init__(corpus, recipe)
        self._starts = trial_starts(corpus)

    def stream(self, training: FoldTraining, rows: slice) -> Iterator[Any]:
        import grain

        batches = grain.MapDataset.source(training.steps_left).map(
            lambda step: self.stage(training.crops_at(step, rows))
        )
        return iter(batches.to_iter_dataset(grain.ReadOptions(num_threads=1, prefetch_buffer_size=_BATCHES_AHEAD)))

    def stage(self, crops: Crops) -> tuple[Pieces, Crops]:
        length, pieces = self._window + self._shift, []
        for trial, first in self._places(crops):
            eeg, envelopes = trial.eeg[first : first + length], trial.envelopes[first : first + length]
            short = [(0, length - len(eeg)), (0, 0)]
            pieces.append((np.pad(eeg, short), np.pad(envelopes, short)) if len(eeg) < length else (eeg, envelopes))
        return pieces, crops

    def _places(self, crops: Crops) -> list[tuple[Trial, int]]:
        trials = np.searchsorted(self._starts, crops.start, side="right") - 1
        return [(self._corpus[n], int(start - self._starts[n])) for n, start in zip(trials, crops.start, strict=True)]

    def together(self, staged: list[tuple[Pieces, Crops]]) -> tuple[DeviceSignals, Crops]:
        start, limit, subject = np.stack([crops for _, crops in staged], axis=1)
        new_start = np.arange(start.size).reshape(start.shape) * (self._window + self._shift)
        buffer = DeviceSignals.of([piece for pieces, _ in staged for piece in pieces], self.talkers)
        return buffer, Crops(*np.array([new_start, new_start + limit - start, subject], np.int32))


class Mixed(DiskLoader):
    """Also reads each crop's audio, for an extractor."""

    def stage(self, crops: Crops) -> tuple[Pieces, Crops, np.ndarray]:  # type: ignore[override]
        samples = signals_of(self._corpus).audio_samples(self._window)
        audio = np.zeros((len(crops.start), samples, self.talkers), np.float32)
        for row, (trial, first) in enumerate(self._places(crops)):
            audio[row, :, : trial.n_talkers] = sources(trial, first, samples)
        return *super().stage(crops), audio

    def together(self, staged: list[Any]) -> tuple[DeviceSignals, Crops]:
        buffer, stacked = super().together([(pieces, crops) for pieces, crops, _ in staged])
        audio = np.concatenate([audio for _, _, audio in staged])
        return buffer._replace(sources=jax.device_put(audio)), stacked


def loader_for(corpus: Corpus, model: Network) -> BatchLoader:
    kind = Mixed if isinstance(model, Extractor) else DiskLoader if corpus.on_disk else InMemoryLoader
    return kind(corpus, model.training)
