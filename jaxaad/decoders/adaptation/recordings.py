"""Unlabelled recordings in windows, of which the usable ones are divided into parts that are held out in turn."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxaad._progress import silent
from jaxaad.data.corpus import Corpus
from jaxaad.data.spans import Spans
from jaxaad.data.trial import Trial
from jaxaad.decoders import tracking
from jaxaad.decoders.adaptation.labels import Evidence, Labels, infer_labels
from jaxaad.decoders.runtime import DecoderRuntime
from jaxaad.linear.closed_form import ClosedForm
from jaxaad.models.contract import UNSEEN, Variables
from jaxaad.models.matching import Match, Speech
from jaxaad.signal.silence import silent_windows
from jaxaad.splits.folds import Fold, Holdout
from jaxaad.training import inference

HOPS_IN_A_WINDOW = 4
_PARTS = 3
_UNUSABLE = -1


class Unlabelled(NamedTuple):
    """One recording's preprocessed signals, which have one length."""

    eeg: Float[np.ndarray, "time channels"]
    talkers: Float[np.ndarray, "time talkers"]
    usable: Bool[np.ndarray, " time"]


def window_of(rate: float) -> int:
    return HOPS_IN_A_WINDOW * tracking.hop(rate)


def usable_windows(recording: Unlabelled, rate: float) -> Bool[np.ndarray, " windows"]:
    """Those that have speech, and no excluded time."""
    window = window_of(rate)
    speaking = ~silent_windows(recording.talkers, window, recording.talkers.std(axis=0))
    return speaking & recording.usable[: len(speaking) * window].reshape(-1, window).all(axis=1)


class Recordings:
    """What a decoder's model makes of them. `seconds` is their usable time."""

    def __init__(self, decoder: DecoderRuntime, recordings: Sequence[Unlabelled]) -> None:
        self._decoder, self._window = decoder, window_of(decoder.rate)
        self._window_s = self._window / decoder.rate
        by_recording = [usable_windows(recording, decoder.rate) for recording in recordings]
        self._recordings = [
            Unlabelled(*(signal[: len(usable) * self._window] for signal in recording))
            for recording, usable in zip(recordings, by_recording, strict=True)
        ]
        usable, ends = np.concatenate(by_recording), np.cumsum([len(each) for each in by_recording])
        count, earlier = int(usable.sum()), np.cumsum(usable) - 1
        self._parts = np.split(np.where(usable, earlier * _PARTS // count, _UNUSABLE), ends[:-1])
        self.seconds = count * self._window_s

    def matches(self, variables: Variables) -> list[Match]:
        model, signals = self._decoder.model, self._decoder.signals
        inputs = [inference.ModelInput(recording.eeg, UNSEEN) for recording in self._recordings]
        return [
            model.match(signals, variables, outputs, Speech(recording.talkers))
            for outputs, recording in zip(
                inference.predict(model, signals, variables, inputs), self._recordings, strict=True
            )
        ]

    def held_out(self, by_part: Sequence[Sequence[Match]]) -> list[Match]:
        """Each part from the matches that are in its place."""
        joined = []
        for parts, matches in zip(self._parts, zip(*by_part, strict=True), strict=True):
            part = self._by_sample(np.maximum(parts, 0))
            samples = np.arange(len(part))
            brain, speech = np.stack([match.brain for match in matches]), np.stack([match.speech for match in matches])
            joined.append(matches[0]._replace(brain=brain[part, samples], speech=speech[part, samples]))
        return joined

    def spread(self, matches: Sequence[Match]) -> Float[np.ndarray, " components"]:
        """The standard deviations of a decoder's outputs."""
        usable = [
            match.brain[self._by_sample(parts != _UNUSABLE)] for match, parts in zip(matches, self._parts, strict=True)
        ]
        return np.asarray(np.concatenate(usable).std(axis=0, dtype=float))

    def labels(self, matches: Sequence[Match]) -> Labels:
        return infer_labels(list(map(self._evidence, matches, self._parts)), self._window_s)

    def fit(self, labels: Labels) -> Variables:
        return self._fits(labels, [self._fold(range(_PARTS))])[0]

    def fits_without_each_part(self, labels: Labels) -> list[Variables]:
        return self._fits(labels, [self._fold(set(range(_PARTS)) - {part}) for part in range(_PARTS)])

    def _fits(self, labels: Labels, folds: Sequence[Fold]) -> list[Variables]:
        """The target is the envelope that is expected under the labels, so an unsure label does little harm."""
        model, rate, names = self._decoder.model, self._decoder.rate, self._decoder.description.channels
        assert isinstance(model, ClosedForm)
        trials = []
        for number, (eeg, talkers, _) in enumerate(self._recordings):
            target = (self._by_sample(labels.probabilities[number]) * talkers).sum(axis=1, keepdims=True)
            trials.append(Trial(subject="S1", trial=str(number), eeg=eeg, rate=rate, talkers=target, channels=names))
        return [fit.variables for fit in model.fit(Corpus(trials), folds, silent)]

    def _evidence(self, match: Match, parts: Int[np.ndarray, " windows"]) -> Evidence:
        usable, talkers = parts != _UNUSABLE, match.speech.shape[2]
        hops = itertools.compress(tracking.hops(match, self._decoder.rate), np.repeat(usable, HOPS_IN_A_WINDOW))
        by_hop = tracking.evidence_of(hops, self._decoder.description.calibration.emphasis)
        values = np.zeros((len(usable), talkers))
        values[usable] = by_hop.reshape(-1, HOPS_IN_A_WINDOW, talkers).sum(axis=1)
        return Evidence(values, usable)

    def _fold(self, parts: Iterable[int]) -> Fold:
        by_part = list(map(self._spans, parts))
        train = Spans(itertools.chain(*by_part))
        return Fold(None, 1, train, Spans(), tuple(Holdout(train - spans, spans) for spans in by_part))

    def _spans(self, part: int) -> Spans:
        return Spans(
            (trial, start, start + self._window)
            for trial, parts in enumerate(self._parts)
            for start in (np.flatnonzero(parts == part) * self._window).tolist()
        )

    def _by_sample(self, by_window: np.ndarray) -> np.ndarray:
        return np.repeat(by_window, self._window, axis=0)
