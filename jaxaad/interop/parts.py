"""The training, validation or test data of a fold, as sources for a script."""

from collections.abc import Callable, Sequence
from typing import Any, SupportsIndex

import numpy as np
from jaxtyping import Float

from jaxaad._errors import InputError
from jaxaad.data.corpus import Corpus
from jaxaad.data.spans import Span, Spans
from jaxaad.splits.windows import WindowGrid, as_samples
from jaxaad.training.crops import subject_number
from jaxaad.training.inference import Crossfade, window_starts

_WINDOWS_AT_ONCE = 16
_OVERLAP = 0.5

Example = dict[str, Any]


class Source(Sequence[Example]):
    """Reads a window or a span when it is asked for. It holds no audio, so it is light to send to Grain's workers."""

    def __init__(
        self, corpus: Corpus, spans: WindowGrid | list[Span], subject_numbers: dict[int, int], label: str
    ) -> None:
        self._spans, self._subject_numbers, self._label = spans, subject_numbers, label
        self._signals = {index: (corpus[index].eeg, corpus[index].envelopes) for index in subject_numbers}
        self._talkers = max(trial.n_talkers for trial in corpus)

    def __len__(self) -> int:
        return len(self._spans)

    def __getitem__(self, index: SupportsIndex | slice) -> Any:
        if isinstance(index, slice):
            return [self[number] for number in range(len(self))[index]]
        trial, start, stop = self._spans[index]
        eeg, envelopes = self._signals[trial]
        # Copies, so that a script which changes them in place leaves the corpus as it was.
        talkers = np.zeros((stop - start, self._talkers), np.float32)
        talkers[:, : envelopes.shape[1]] = envelopes[start:stop]
        return {
            "eeg": np.array(eeg[start:stop], np.float32),
            "envelopes": talkers,
            "subject": np.int32(self._subject_numbers[trial]),
            "trial": np.int32(trial),
            "start_sample": np.int32(start),
        }

    def __repr__(self) -> str:
        # Grain compares this text when it restores a checkpoint.
        return f"Source({self._label})"


class Part:
    """The training, validation or test data of a fold. Made by `jaxaad.make_folds`."""

    def __init__(self, corpus: Corpus, spans: Spans, seen: frozenset[str], label: str) -> None:
        self._corpus, self._spans, self._label, self._rate = corpus, spans, label, corpus[0].rate
        self._subject_numbers = {
            span.trial: subject_number(corpus.subjects, seen, corpus[span.trial].subject) for span in spans
        }

    def windows(self, length_s: float, hop_s: float | None = None) -> Source:
        """Cut windows that lie wholly inside this part. What is left at the end of a span is not used.

        Args:
            length_s: Their length in seconds, rounded to whole samples.
            hop_s: Seconds from the start of one to that of the next. By default they are adjacent.

        Returns:
            A sequence that Grain takes as a source, and that reads from disk where the corpus is there. An item is a
            dict of `eeg`, `(time, channels)`; `envelopes`, `(time, talkers)` with the attended one first and zeros
            for a talker that the trial lacks; `subject`, a position in `folds.corpus.subjects`, or -1 for one who
            is not in the fold's `train`; `trial`, a position in `folds.corpus`; and `start_sample` in that trial.
        """
        length = as_samples(length_s, self._rate, "length_s", fewest=2)
        grid = WindowGrid(self._spans, length, length if hop_s is None else as_samples(hop_s, self._rate, "hop_s"))
        if not len(grid):
            longest_s = max(span.length for span in self._spans) / self._rate
            raise InputError(
                f"length_s is {length_s:g}, and the longest span of the {self._label} lasts {longest_s:.2f} s. "
                "Use shorter windows or fewer folds."
            )
        return Source(self._corpus, grid, self._subject_numbers, f"{self._label}: {grid!r}")

    def spans(self) -> Source:
        """Give each unbroken stretch of this part whole.

        Returns:
            A sequence of dicts like those of `windows`, but of unequal lengths. `jaxaad.score_predictions` takes
            an envelope for each one of a fold's `test`, in this order.
        """
        return Source(self._corpus, list(self._spans), self._subject_numbers, f"{self._label}: spans")

    def predict(self, function: Callable[[Example], Any], length_s: float) -> list[Float[np.ndarray, " _time"]]:
        """Decode every span as `jaxaad run` does: in windows that overlap by half, and are cross-faded.

        Args:
            function: From a dict of `eeg`, `(batch, time, channels)`, and `subject`, `(batch,)`, to envelopes,
                `(batch, time)`. It never sees the speech. Batches are filled up with zeros, and so is a span that
                is shorter than a window, so that `jax.jit` meets one shape.
            length_s: The windows' length in seconds.

        Returns:
            An envelope, `(time,)`, for each of `spans()`.
        """
        length = as_samples(length_s, self._rate, "length_s", fewest=2)
        spans = list(self._spans)
        crossfades = {span: Crossfade(span.length) for span in spans}
        windows = [(span, start) for span in spans for start in window_starts(span.length, length, _OVERLAP)]
        for first in range(0, len(windows), _WINDOWS_AT_ONCE):
            chosen = windows[first : first + _WINDOWS_AT_ONCE]
            batch = self._batch(chosen, length)
            envelopes = np.asarray(function(batch))
            if envelopes.shape != (_WINDOWS_AT_ONCE, length):
                raise InputError(
                    f"The function turns EEG of shape {batch['eeg'].shape} into shape {envelopes.shape}. "
                    "Make it return (batch, time)."
                )
            for (span, start), envelope in zip(chosen, envelopes, strict=False):
                crossfades[span].add(start, {"envelope": envelope})
        return [crossfades[span].outputs()["envelope"] for span in spans]

    def _batch(self, windows: list[tuple[Span, int]], length: int) -> Example:
        eeg = np.zeros((_WINDOWS_AT_ONCE, length, self._corpus.n_channels), np.float32)
        subjects = np.zeros(_WINDOWS_AT_ONCE, np.int32)
        for row, (span, offset) in enumerate(windows):
            start = span.start + offset
            window = Span(span.trial, start, min(start + length, span.stop))
            eeg[row, : window.length], subjects[row] = window.eeg(self._corpus), self._subject_numbers[span.trial]
        return {"eeg": eeg, "subject": subjects}

    def __repr__(self) -> str:
        return f"Part({self._label}, {self._spans.samples / self._rate:.1f} s)"
