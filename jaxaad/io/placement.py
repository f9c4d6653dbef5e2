"""Where a trial lies in a recording, and the fields of a `Trial` that are cut from there."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxaad._errors import InputError, abridged, counted
from jaxaad.data import checks
from jaxaad.data.channel_names import NO_CHOICE, ChannelChoice, Layout, layout_fields, sort_channels
from jaxaad.data.exclusions import Exclusion, as_exclusions
from jaxaad.io.options import numbered_channels
from jaxaad.io.recording import EPOCH_EDGE, LOST, Cut, Recording

# A cut leaves a step in the signal, which earlier filters have spread.
CUT_MARGIN_S = 0.25
# Shorter losses are only bridged, since they hardly touch the frequencies that follow speech.
_SHORTEST_EXCLUDED_LOSS_S = 0.05
_SHORTEST_TRIAL_S = 1.0
_SAME_LENGTH_S = 0.02
# EEG that outlasts its speech by more than this share of it points to a wrong rate.
_LONGEST_TAIL = 0.5


class Placement(NamedTuple):
    """Samples of a recording. `kept_s` is how much of the speech they cover, if a cut ends them early."""

    recording: Recording
    rate: float
    start: int
    stop: int
    notes: tuple[str, ...] = ()
    kept_s: float | None = None
    measured_rate: float | None = None

    def noting(self, *notes: str) -> "Placement":
        return self._replace(notes=(*notes, *self.notes))


def place(recording: Recording, rate: float, start: int, seconds: float, measured: float | None = None) -> Placement:
    """A stretch that must lie in the recording. It ends at the first cut of unknown length."""
    stop, length = start + round(seconds * (measured or rate)), recording.length
    placement = up_to_a_cut(Placement(recording, rate, start, stop, measured_rate=measured))
    if (
        recording.trimmed[1] != 0
        and start + _SHORTEST_TRIAL_S * rate <= length < placement.stop - checks.DURATION_TOLERANCE_S * rate
    ):
        kept_s = (length - start) / (measured or rate)
        note = f"the end of the recording was cut off, {kept_s:.2f} s into the trial, so the rest is not used"
        placement = placement._replace(stop=length, kept_s=kept_s, notes=(note,))
    if not min([0, *recording.zeros]) <= start < length or placement.stop > length + checks.DURATION_TOLERANCE_S * rate:
        raise InputError(
            f"the trial runs from {start / rate:g} s to {stop / rate:g} s, but the recording, of shape "
            f"{recording.shape}, runs from 0 to {length / rate:g} s. Correct the onset, duration or rate."
        )
    return placement._replace(stop=min(placement.stop, length))


def place_whole(recording: Recording, rate: float, speech_s: float) -> Placement:
    """For a file that holds one trial, and for which no start was given."""
    start, notes = time_zero(recording, rate, speech_s)
    if start > 0 and _is_as_long(recording, rate, speech_s) and not recording.is_epoched:
        note = f"the speech is as long as all the EEG, and so is taken to start {start / rate:g} s before time 0 too"
        return Placement(recording, rate, 0, recording.length, (f"{note}; if not, give an onset and a duration",))
    if start or recording.is_epoched:
        return place(recording, rate, start, speech_s).noting(*notes)
    if is_cut_alike(recording, rate, speech_s):
        note = "the speech is exactly as long as what the cuts left of the EEG, and so is taken to be cut alike"
        return Placement(closed(recording, recording.cuts), rate, 0, recording.shape[0], (note,))
    tail_s = recording.length / rate - speech_s
    if list(recording.zeros) == [0] and checks.DURATION_TOLERANCE_S < tail_s < _LONGEST_TAIL * speech_s:
        note = f"the speech starts at time 0 of the file, and the {tail_s:.2f} s of EEG after its end are not used"
        return place(recording, rate, 0, speech_s).noting(note)
    before, after = (samples or 0 for samples in recording.trimmed)
    is_short = recording.length / rate < speech_s - checks.DURATION_TOLERANCE_S
    if is_short and checks.same_duration(before + recording.length + after, rate, round(speech_s * rate), rate):
        note = f"the EEG lacks {before / rate:.2f} s at the start of the speech and {after / rate:.2f} s at its end"
        kept_s = (before + recording.length) / rate
        return up_to_a_cut(Placement(recording, rate, -before, recording.length, (f"{note}, which were cut",), kept_s))
    if unknown_cuts(recording, 0, recording.length):
        return place(recording, rate, 0, speech_s).noting(*notes)
    return Placement(recording, rate, 0, recording.length, notes)


def is_cut_alike(recording: Recording, rate: float, speech_s: float) -> bool:
    return bool(recording.cuts) and not recording.ticks_are_samples and _is_as_long(recording, rate, speech_s)


def _is_as_long(recording: Recording, rate: float, speech_s: float) -> bool:
    return abs(recording.shape[0] / rate - speech_s) <= _SAME_LENGTH_S + 1 / rate


def time_zero(recording: Recording, rate: float, speech_s: float, turn: int = 1) -> tuple[int, tuple[str, ...]]:
    """The sample at which the file's time axis is 0, or else the first, and a note if that moves the start."""
    zero = recording.sample_of_tick(recording.zeros[turn - 1]) if recording.zeros else 0
    if -zero >= speech_s * rate:
        return 0, (f"the file's time axis begins at {-zero / rate:g} s, so the speech is taken to start there",)
    if zero and len(recording.zeros) == 1:
        return zero, (f"the speech starts at time 0 of the file, whose first sample is at {-zero / rate:g} s",)
    return zero, ()


