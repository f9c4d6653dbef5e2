"""Decoding from files to files."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxaad._errors import InputError, located
from jaxaad._files import atomic, beside, require_unused, write_text
from jaxaad.data import checks
from jaxaad.data.deferred import Sound, resampled, side_by_side
from jaxaad.decoders import audio_files
from jaxaad.decoders.input_files import Sources, read_inputs
from jaxaad.decoders.runtime import DecoderRuntime
from jaxaad.decoders.window_decisions import attention_table
from jaxaad.io.stimuli import Talker
from jaxaad.models.matching import Speech
from jaxaad.preprocessing.trials import bands_of, envelope_of


class DecodedFiles(NamedTuple):
    envelope: Float[np.ndarray, " time"]
    attention: pd.DataFrame | None
    tracking: pd.DataFrame | None
    files: dict[str, Path]


def decode_files(
    decoder: DecoderRuntime,
    sources: Sources,
    out: Path,
    *,
    window_s: float,
    switch_s: float,
    subject: str | None,
    remix: Path | None,
) -> DecodedFiles:
    """Write the envelope to `out` and, given talkers, the decisions beside it. The `"plot"` is left to the caller."""
    files = _files(out, len(sources.talkers), remix)
    inputs = read_inputs(sources, decoder_channels=decoder.description.channels)
    talkers = inputs.talkers
    sounds = [talker for talker in talkers.values() if isinstance(talker, Sound)]
    if remix and not len(sounds) == len(talkers) > 1:
        raise InputError(
            f"--remix needs the audio of two or more talkers, and has that of {len(sounds)}. Give each as --talker."
        )
    envelopes = {name: _envelope(decoder, name, talker) for name, talker in talkers.items()}
    with located(sources.eeg):
        first = next(iter(envelopes.values()), None)
        truth = first if decoder.oracle else None
        outputs, usable = decoder.decode(**inputs.eeg, subject=subject, envelope=truth, excluded=inputs.excluded_s)
    envelope, attention, tracking = outputs["envelope"], None, None
    if talkers:
        for name, talker_envelope in envelopes.items():
            checks.require_same_duration(
                "the EEG", len(envelope), decoder.rate, f"the talker {name}", len(talker_envelope), decoder.rate
            )
        bands = None
        if decoder.preprocess.mel_bands and len(sounds) == len(talkers):
            bands = bands_of(sounds, decoder.preprocess)
        speech = Speech(side_by_side(list(envelopes.values())), bands)
        match = decoder.match(outputs, speech)
        heard = speech.envelopes if decoder.preprocess.exclude else None
        attention = attention_table(match, decoder.rate, window_s, usable, heard)
        tracking = decoder.track(match, speech, usable, switch_s) if len(talkers) > 1 else None

    tables = {"attention": attention, "tracking": tracking}
    if out.suffix.lower() == ".npy":
        with atomic(out) as draft, draft.open("wb") as file:
            np.save(file, envelope)
    else:
        signals = {name: output for name, output in outputs.items() if output.ndim == 1}
        signals |= {} if usable.all() else {"excluded": 1 * ~usable}
        tables["envelope"] = pd.DataFrame(
            {"time_s": np.arange(len(envelope)) / decoder.rate, "envelope": envelope} | signals
        )
    for name, table in tables.items():
        if table is not None:
            write_text(files[name], table.to_csv(index=False, lineterminator="\n"))
    if remix and tracking is not None:
        rate = max(sound.rate for sound in sounds)
        audio_files.write(remix, _remixed([resampled(sound, rate) for sound in sounds], tracking), rate, rate)
    return DecodedFiles(envelope, attention, tracking, files)


def _files(out: Path, talkers: int, remix: Path | None) -> dict[str, Path]:
    if out.suffix.lower() not in (".csv", ".npy"):
        raise InputError(f"Cannot write the envelope to {out}. End the name in .csv or .npy.")
    files = {"envelope": out} | ({"attention": beside(out, "attention")} if talkers else {})
    files |= {"tracking": beside(out, "tracking"), "plot": beside(out, "tracking", ".svg")} if talkers > 1 else {}
    for file in files.values():
        require_unused(file, folder=False)
    if remix:
        audio_files.require_writable(remix)
    return files | ({"remix": remix} if remix else {})


def _envelope(decoder: DecoderRuntime, name: str, talker: Talker) -> Float[np.ndarray, " time"]:
    """Preprocessed as the decoder's training speech was."""
    with located(name):
        if isinstance(talker, Sound):
            return decoder.preprocess.talker(envelope_of(talker, decoder.preprocess), decoder.rate)
        assert talker.rate is not None
        return decoder.preprocess.talker(talker.read(0, talker.shape[0])[:, 0], talker.rate)


def _remixed(sounds: Sequence[Sound], tracking: pd.DataFrame) -> Iterator[Float[np.ndarray, " samples"]]:
    rate, samples = sounds[0].rate, min(sound.samples for sound in sounds)
    for start in range(0, samples, audio_files.BLOCK_S * rate):
        stop = min(start + audio_files.BLOCK_S * rate, samples)
        times, known = np.arange(start, stop) / rate, np.r_[0, tracking["time_s"]]
        gains = [np.interp(times, known, np.r_[1, tracking[f"gain_{n + 1}"]]) for n in range(len(sounds))]
        yield np.sum([gain * sound.read(start, stop) for gain, sound in zip(gains, sounds, strict=True)], axis=0)
