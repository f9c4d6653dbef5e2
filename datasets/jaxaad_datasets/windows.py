"""A data set's windows, cut from its built trials."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from jaxaad._errors import InputError
from jaxaad.data.corpus import Corpus
from jaxaad.data.spans import Span, Spans
from jaxaad.data.trial import Trial
from jaxaad.io import built_datasets
from jaxaad.preprocessing.trials import preprocess_corpus
from jaxaad.splits.windows import WindowGrid, fold_numbers
from jaxaad_datasets.configs import Windowing

# The fold of the windows in an official validation or test split.
_HELD_OUT = 0


class Windows:
    """All have the same shapes. A talker or audio that only some trials have is zeros in the others."""

    def __init__(self, trials_folder: Path, windowing: Windowing, splits: Sequence[str]) -> None:
        trials = built_datasets.built_trials(trials_folder)
        corpus = self._corpus = preprocess_corpus(Corpus(trials), windowing.preprocess)
        usable = Spans.whole(corpus) - Spans.excluded(corpus)
        self._grids = {}
        for split in splits:
            spans = Spans(
                span for span in usable if len(splits) == 1 or corpus[span.trial].conditions["split"] == split
            )
            self._grids[split] = WindowGrid(spans, windowing.length, windowing.hop(split))
            if not len(self._grids[split]):
                longest_s = max((span.length for span in spans), default=0) / corpus[0].rate
                raise InputError(
                    f"The windows last {windowing.length_s:g} s, and the longest usable stretch of the split {split} "
                    f"{longest_s:.2f} s. The trials are built. For windows too, give a shorter length."
                )
        self._folds = fold_numbers(corpus, self._grids["train"])
        self.n_folds, self.n_left_out = max(self._folds.values()), len(self._grids["train"]) - len(self._folds)

        talkers = max(trial.n_talkers for trial in corpus)
        self._audio_rate = min(windowing.audio_rate, max(round(trial.audio_rate or 0) for trial in corpus))
        audio_samples = round(windowing.length * self._audio_rate / corpus[0].rate)
        self.shapes = {
            "eeg": (windowing.length, corpus.n_channels),
            "envelopes": (windowing.length, talkers),
            "audio": (audio_samples, talkers) if self._audio_rate else (1, 1),
        }

    def examples(self, split: str) -> Iterator[dict[str, Any]]:
        kept = (window for window in self._grids[split] if split != "train" or window in self._folds)
        for index, windows in groupby(kept, lambda window: window.trial):
            yield from self._of_trial(self._corpus[index], windows)

    def _of_trial(self, trial: Trial, windows: Iterator[Span]) -> Iterator[dict[str, Any]]:
        audio_rate = self._audio_rate if trial.sounds else 0
        audio, gain = built_datasets.quantised_audio(trial, audio_rate)
        eeg = np.asarray(trial.eeg)
        labels = {
            "subject": trial.subject,
            "subject_number": self._corpus.subjects.index(trial.subject),
            "trial": trial.trial,
            "simulated": trial.simulated,
            "rate": trial.rate,
            "audio_gain": gain,
            "audio_rate": audio_rate,
        }
        for window in windows:
            yield labels | {
                "eeg": eeg[window.start : window.stop],
                "envelopes": _fitted(trial.envelopes[window.start :], self.shapes["envelopes"]),
                "audio": _fitted(audio[round(window.start * audio_rate / trial.rate) :], self.shapes["audio"]),
                "start_sample": window.start,
                "fold": self._folds.get(window, _HELD_OUT),
            }


def _fitted(signal: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Cut, or filled up with zeros."""
    rows = signal[: shape[0]]
    return np.pad(rows, [(0, shape[0] - len(rows)), (0, shape[1] - rows.shape[1])])