def sample_of_onset(recording: Recording, rate: float, onset_s: float) -> tuple[int, tuple[str, ...]]:
    """An onset goes by the file's own clock. The notes name the other clocks that the user may have had in mind."""
    tick = round(onset_s * rate)
    sample, zero, notes = recording.sample_of_tick(tick), recording.zeros[0] if recording.zeros else 0, []
    follows_a_cut = (recording.trimmed[0] and tick > 0) or any(cut.row <= tick for cut in recording.cuts[:1])
    if follows_a_cut and not recording.ticks_are_samples:
        notes.append("the onset counts the stored samples, as a viewer does, and not the time that was cut before it")
    if recording.first_samp:
        notes.append(f"the onset counts from the first stored sample, whose first_samp is {recording.first_samp}")
    if zero and zero != tick:
        notes.append(f"the onset counts from the first sample, which the file's time axis puts at {-zero / rate:g} s")
    return sample, tuple(notes)


def shifted(recording: Recording, rate: float, anchor: int, seconds: float) -> int:
    """The sample that lies so many true seconds from a trigger."""
    sample = anchor + round(seconds * rate)
    for _, cut in unknown_cuts(recording, min(anchor, sample), max(anchor, sample) + 1):
        raise InputError(
            f"{_described(cut, recording, rate)} lies between the trigger and the start of the speech, "
            f"{seconds:g} s from it. Give the onset from the start of the recording, or leave the trial out."
        )
    return sample


def unknown_cuts(recording: Recording, start: int, stop: int) -> list[tuple[int, Cut]]:
    return [(sample, cut) for sample, _, cut in recording.cuts_within(start, stop) if cut.missing is None]


def closed(recording: Recording, cuts: Collection[Cut]) -> Recording:
    """With nothing missing at those cuts."""
    rows = {cut.row for cut in cuts}
    return replace(recording, cuts=[cut._replace(missing=0) if cut.row in rows else cut for cut in recording.cuts])


def up_to_a_cut(placement: Placement) -> Placement:
    recording, rate, start, stop = placement[:4]
    for sample, cut in unknown_cuts(recording, start, stop)[:1]:
        kept_s, wanted_s = (sample - start) / (placement.measured_rate or rate), (stop - start) / rate
        if stop - sample <= checks.DURATION_TOLERANCE_S * rate:
            return placement._replace(stop=sample)
        if cut.name == EPOCH_EDGE:
            raise InputError(
                f"the speech lasts {wanted_s:g} s, but the epoch ends {kept_s:g} s after its start. "
                "Correct the rate, or give a duration."
            )
        found = (
            f"{_described(cut, recording, rate)} lies {kept_s:.2f} s into the trial, "
            "and the file does not say how much is missing"
        )
        if kept_s < _SHORTEST_TRIAL_S:
            raise InputError(f"{found}. Use the recording as it was before the cut, or leave the trial out.")
        note = f"{found}, so the other {wanted_s - kept_s:.2f} s are not used"
        return placement._replace(stop=sample, kept_s=kept_s, notes=(*placement.notes, note))
    return placement


