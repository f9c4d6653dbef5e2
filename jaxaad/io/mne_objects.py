"""Trials from MNE's `Raw` and `Epochs`."""

import os
from collections.abc import Iterator, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from jaxaad._errors import InputError, abridged, located
from jaxaad.data import checks
from jaxaad.data.trial import Trial, trial_place
from jaxaad.io.alignment import late_trigger_notes
from jaxaad.io.formats.files import read_speech
from jaxaad.io.formats.mne_files import from_epochs, from_raw
from jaxaad.io.options import read_options, require_named_channels
from jaxaad.io.placement import Placement, eeg_fields, is_cut_alike, place, place_whole, sample_of_onset
from jaxaad.io.recording import Recording, assumed_rate_notes
from jaxaad.io.stimuli import Talker, seconds_of, speech_fields, trial_fields


class _Start(NamedTuple):
    """The sample at which a trial's speech starts, or None where the user gave no start."""

    recording: Recording
    sample: int | None
    notes: tuple[str, ...] = ()

    def placement(self, speech_s: float) -> Placement:
        recording, rate = self.recording, self.recording.rate
        if self.sample is None and is_cut_alike(recording, rate, speech_s):
            return place_whole(recording, rate, speech_s)
        return place(recording, rate, self.sample or 0, speech_s).noting(*self.notes)


def trials_from_mne(
    source: Any,
    attended: Sequence[Any],
    unattended: Sequence[Any] | None,
    onsets_s: Sequence[float] | None,
    trigger: str | int | None,
    stimulus_rate: float | None,
    subject: str,
    *,
    channels: str | Sequence[str] = (),
    exclude_channels: str | Sequence[str] = (),
    trigger_mask: int = 0,
) -> Iterator[Trial]:
    options = read_options(channels, exclude_channels, trigger_mask)
    if onsets_s is not None and trigger is not None:
        raise InputError(f"Both onsets_s and the trigger {trigger} say where trials start. Give one of them.")
    starts = _starts(source, onsets_s, trigger, options.trigger_mask, len(attended))
    others = [None] * len(attended) if unattended is None else unattended
    if not len(starts) == len(attended) == len(others):
        times = abridged((f"{(start.sample or 0) / start.recording.rate:.3f}" for start in starts), 20)
        found = "" if trigger is None else f" The trigger {trigger} is at {times} s."
        raise InputError(
            f"The EEG has {len(starts)} trials, attended {len(attended)} and unattended {len(others)}.{found} Give a "
            "list with one entry for each trial, without those of dropped epochs. For a long Raw, also give onsets_s "
            "or a trigger."
        )
    trials = []
    for number, (start, target, other) in enumerate(zip(starts, attended, others, strict=True)):
        with located(trial_place(subject, number)):
            rate, length = start.recording.rate, start.recording.length
            talkers = {
                name: _speech(talker, name, stimulus_rate, rate) for name, talker in _named(target, other).items()
            }
            first = talkers["the attended talker"]
            placement = start.placement(seconds_of(first))
            speech, eeg = speech_fields(talkers, placement.kept_s), eeg_fields(placement, options.channels)
            # An envelope that fills the rest of the recording bears out its rate.
            fills = checks.same_duration(length, rate, placement.stop, rate)
            fields = trial_fields(eeg, speech, () if fills else assumed_rate_notes(first, "stimulus_rate"))
        trials.append(Trial(subject=subject, trial=str(number), **fields))
    require_named_channels(trials, options.channels)
    return iter(trials)


def _starts(
    source: Any, onsets_s: Sequence[float] | None, trigger: str | int | None, mask: int, count: int | None = None
) -> list[_Start]:
    import mne

    if isinstance(source, list | tuple):
        return [start for part in source for start in _starts(part, onsets_s, trigger, mask)]
    if isinstance(source, mne.BaseEpochs):
        if onsets_s is not None or trigger is not None:
            raise InputError("Epochs are cut already, so onsets_s and trigger are for a Raw. Leave them out.")
        recording = from_epochs(source)
        epochs = [recording.epoch(number + 1) for number in range(len(recording.zeros))]
        return [_Start(epoch, epoch.sample_of_tick(epoch.zeros[0])) for epoch in epochs]
    if not isinstance(source, mne.io.BaseRaw):
        raise InputError(f"Expected MNE's Raw or Epochs, not {type(source).__name__}. For arrays, use from_arrays.")
    recording = from_raw(source)
    rate = recording.rate
    if trigger is not None:
        triggers = recording.triggers(rate, mask)
        samples = triggers.marked(str(trigger), count)
        return [_Start(recording, sample, late_trigger_notes(recording, rate, triggers, sample)) for sample in samples]
    if onsets_s is None:
        return [_Start(recording, None)]
    return [_Start(recording, *sample_of_onset(recording, rate, onset)) for onset in onsets_s]


def _named(attended: Any, unattended: Any) -> dict[str, Any]:
    several = isinstance(unattended, list | tuple) and not all(isinstance(entry, Real) for entry in unattended)
    others = enumerate(unattended if several else [unattended], start=1)
    return {"the attended talker": attended} | {
        f"unattended talker {n}": talker for n, talker in others if talker is not None
    }


def _speech(talker: Any, name: str, stimulus_rate: float | None, eeg_rate: float) -> Talker:
    if isinstance(talker, str | os.PathLike):
        return read_speech(os.fspath(talker), Path(), stimulus_rate, "stimulus_rate", eeg_rate, bands=True)
    return Recording.of_array(
        checks.as_signal(talker, name),
        checks.as_rate(stimulus_rate or eeg_rate, "stimulus_rate"),
        rate_is_assumed=not stimulus_rate,
    )
