"""Extraction from files to a file."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxaad._errors import InputError, located
from jaxaad._progress import progress_bar
from jaxaad.data.deferred import Sound
from jaxaad.decoders import audio_files
from jaxaad.decoders.input_files import Sources, read_inputs
from jaxaad.decoders.runtime import DecoderRuntime
from jaxaad.io.formats.files import read_mixture

_log = logging.getLogger(__name__)


def extract_files(decoder: DecoderRuntime, sources: Sources, mixture: str, out: Path, *, subject: str | None) -> float:
    """Write the attended speech at the mixture's rate and length, and return its seconds."""
    audio_files.require_writable(out)
    sound = read_mixture(mixture, sources.stimulus_rate, allow_pickle=sources.allow_pickle)
    if not isinstance(sound, Sound):
        raise InputError(f"{mixture} is no audio. Give a WAV or FLAC file, or an array with --stimulus-rate.")
    inputs = read_inputs(sources, speech_s=sound.samples / sound.rate, decoder_channels=decoder.description.channels)
    with located(sources.eeg):
        pieces = decoder.extracted(sound, **inputs.eeg, subject=subject, excluded=inputs.excluded_s)
    rate = decoder.preprocess.mixture.rate

    def watched() -> Iterator[np.ndarray]:
        done, silent = 0, True
        with progress_bar("Extracting", only_if_slow=True) as report:
            for piece in pieces:
                done, silent = done + len(piece), silent and not piece.any()
                report(done / rate / (sound.samples / sound.rate))
                yield piece
        if silent:
            _log.warning(f"Note: {mixture} is silent throughout, and so is {out}.")

    audio_files.write(out, watched(), rate, sound.rate, sound.samples)
    return sound.samples / sound.rate