def eeg_fields(placement: Placement, choice: ChannelChoice = NO_CHOICE) -> dict[str, Any]:
    """The keywords of a `Trial`. The EEG is a copy, and does not keep the recording in memory."""
    recording, rate, start, stop = placement[:4]
    labels, layout, channel_notes = channels_of(recording, choice)
    values = recording.read_samples(start, stop)
    fillers = [(first, last) for first, last, span in recording.bad_spans_within(start, stop) if span.is_filler]
    for first, last in fillers:
        values[max(first - start, 0) : last - start] = np.nan
    gap_notes = _gap_notes(placement)
    if (gap_notes or fillers) and np.isnan(values).all():
        raise InputError(f"nothing was recorded from {start / rate:g} s to {stop / rate:g} s. Leave the trial out.")

    excluded, bad = exclusions(placement, {labels[column] for column in layout.scalp.values()})
    values[:, [column for column, label in enumerate(labels) if label in bad]] = 0
    zeroed = [name for name, column in (layout.scalp | layout.external).items() if labels[column] in bad]
    bad_notes = [f"channels that are marked bad count as flat: {', '.join(zeroed)}"] if zeroed else []
    if recording.channels is not None:
        fields = layout_fields(values, layout)
    else:
        fields = {"eeg": values[:, list(layout.scalp.values())] if len(layout.scalp) < len(labels) else values}
    notes = (*placement.notes, *recording.notes, *gap_notes, *bad_notes, *channel_notes)
    return fields | {"rate": rate, "measured_rate": placement.measured_rate, "excluded_s": excluded, "notes": notes}


def channels_of(recording: Recording, choice: ChannelChoice) -> tuple[Sequence[str], Layout, list[str]]:
    """Their labels, which are numbers where the file has none, their layout, and notes on what is dropped."""
    labels = checks.as_channel_names(recording.channels, recording.shape[1])
    if labels is None:
        labels, choice = tuple(numbered_channels(recording.shape[1])), choice._replace(trained_on=())
    return labels, *sort_channels(labels, recording.types, choice, recording.declared_eeg)


def exclusions(placement: Placement, used: Collection[str]) -> tuple[tuple[Exclusion, ...], set[str]]:
    """The time that is not to be used, given the channels that are, and the channels that are bad."""
    recording, rate, start, stop = placement[:4]
    stretches = [(start, 0, "before the first sample")] if start < 0 else []
    margin = round(CUT_MARGIN_S * rate)
    # One sample on, so that a cut that ends the trial early has its margin too.
    for first, last, cut in recording.cuts_within(start, stop + (placement.kept_s is not None)):
        if cut.name == LOST:
            stretches += [(first, last, LOST)] * (last - first >= _SHORTEST_EXCLUDED_LOSS_S * rate)
        elif cut.name != EPOCH_EDGE:
            stretches.append((first - margin, last + margin, "around a cut"))

    marked = recording.bad_spans_within(start, stop)
    bad_samples = dict.fromkeys(used, 0)
    for first, last, span in marked:
        for name in bad_samples.keys() & span.channels:
            bad_samples[name] += min(last, stop) - max(first, start)
    # Losing a channel costs less than losing most of the trial.
    bad = {*recording.bad_channels, *(name for name, samples in bad_samples.items() if samples > (stop - start) / 2)}
    good = set(used) - bad
    stretches += [
        (first, last, span.reason) for first, last, span in marked if not span.channels or good & {*span.channels}
    ]
    in_seconds = [((first - start) / rate, (last - start) / rate, reason) for first, last, reason in stretches]
    return as_exclusions(in_seconds, (stop - start) / rate), bad


def _gap_notes(placement: Placement) -> list[str]:
    recording, rate, start, stop = placement[:4]
    gaps = [(max(first, start), min(last, stop), cut) for first, last, cut in recording.cuts_within(start, stop)]
    gaps = [(first, last, cut) for first, last, cut in gaps if first < last]
    if not gaps:
        return []
    seconds, kinds = sum(last - first for first, last, _ in gaps) / rate, {cut.name for _, _, cut in gaps}
    times = abridged((f"{(first - start) / rate:.2f}" for first, _, _ in gaps), 3)
    return [
        f"{seconds:.2f} s are missing in {counted(len(gaps), 'gap')}, at {times} s ({', '.join(sorted(kinds))}), "
        "and the samples that follow were put back in their place"
    ]


def _described(cut: Cut, recording: Recording, rate: float) -> str:
    tick = recording.sample_of_row(cut.row) if recording.ticks_are_samples else cut.row
    return f"the cut at {tick / rate:.3f} s of the recording ({cut.name})"
