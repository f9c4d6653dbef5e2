"""Reading the recording and the talkers that a command names."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxaad._errors import InputError, located
from jaxaad.io.formats.files import read_recording, read_speech
from jaxaad.io.recording import Recording, assumed_rate_notes
from jaxaad.io.stimuli import Talker, extent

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


class Inputs(NamedTuple):
    """`eeg` has the keywords of `Decoder.predict`."""

    eeg: dict[str, Any]
    talkers: dict[str, Talker]


def read_inputs(sources: Sources, *, speech_s: float | None = None) -> Inputs:
    """From a given start, the EEG lasts as long as the first talker, or `speech_s`."""
    if len(set(sources.talkers)) < len(sources.talkers):
        raise InputError(f"A talker is given twice in {list(sources.talkers)}. Give each once.")
    recording = read_recording(sources.eeg, allow_pickle=sources.allow_pickle)
    with located(sources.eeg):
        rate = recording.agreed_rate(sources.rate, "--rate")
    talkers = {name: _talker(name, sources, rate) for name in sources.talkers}
    if talkers:
        samples, talker_rate = extent(talkers[sources.talkers[0]])
        speech_s = samples / talker_rate
    with located(sources.eeg):
        fields = recording.electrodes(*_stretch(recording, sources, rate, speech_s))
    eeg = np.c_[fields["eeg"], fields["external"]] if "external" in fields else fields["eeg"]
    channels = [*fields["channels"], *fields.get("external_channels", ())] if "channels" in fields else None
    return Inputs({"eeg": eeg, "rate": rate, "channels": channels}, talkers)


def _talker(name: str, sources: Sources, eeg_rate: float) -> Talker:
    speech = read_speech(
        name, Path(), sources.stimulus_rate, "--stimulus-rate", eeg_rate, allow_pickle=sources.allow_pickle
    )
    if sources.rate is None and (sources.onset is not None or sources.trigger is not None):
        for note in assumed_rate_notes(speech, "--stimulus-rate"):
            _log.warning(f"Note: {name}: {note}.")
    return speech


def _stretch(recording: Recording, sources: Sources, rate: float, speech_s: float | None) -> tuple[int, int]:
    """All of the recording or, from a given start, as much as the talkers last."""
    length = recording.shape[0]
    if sources.onset is None and sources.trigger is None:
        return 0, length
    marks = [0] if sources.trigger is None else recording.marked(sources.trigger)
    if len(marks) > 1:
        times = ", ".join(f"{mark / rate:.3f}" for mark in marks[:20])
        raise InputError(f"the trigger {sources.trigger} occurs {len(marks)} times, at {times} s. Give one as --onset.")
    start = marks[0] + (sources.onset or 0) * rate
    if not 0 <= start < length - 2:
        raise InputError(
            f"the start, {start / rate:g} s, is outside the recording's {length / rate:g} s. Correct --onset."
        )
    return round(start), length if speech_s is None else round(start + speech_s * rate)
