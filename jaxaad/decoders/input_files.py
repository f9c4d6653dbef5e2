"""Reading the recording and the talkers that a command names."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxaad._errors import InputError, located
from jaxaad.data.exclusions import Exclusion
from jaxaad.io.alignment import late_trigger_notes
from jaxaad.io.formats.files import read_recording, read_speech, reading
from jaxaad.io.options import read_options
from jaxaad.io.placement import Placement, eeg_fields, place_whole, sample_of_onset, shifted, time_zero, up_to_a_cut
from jaxaad.io.recording import Recording, assumed_rate_notes
from jaxaad.io.stimuli import Talker, cut_to, seconds_of

_log = logging.getLogger(__name__)


class Sources(NamedTuple):
    """The arguments that say what to read."""

    eeg: str
    rate: float | None = None
    talkers: Sequence[str] = ()
    stimulus_rate: float | None = None
    onset: float | None = None
    trigger: str | None = None
    allow_pickle: bool = False
    channels: Sequence[str] = ()
    exclude_channels: Sequence[str] = ()
    trigger_mask: int = 0


class Inputs(NamedTuple):
    """`eeg` has the keywords of `Decoder.predict`, with NaN where samples are missing."""

    eeg: dict[str, Any]
    talkers: dict[str, Talker]
    excluded_s: tuple[Exclusion, ...] = ()


def read_inputs(
    sources: Sources, *, speech_s: float | None = None, decoder_channels: Sequence[str] | None = None
) -> Inputs:
    """From a given start, the EEG lasts as long as the first talker, or `speech_s`, or up to a cut.

    The `decoder_channels` count as EEG wherever the file has them.
    """
    if len(set(sources.talkers)) < len(sources.talkers):
        raise InputError(f"A talker is given twice in {list(sources.talkers)}. Give each once.")
    options = read_options(sources.channels or (), sources.exclude_channels or (), sources.trigger_mask)
    recording = read_recording(sources.eeg, allow_pickle=sources.allow_pickle)
    with located(sources.eeg):
        rate = recording.agreed_rate(sources.rate, "--rate")
    talkers = {name: _talker(name, sources, rate) for name in sources.talkers}
    if talkers:
        speech_s = seconds_of(talkers[sources.talkers[0]])
    with reading(Path(sources.eeg)), located(sources.eeg):
        placement = _placement(recording, sources, rate, speech_s, options.trigger_mask)
        fields = eeg_fields(placement, options.channels._replace(trained_on=decoder_channels or ()))
    for note in fields["notes"]:
        _log.warning(f"Note: {sources.eeg}: {note}.")
    eeg = np.c_[fields["eeg"], fields["external"]] if "external" in fields else fields["eeg"]
    channels = [*fields["channels"], *fields.get("external_channels", ())] if "channels" in fields else None
    talkers = {name: cut_to(talker, placement.kept_s) for name, talker in talkers.items()}
    return Inputs({"eeg": eeg, "rate": rate, "channels": channels}, talkers, fields["excluded_s"])


def _talker(name: str, sources: Sources, eeg_rate: float) -> Talker:
    """A spectrogram gives the mean of its bands. Two columns are more likely two talkers, and are refused."""
    arguments = name, Path(), sources.stimulus_rate, "--stimulus-rate", eeg_rate
    speech = read_speech(*arguments, allow_pickle=sources.allow_pickle, bands=name != sources.eeg)
    if isinstance(speech, Recording) and speech.shape[1] == 2:
        raise InputError(f"{name} has shape {speech.shape}. Give one talker's envelope, of shape (time,).")
    if isinstance(speech, Recording) and speech.shape[1] > 2:
        _log.warning(f"Note: {name}: the mean of its {speech.shape[1]} columns is taken as the envelope.")
        envelope = speech.read(0, speech.shape[0]).mean(axis=1)
        speech = Recording.of_array(envelope, speech.rate, rate_is_assumed=speech.rate_is_assumed)
    if sources.rate is None and (sources.onset is not None or sources.trigger is not None):
        for note in assumed_rate_notes(speech, "--stimulus-rate"):
            _log.warning(f"Note: {name}: {note}.")
    return speech


def _placement(recording: Recording, sources: Sources, rate: float, speech_s: float | None, mask: int) -> Placement:
    """All of the recording or, from a given start, as much as the talkers last."""
    length = recording.length
    if len(recording.zeros) > 1 and sources.trigger is None:
        raise InputError(f"the file holds {len(recording.zeros)} epochs. Say which one, as in file#3, counting from 1.")
    if sources.onset is None and sources.trigger is None and speech_s is not None:
        return place_whole(recording, rate, speech_s)
    start, notes = _start(recording, sources, rate, mask)
    if not min([0, *recording.zeros]) <= start < length - 2:
        raise InputError(
            f"the start, {start / rate:g} s, is outside the recording's {length / rate:g} s. Correct --onset."
        )
    if speech_s is not None:
        return up_to_a_cut(Placement(recording, rate, start, min(start + round(speech_s * rate), length), notes))
    # With no speech to keep in step with, what follows a cut can still be decoded.
    for sample, _, cut in recording.cuts_within(start, length):
        if cut.missing is None:
            note = (
                f"the times after {(sample - start) / rate:.2f} s are too early by what is missing there ({cut.name})"
            )
            return Placement(recording, rate, start, length, (*notes, note))
    return Placement(recording, rate, start, length, notes)


def _start(recording: Recording, sources: Sources, rate: float, mask: int) -> tuple[int, tuple[str, ...]]:
    if sources.onset is not None and not math.isfinite(sources.onset):
        raise InputError(f"the start, {sources.onset} s, is outside the recording. Correct --onset.")
    if sources.trigger is not None:
        triggers = recording.triggers(rate, mask)
        anchor, *more = triggers.marked(sources.trigger, 1)
        if more:
            raise InputError(
                f"the trigger {sources.trigger} occurs {1 + len(more)} times, {triggers.times([anchor, *more])}. "
                f"Give one as --onset.{triggers.mask_hint()}"
            )
        notes = late_trigger_notes(recording, rate, triggers, anchor)
    elif sources.onset is not None and not recording.is_epoched:
        return sample_of_onset(recording, rate, sources.onset)
    else:
        anchor, notes = time_zero(recording, rate, recording.length / rate)
    return shifted(recording, rate, anchor, sources.onset or 0), notes
