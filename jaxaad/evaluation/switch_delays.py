"""How soon the attention tracker follows a switch in held-out data."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxaad.data.corpus import Corpus
from jaxaad.data.model_inputs import speech_of
from jaxaad.data.spans import Span
from jaxaad.data.trial import Trial
from jaxaad.decoders import tracking
from jaxaad.models.matching import Match, Speech

COLUMNS = {"n_switches": "sum", "switch_delay_s": "median", "tracker_accuracy": "mean"}
"""With how each is summarised over subjects."""

_STAYS_RIGHT_S = 2.0
# The tracker needs some time to settle before a switch, and to follow it afterwards.
_MARGIN_S = 4.0


class _Course(NamedTuple):
    """A span as the tracker meets it, with the talkers in a fixed order."""

    match: Match
    attended: Int[np.ndarray, " time"]
    usable: Bool[np.ndarray, " time"]


class _HeldOut(NamedTuple):
    """`pieces` have the attended talker first, for calibrating. Only a span with a switch has a `course`."""

    pieces: list[Match]
    course: _Course | None


def has_switches(trial: Trial) -> bool:
    return bool(trial.switches_s) and trial.n_talkers > 1


class SwitchDelays:
    def __init__(self, corpus: Corpus) -> None:
        self._corpus, self._rate = corpus, corpus[0].rate
        self._spans: dict[str, dict[Span, _HeldOut]] = {trial.subject: {} for trial in corpus if has_switches(trial)}

    def add(self, span: Span, pieces: Sequence[Span], match: Match, match_to: Callable[[Speech], Match]) -> None:
        """`match_to` matches the span's outputs to other speech. A model that filters it must not see a switch."""
        trial, course = self._corpus[span.trial], None
        if trial.subject not in self._spans:
            return
        parts = [(piece.start - span.start, piece.stop - span.start) for piece in pieces]
        switches = np.round(np.array(trial.switches_s) * self._rate)
        attended = np.searchsorted(switches, np.arange(span.start, span.stop), "right") % trial.n_talkers
        if np.ptp(attended):
            usable = np.zeros(span.length, bool)
            for start, stop in parts:
                usable[start:stop] = True
            course = _Course(match_to(_in_starting_order(speech_of(self._corpus, span), attended)), attended, usable)
        self._spans[trial.subject][span] = _HeldOut([match.during(*part) for part in parts], course)

    def of_subject(self, subject: str) -> dict[str, float]:
        """The spans are dealt into two halves, and each half is tracked with the calibration from the other."""
        spans = [held_out for _, held_out in sorted(self._spans.get(subject, {}).items())]
        delays: list[float] = []
        right: list[bool] = []
        for tracked, others in [(spans[::2], spans[1::2]), (spans[1::2], spans[::2])]:
            courses = [held_out.course for held_out in tracked if held_out.course is not None]
            if not (courses and others):
                continue
            calibration = tracking.calibrate((piece for held_out in others for piece in held_out.pieces), self._rate)
            for match, attended, usable in courses:
                if not np.isfinite(match.brain).all():
                    continue
                tracker = tracking.Tracker(match.speech.shape[2], calibration, self._rate)
                decided = tracker.follow(match, usable)["attended"]
                hop = tracking.hop(self._rate)
                ends = hop * np.arange(1, len(decided) + 1) - 1
                is_right = decided.to_numpy() - 1 == attended[ends]
                delays += switch_delays(is_right, attended[ends], usable[ends], hop / self._rate)
                right += is_right[usable[ends]].tolist()
        return {
            "n_switches": len(delays),
            "switch_delay_s": float(np.median(delays)) if delays else np.nan,
            "tracker_accuracy": float(np.mean(right)) if right else np.nan,
        }


def switch_delays(
    is_right: Bool[np.ndarray, " hops"],
    attended: Int[np.ndarray, " hops"],
    usable: Bool[np.ndarray, " hops"],
    hop_s: float,
) -> list[float]:
    """Seconds from each switch until the decision is right and stays so. If it never does, until the next switch.

    A switch is left out if it lies near the span's edge, or if time is excluded before it has been followed.
    """
    switches = np.flatnonzero(np.diff(attended)) + 1
    stay, margin, delays = round(_STAYS_RIGHT_S / hop_s), round(_MARGIN_S / hop_s), []
    for switch, end in zip(switches, [*switches[1:], len(attended)], strict=False):
        after = is_right[switch:end]
        waited = next((hops for hops in range(len(after)) if after[hops : hops + stay].all()), len(after))
        if margin <= switch <= len(attended) - margin and usable[switch : switch + waited + 1].all():
            delays.append(waited * hop_s)
    return delays


def _in_starting_order(speech: Speech, attended: Int[np.ndarray, " time"]) -> Speech:
    """In `speech` the first talker is always the attended one."""

    def restored(signal: np.ndarray) -> np.ndarray:
        ordered = signal.copy()
        for talker in np.unique(attended):
            ordered[attended == talker] = np.roll(signal[attended == talker], talker, axis=-1)
        return ordered

    return Speech(
        restored(speech.envelopes),
        None if speech.bands is None else restored(speech.bands),
        {name: restored(values) for name, values in speech.predictors.items()},
    )
