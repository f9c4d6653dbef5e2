"""A trial's talkers at the rate and the levels at which they are mixed. Mixtures themselves are never stored."""

import dataclasses
from functools import partial

import numpy as np
from jaxtyping import Float
from pydantic import Field

from jaxaad._errors import InputError
from jaxaad._settings import Settings
from jaxaad.data.checks import SILENT_TALKER
from jaxaad.data.deferred import Sound, Sounds
from jaxaad.data.trial import Trial
from jaxaad.preprocessing.cache import cached
from jaxaad.signal.resampling import resample

_TARGET_RMS = 0.05


class Mixture(Settings):
    rate: int = Field(8000, ge=2000, le=48_000, description="Rate at which extractors work on audio, in hertz.")
    ratio_db: float = Field(0.0, ge=-60, le=60, description="The attended talker's power over the others', in a trial.")

    def levelled(self, trial: Trial) -> Sounds:
        """The talkers, such that their sum is the mixture."""
        if trial.sounds is None or trial.n_talkers < 2:
            found = "only envelopes" if trial.sounds is None else "one talker"
            raise InputError(
                f"extraction needs the audio of two or more talkers, and this trial has {found}. "
                "Give audio files as attended and unattended, or leave the trial out."
            )
        others = _TARGET_RMS * 10 ** (-self.ratio_db / 20) / np.sqrt(trial.n_talkers - 1)
        levels = [_TARGET_RMS, *[others] * (trial.n_talkers - 1)]
        return Sounds(tuple(map(self._at_level, trial.sounds.talkers, levels)))

    def _at_level(self, sound: Sound, rms: float) -> Sound:
        unit, _ = cached(["unit power", sound.digest, sound.rate, sound.samples, self.rate], partial(self._unit, sound))
        return dataclasses.replace(
            sound, rate=self.rate, samples=len(unit), read=lambda start, stop: np.float32(rms) * unit[start:stop][:, 0]
        )

    def _unit(self, sound: Sound) -> tuple[Float[np.ndarray, "samples 1"], list[str]]:
        audio = resample(sound.read(0, sound.samples), sound.rate, self.rate)
        if not audio.std():
            raise InputError(SILENT_TALKER)
        return audio[:, None] / audio.std(), []


def sources(trial: Trial, start: int, samples: int) -> Float[np.ndarray, "samples talkers"]:
    """A levelled trial's audio from its EEG sample `start` on, with zeros beyond its end."""
    assert trial.sounds is not None
    first = round(start * trial.sounds.rate / trial.rate)
    tracks = [sound.read(first, first + samples) for sound in trial.sounds.talkers]
    return np.stack([np.pad(track, (0, samples - len(track))) for track in tracks], axis=1)
