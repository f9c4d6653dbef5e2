"""Where training gets its windows: from the device if the corpus is in memory, or streamed from disk.

Both give the same windows, so results do not depend on which is used.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxaad.data.corpus import Corpus
from jaxaad.models.recipe import Training
from jaxaad.training.crops import Crops, Tape, trial_starts
from jaxaad.training.job import Job

_BATCHES_AHEAD = 4

Pieces = list[tuple[np.ndarray, np.ndarray]]


class Feed(ABC):
    def __init__(self, corpus: Corpus, recipe: Training) -> None:
        self._corpus = corpus
        self._window, self._shift = recipe.window(corpus[0].rate), recipe.eeg_shift(corpus[0].rate)
        self.talkers = max(trial.n_talkers for trial in corpus)

    @abstractmethod
    def stage(self, crops: Crops) -> Any:
        """Whatever can be done for one batch ahead of its step."""

    @abstractmethod
    def together(self, staged: list[Any]) -> tuple[Tape, Crops]:
        """A tape that holds several batches, and where they lie on it, with the batches as the first axis."""

    def stream(self, job: Job) -> Iterator[Any]:
        return (self.stage(job.crops_at(step)) for step in range(job.most_steps))

    def alone(self, crops: Crops) -> tuple[Tape, Crops]:
        tape, stacked = self.together([self.stage(crops)])
        return tape, Crops(*(field[0] for field in stacked))


class Resident(Feed):
    def __init__(self, corpus: Corpus, recipe: Training) -> None:
        super().__init__(corpus, recipe)
        room_to_shift = np.zeros((self._shift, corpus.n_channels), np.float32), np.zeros((self._shift, 1), np.float32)
        self._tape = Tape.of([*((np.asarray(t.eeg), t.envelopes) for t in corpus), room_to_shift], self.talkers)

    def stage(self, crops: Crops) -> Crops:
        return crops

    def together(self, staged: list[Crops]) -> tuple[Tape, Crops]:
        return self._tape, Crops(*np.stack(staged, axis=1).astype(np.int32))


class Streamed(Feed):
    def __init__(self, corpus: Corpus, recipe: Training) -> None:
        super().__init__(corpus, recipe)
        self._starts = trial_starts(corpus)

    def stream(self, job: Job) -> Iterator[tuple[Pieces, Crops]]:
        import grain

        batches = grain.MapDataset.range(job.most_steps).map(job.crops_at).map(self.stage)
        return iter(batches.to_iter_dataset(grain.ReadOptions(num_threads=1, prefetch_buffer_size=_BATCHES_AHEAD)))

    def stage(self, crops: Crops) -> tuple[Pieces, Crops]:
        length, pieces = self._window + self._shift, []
        for start, index in zip(crops.start, np.searchsorted(self._starts, crops.start, side="right") - 1, strict=True):
            trial, first = self._corpus[index], start - self._starts[index]
            eeg, speech = trial.eeg[first : first + length], trial.envelopes[first : first + length]
            short = [(0, length - len(eeg)), (0, 0)]
            pieces.append((np.pad(eeg, short), np.pad(speech, short)) if len(eeg) < length else (eeg, speech))
        return pieces, crops

    def together(self, staged: list[tuple[Pieces, Crops]]) -> tuple[Tape, Crops]:
        start, limit, subject = np.stack([crops for _, crops in staged], axis=1)
        moved = np.arange(start.size).reshape(start.shape) * (self._window + self._shift)
        tape = Tape.of([piece for pieces, _ in staged for piece in pieces], self.talkers)
        return tape, Crops(*np.array([moved, moved + limit - start, subject], np.int32))


def feed_for(corpus: Corpus, recipe: Training) -> Feed:
    return (Streamed if corpus.on_disk else Resident)(corpus, recipe)
