"""Decoding from files to files."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxaad._errors import InputError, located
from jaxaad._files import atomic, require_unused, write_text
from jaxaad.data.deferred import Sound
from jaxaad.data.preparation import envelope_of
from jaxaad.data.readers.files import read_recording, read_speech
from jaxaad.data.readers.recording import Recording, assumed_rate_notes
from jaxaad.decoders.attention import attention_table
from jaxaad.decoders.decoder import Decoder

_log = logging.getLogger(__name__)


class Sources(NamedTuple):
    """The arguments of `jaxaad decode` that say what to read."""

    eeg: str
    rate: float | None
    talkers: Sequence[str]
    stimulus_rate: float | None
    onset: float | None
    trigger: str | None
    allow_pickle: bool


class Decoded(NamedTuple):
    envelope: Float[np.ndarray, " time"]
    attention: pd.DataFrame | None
    files: list[Path]


def decode_files(decoder: Decoder, sources: Sources, out: Path, *, window_s: float, subject: str | None) -> Decoded:
    """Write the envelope to `out` and, given talkers, the decisions to a table beside it."""
    if out.suffix.lower() not in (".csv", ".npy"):
        raise InputError(f"Cannot write the envelope to {out}. End the name in .csv or .npy.")
    if len(set(sources.talkers)) < len(sources.talkers):
        raise InputError(f"A talker is given twice in {list(sources.talkers)}. Give each once.")
    files = [out, out.with_name(f"{out.stem}_attention.csv")] if sources.talkers else [out]
    for file in files:
        require_unused(file, folder=False)

    recording = read_recording(sources.eeg, allow_pickle=sources.allow_pickle)
    with located(sources.eeg):
        rate = recording.agreed_rate(sources.rate, "--rate")
    talkers = {name: _envelope(decoder, name, sources, rate) for name in sources.talkers}
    first = next(iter(talkers.values()), None)
    with located(sources.eeg):
        fields = recording.electrodes(
            *_stretch(recording, sources, rate, None if first is None else len(first) / decoder.rate)
        )
        outputs = decoder.outputs(
            np.c_[fields["eeg"], fields["external"]] if "external" in fields else fields["eeg"],
            rate=rate,
            channels=[*fields["channels"], *fields.get("external_channels", ())] if "channels" in fields else None,
            subject=subject,
            envelope=first if decoder.oracle else None,
        )
    envelope, attention = outputs["envelope"], None
    if talkers:
        attention = attention_table(envelope, decoder.rate, talkers, window_s)
        write_text(files[1], attention.to_csv(index=False, lineterminator="\n"))

    if out.suffix.lower() == ".npy":
        with atomic(out) as draft, draft.open("wb") as file_handle:
            np.save(file_handle, envelope)
    else:
        table = pd.DataFrame({"time_s": np.arange(len(envelope)) / decoder.rate, **outputs})
        write_text(out, table.to_csv(index=False, lineterminator="\n"))
    return Decoded(envelope, attention, files)


def _envelope(decoder: Decoder, name: str, sources: Sources, eeg_rate: float) -> Float[np.ndarray, " time"]:
    """Prepared as the decoder's training speech was."""
    speech = read_speech(
        name, Path(), sources.stimulus_rate, "--stimulus-rate", eeg_rate, allow_pickle=sources.allow_pickle
    )
    if sources.rate is None and (sources.onset is not None or sources.trigger is not None):
        for note in assumed_rate_notes(speech, "--stimulus-rate"):
            _log.warning(f"Note: {name}: {note}.")
    with located(name):
        if isinstance(speech, Sound):
            return decoder.preprocess.talker(envelope_of(speech, decoder.preprocess), decoder.rate)
        return decoder.preprocess.talker(speech.read(0, speech.shape[0])[:, 0], speech.rate)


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
