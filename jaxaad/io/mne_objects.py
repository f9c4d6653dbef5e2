"""Trials from MNE's `Raw` and `Epochs`."""

import os
from collections.abc import Iterator, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from jaxaad._errors import InputError, located
from jaxaad.data import checks
from jaxaad.data.trial import Trial, trial_place
from jaxaad.io.formats.files import read_speech
from jaxaad.io.formats.mne_files import from_raw, in_microvolts
from jaxaad.io.recording import Recording, assumed_rate_notes
from jaxaad.io.stimuli import Talker, speech_fields


def trials_from_mne(
    source: Any,
    attended: Sequence[Any],
    unattended: Sequence[Any] | None,
    onsets_s: Sequence[float] | None,
    trigger: str | int | None,
    stimulus_rate: float | None,
    subject: str,
) -> Iterator[Trial]:
    if onsets_s is not None and trigger is not None:
        raise InputError(f"Both onsets_s and the trigger {trigger} say where trials start. Give one of them.")
    stretches = _stretches(source, onsets_s, trigger)
    others = [None] * len(attended) if unattended is None else unattended
    if not len(stretches) == len(attended) == len(others):
        raise InputError(
            f"The EEG has {len(stretches)} trials, attended {len(attended)} and unattended {len(others)}. Give a list "
            "with one entry a trial, and for a long Raw, onsets_s or a trigger."
        )
    for number, ((recording, start), target, other) in enumerate(zip(stretches, attended, others, strict=True)):
        with located(trial_place(subject, number)):
            talkers = {"the attended talker": target}
            several = isinstance(other, list | tuple) and not all(isinstance(own, Real) for own in other)
            listed: Any = other if several else [other]
            talkers |= {f"unattended talker {n}": own for n, own in enumerate(listed, start=1) if own is not None}
            named = {name: _speech(own, name, stimulus_rate, recording.rate) for name, own in talkers.items()}
            speech, seconds = speech_fields(named)
            eeg = recording.trial(start, start + round(seconds * recording.rate), recording.rate)
            # An envelope that fills the rest of the recording bears out its rate.
            fills = checks.same_duration(recording.shape[0] - start, recording.rate, len(eeg["eeg"]), recording.rate)
            notes = () if fills else assumed_rate_notes(named["the attended talker"], "stimulus_rate")
        yield Trial(subject=subject, trial=str(number), rate=recording.rate, notes=notes, **eeg, **speech)


def _stretches(source: Any, onsets_s: Sequence[float] | None, trigger: str | int | None) -> list[tuple[Recording, int]]:
    """Each trial's recording, and the sample at which its speech starts."""
    import mne

    if isinstance(source, list | tuple):
        return [stretch for own in source for stretch in _stretches(own, onsets_s, trigger)]
    if isinstance(source, mne.BaseEpochs):
        if onsets_s is not None or trigger is not None:
            raise InputError("Epochs are cut already, so onsets_s and trigger are for a Raw. Leave them out.")
        rate, names, kinds = source.info["sfreq"], source.ch_names, source.get_channel_types()
        if source.tmin > 0:
            raise InputError(f"The epochs start at {source.tmin:g} s, after the speech. Make tmin 0 or less.")
        epochs = [in_microvolts(values, source) for values in source.get_data(verbose="error")]
        return [(Recording.of_array(own, rate, names, types=kinds), round(-source.tmin * rate)) for own in epochs]
    if not isinstance(source, mne.io.BaseRaw):
        raise InputError(f"Expected MNE's Raw or Epochs, not {type(source).__name__}. For arrays, use from_arrays.")
    recording = from_raw(source)
    if trigger is not None:
        return [(recording, start) for start in recording.marked(str(trigger))]
    return [(recording, round(onset * recording.rate)) for onset in ([0] if onsets_s is None else onsets_s)]


def _speech(talker: Any, name: str, stimulus_rate: float | None, eeg_rate: float) -> Talker:
    if isinstance(talker, str | os.PathLike):
        return read_speech(os.fspath(talker), Path(), stimulus_rate, "stimulus_rate", eeg_rate)
    return Recording.of_array(
        checks.as_envelope(talker, name),
        checks.as_rate(stimulus_rate or eeg_rate, "stimulus_rate"),
        rate_is_assumed=not stimulus_rate,
    )
