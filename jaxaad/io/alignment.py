"""Finding a trial in a recording by its onset, its triggers, or the pulses that were played with it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxaad._errors import InputError, counted
from jaxaad.data import checks
from jaxaad.io.placement import (
    Placement,
    closed,
    place,
    place_whole,
    sample_of_onset,
    shifted,
    time_zero,
    unknown_cuts,
)
from jaxaad.io.pulses import leading_pulses, starts_late
from jaxaad.io.recording import Recording
from jaxaad.io.stimuli import Talker, extent
from jaxaad.io.triggers import TriggerIndex

# Clocks differ by tens of parts in a million. More than this, beyond a trigger's jitter, is a wrong trigger.
_MOST_DRIFT, _USUAL_DRIFT, _TRIGGER_JITTER_S = 1e-3, 1e-4, 0.02


class _PulseClock(NamedTuple):
    """The sample at which the stimulus starts, the EEG's rate by its clock, and how far into it that is known."""

    start: int
    rate: float
    notes: tuple[str, ...]
    followed_s: float = math.inf


@dataclass(frozen=True)
class Alignment:
    """What a manifest's row says of where its trial lies. It is number `turn` of the `turns` that share a trigger."""

    recording: Recording
    rate: float
    speech_s: float
    onset: float | None = None
    duration: float | None = None
    trigger: str = ""
    trigger_number: float | None = None
    end_trigger: str = ""
    pulses: Talker | None = None
    turn: int = 1
    turns: int = 1
    mask: int = 0
    name: str = "the recording"

    def placement(self) -> Placement:
        """Without a duration, a trial that is cut from a recording lasts as long as its speech."""
        is_cut_out = self.trigger or self.end_trigger or self.pulses or (self.onset, self.duration) != (None, None)
        if not is_cut_out and len(self.recording.zeros) <= 1:
            return place_whole(self.recording, self.rate, self.speech_s)
        recording, measured, seconds = self.recording, None, self.duration or self.speech_s
        kept_s = seconds
        if self.pulses is not None:
            recording, (start, measured, notes, followed_s) = self._by_pulses(self.pulses)
            kept_s = min(seconds, followed_s)
        else:
            start, notes = self._start()
        if self.end_trigger:
            recording, measured, more_notes = self._by_end_trigger(recording, start)
            notes += more_notes
        placement = place(recording, self.rate, start, kept_s, measured).noting(*notes)
        return placement._replace(kept_s=placement.kept_s or kept_s) if kept_s < seconds else placement

    @property
    def _triggers(self) -> TriggerIndex:
        return self.recording.triggers(self.rate, self.mask)

    def _start(self) -> tuple[int, tuple[str, ...]]:
        recording, epochs = self.recording, len(self.recording.zeros)
        if self.trigger:
            anchor = self._occurrence()
            notes = late_trigger_notes(recording, self.rate, self._triggers, anchor)
        elif self.onset is not None and not recording.is_epoched:
            return sample_of_onset(recording, self.rate, self.onset)
        elif epochs > 1 and epochs != self.turns:
            raise InputError(
                f"{self.name} holds {epochs} epochs, and {counted(self.turns, 'row')} of the manifest would take them "
                "in turn. Say which epoch each row means, as in file#3, counting from 1."
            )
        elif self.turns > 1 and not recording.is_epoched:
            raise InputError(
                f"{self.turns} rows are cut from {self.name}, and this one has no start. Give it a trigger, or "
                "an onset, which is 0 for the beginning."
            )
        else:
            anchor, notes = time_zero(recording, self.rate, self.speech_s, min(self.turn, max(epochs, 1)))
        return shifted(recording, self.rate, anchor, self.onset or 0), notes

    def _occurrence(self) -> int:
        number = self.trigger_number
        samples = self._triggers.marked(self.trigger, self.turns if number is None else None)
        # An epoch may reach the next one's trigger.
        if self.recording.is_epoched:
            samples = sorted(self.recording.samples_near_zero.intersection(samples)) or samples
        if number is None and len(samples) == 1 and self.onset is not None:
            return samples[0]
        if number is None and len(samples) == self.turns:
            return samples[self.turn - 1]
        if number is None or number not in range(1, len(samples) + 1):
            wanted = f"{self.turns} rows use it" if number is None else f"trigger_number is {number:g}"
            cut_out = " A cut may have taken a trigger with it." * bool(
                self.recording.cuts and len(samples) < self.turns
            )
            raise InputError(
                f"the trigger {self.trigger} occurs {len(samples)} times, and {wanted}. It is "
                f"{self._triggers.times(samples)}.{cut_out} Say which one starts each trial in a column "
                f"trigger_number, counting from 1.{self._triggers.mask_hint()}"
            )
        return samples[int(number) - 1]

    def _by_end_trigger(self, recording: Recording, start: int) -> tuple[Recording, float | None, tuple[str, ...]]:
        """The rate by the sound card's clock. Across a cut, the trigger can only show that nothing is missing."""
        later = [sample for sample in self._triggers.marked(self.end_trigger) if sample > start]
        expected = start + round(self.speech_s * self.rate)
        on_time = bool(later) and self._agree(later[0] - start, self.speech_s, _USUAL_DRIFT)
        cuts = [cut for _, cut in unknown_cuts(recording, start, expected)]
        if cuts and on_time:
            note = "end_trigger comes on time, so nothing is missing at the cuts before it"
            return closed(recording, cuts), (later[0] - start) / self.speech_s, (note,)
        if not on_time and (cuts or _is_missing(recording, expected)):
            return recording, None, ("a cut keeps end_trigger from telling the drift of the clocks",)
        if not later:
            raise InputError(f"no end_trigger {self.end_trigger} follows {start / self.rate:g} s. Remove it.")
        return recording, self._measured_rate(later[0] - start, self.speech_s, "end_trigger"), ()

    def _by_pulses(self, pulses: Talker) -> tuple[Recording, _PulseClock]:
        """Where the stimulus starts and how fast it runs, from pulses that were played with it and recorded."""
        samples, pulse_rate = extent(pulses)
        values, recording = pulses.read(0, samples).ravel(), self.recording
        played = np.flatnonzero(np.diff(1 * (values > values.max() / 2), prepend=0) == 1) / pulse_rate
        numbered = (event.sample for event in self._triggers.events if event.code.isdigit())
        heard = np.array(self._triggers.marked(self.trigger) if self.trigger else list(numbered), int)
        # A recording may open with a false pulse, and stop before the last one.
        heard = heard[1:] if len(heard) > 1 and heard[0] == 0 and len(heard) != len(played) else heard
        if not (len(heard) and len(played)):
            return recording, self._pulse_clock(heard, played)
        # A pulse that began in a gap is lost, or seen late.
        due = heard[0] + np.round((played - played[0]) * self.rate).astype(int)
        played = played[[not _is_missing(recording, sample) for sample in due.tolist()]]
        heard = heard[[not _is_missing(recording, sample) for sample in heard.tolist()]]
        cuts = unknown_cuts(recording, heard[0], heard[-1] + 1) if len(heard) else []
        if not cuts:
            return recording, self._pulse_clock(heard, played)
        spanned_s = played[min(len(heard), len(played)) - 1] - played[0]
        if len(heard) == len(played) and self._agree(heard[-1] - heard[0], spanned_s, _USUAL_DRIFT):
            return closed(recording, [cut for _, cut in cuts]), self._pulse_clock(heard, played)
        before_cut = heard[heard < cuts[0][0]]
        return recording, self._pulse_clock(before_cut, played[: len(before_cut)])

    def _pulse_clock(self, heard: Int[np.ndarray, " heard"], played: Float[np.ndarray, " played"]) -> _PulseClock:
        lost, tolerance_s = len(played) - len(heard), _TRIGGER_JITTER_S + 1 / self.rate
        heard_s, recording_s = heard / self.rate, self.recording.length / self.rate
        before_cut = " before its cut" * any(cut.missing is None for cut in self.recording.cuts)
        found = f"stimulus_triggers has {len(played)} pulses, but the recording has {len(heard)}{before_cut}"
        if len(heard) >= 2 and lost > 0:
            ends_early = heard_s[0] - played[0] + self.speech_s > recording_s + checks.DURATION_TOLERANCE_S
            if (lost > 1 or ends_early) and (count := leading_pulses(heard_s, played, recording_s, tolerance_s)):
                note = f"{found}, which are the first ones, so only {played[count - 1]:.2f} s are used"
                clock = self._fitted_clock(heard[:count], played[:count])
                return clock._replace(notes=(note,), followed_s=float(played[count - 1]))
            if starts_late(heard_s, played, tolerance_s):
                raise InputError(f"{found}, and may have begun after the speech. Give an onset instead.")
        if len(heard) < 2 or lost not in (0, 1):
            raise InputError(f"{found}. Check that they belong together, or give an onset instead.")
        return self._fitted_clock(heard, played)

    def _fitted_clock(self, heard: Int[np.ndarray, " heard"], played: Float[np.ndarray, " played"]) -> _PulseClock:
        measured = self._measured_rate(heard[-1] - heard[0], played[len(heard) - 1] - played[0], "stimulus_triggers")
        start = heard[0] - played[0] * measured
        errors = np.abs((heard - start) / measured - played[: len(heard)])
        if errors.max() > _TRIGGER_JITTER_S + 1 / self.rate:
            raise InputError(
                f"the pulse at {heard[errors.argmax()] / self.rate:.3f} s lies {errors.max():.3f} s from its place in "
                "stimulus_triggers, so one was lost. Give an onset instead."
            )
        note = "one pulse of stimulus_triggers was not recorded, and is taken to be the last"
        return _PulseClock(round(start), measured, (note,) * (len(heard) < len(played)))

    def _agree(self, samples: int, seconds: float, drift: float) -> bool:
        return abs(samples / self.rate - seconds) <= drift * seconds + _TRIGGER_JITTER_S + 1 / self.rate

    def _measured_rate(self, samples: int, seconds: float, column: str) -> float:
        if not self._agree(samples, seconds, _MOST_DRIFT):
            raise InputError(
                f"by {column}, {samples / self.rate:.3f} s of EEG span {seconds:.3f} s of stimulus, which is no clock "
                f"drift. Check the triggers, or empty {column}."
            )
        return samples / seconds


def late_trigger_notes(recording: Recording, rate: float, triggers: TriggerIndex, sample: int) -> tuple[str, ...]:
    """A code that was already held when the recording resumed may have begun at any time in the gap."""
    for first, last, _ in recording.cuts_within(sample - 1, sample):
        if last == sample and last - first > _TRIGGER_JITTER_S * rate and triggers.is_in_a_channel(sample):
            return (f"the trigger shows at the end of a gap, so it may be up to {(last - first) / rate:.2f} s late",)
    return ()


def _is_missing(recording: Recording, sample: int) -> bool:
    """Whether it lies in a gap, or is the first after one."""
    return any(first < last for first, last, _ in recording.cuts_within(sample - 1, sample + 1))
