"""Windows of a preprocessed corpus, picked on the host and gathered on the device."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxaad.data.corpus import Corpus
from jaxaad.data.spans import Spans
from jaxaad.models.contract import UNSEEN, Batch


class Crops(NamedTuple):
    """Where windows start on the trials laid end to end, where their spans stop, and the numbers of their subjects."""

    start: Int[np.ndarray, "*shape"]
    limit: Int[np.ndarray, "*shape"]
    subject: Int[np.ndarray, "*shape"]


class DeviceSignals(NamedTuple):
    """Signals end to end, on the device. Trials with fewer talkers than others have columns of zeros."""

    eeg: Float[Array, "time channels"]
    talkers: Float[Array, "time talkers"]
    sources: Float[Array, "crops samples talkers"] | None = None
    """For extractors, whose signals are nothing but crops of one length: the audio of each."""

    @classmethod
    def of(cls, pieces: Sequence[tuple[np.ndarray, np.ndarray]], talkers: int) -> "DeviceSignals":
        """From pieces of EEG and envelopes of equal lengths."""
        speech = [np.pad(envelopes, [(0, 0), (0, talkers - envelopes.shape[1])]) for _, envelopes in pieces]
        return cls(*jax.device_put((np.concatenate([eeg for eeg, _ in pieces]), np.concatenate(speech))))

    def gather(self, crops: Crops, window: int, eeg_shift: int) -> Batch:
        """Shifted EEG that would come from beyond its span is zero."""
        cut = jax.vmap(lambda rows, start: jax.lax.dynamic_slice_in_dim(rows, start, window), (None, 0))
        start = jnp.asarray(crops.start)
        eeg = cut(self.eeg, start + eeg_shift)
        if eeg_shift:
            inside = jnp.arange(window)[None] < (crops.limit - start - eeg_shift)[:, None]
            eeg *= inside[..., None]
        batch = Batch(eeg, cut(self.talkers, start), jnp.asarray(crops.subject))
        if self.sources is None:
            return batch
        sources = self.sources[start // (window + eeg_shift)]
        return batch._replace(sources=sources, mixture=sources.sum(axis=-1))


def trial_starts(corpus: Corpus) -> Int[np.ndarray, " trials_and_end"]:
    return np.cumsum([0, *(len(trial.eeg) for trial in corpus)])


def subject_number(subjects: tuple[str, ...], seen: frozenset[str], subject: str | None) -> int:
    return subjects.index(subject) if subject in seen else UNSEEN


class Cropper:
    """Windows that lie wholly inside `spans`. Spans shorter than a window are passed over."""

    def __init__(self, corpus: Corpus, spans: Spans, window: int, seen: frozenset[str], hop: int = 1) -> None:
        spans = spans.at_least(window)
        starts = trial_starts(corpus)
        self._window, self._hop = window, hop
        self._starts = np.array([starts[span.trial] + span.start for span in spans])
        self._room = np.array([span.length - window + 1 for span in spans])
        self._subjects = np.array([subject_number(corpus.subjects, seen, corpus[s.trial].subject) for s in spans])
        self.samples = spans.samples

    def random(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Crops:
        """Every window that starts a whole number of hops into its span is equally likely."""
        windows_per_span = -(-self._room // self._hop)
        ends = np.cumsum(windows_per_span)
        draws = rng.integers(ends[-1], size=shape)
        span = np.searchsorted(ends, draws, side="right")
        hops_into_span = draws - (ends - windows_per_span)[span]
        return self._crops(span, hops_into_span * self._hop)

    def covering(self) -> Crops:
        """The fewest evenly spaced windows that cover each span."""
        counts = [1 + math.ceil((room - 1) / self._window) for room in self._room]
        offsets = [np.linspace(0, room - 1, count, dtype=int) for room, count in zip(self._room, counts, strict=True)]
        span = np.repeat(np.arange(len(counts)), np.array(counts, int))
        return self._crops(span, np.concatenate([np.zeros(0, int), *offsets]))

    def _crops(self, span: np.ndarray, offset: np.ndarray) -> Crops:
        limits = self._starts + self._room + self._window - 1
        return Crops(*np.array([self._starts[span] + offset, limits[span], self._subjects[span]], np.int64))
