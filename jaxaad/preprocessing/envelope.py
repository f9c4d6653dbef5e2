"""How audio becomes an envelope."""

from functools import partial
from typing import Literal

import numpy as np
from jaxtyping import Float
from pydantic import Field, PositiveInt

from jaxaad._settings import Settings
from jaxaad.data.deferred import Sound
from jaxaad.signal import envelopes
from jaxaad.signal.causal import Conditioner, Gammatones, Running


class Envelope(Settings):
    kind: Literal["gammatone", "hilbert", "onsets", "mel"] = Field(
        "gammatone", description="How audio becomes an envelope. `onsets` are the rises of the gammatone envelope."
    )
    bands: PositiveInt = Field(17, le=256, description="Gammatone or mel bands, which are summed.")
    low_hz: float = Field(50.0, ge=20, le=400, description="The lowest band.")
    high_hz: float = Field(5000.0, gt=400, description="The highest band.")
    exponent: float = Field(0.6, gt=0, le=2, description="The exponent of the power law that compresses magnitudes.")

    def of(self, sound: Sound, rate: float) -> Float[np.ndarray, " time"]:
        if self.kind == "mel":
            return self.in_bands(sound, rate, self.bands).sum(axis=1)
        gammatone = partial(envelopes.gammatone_envelope, centres_hz=self._centres, exponent=self.exponent)
        feature = partial(envelopes.hilbert_envelope, exponent=self.exponent) if self.kind == "hilbert" else gammatone
        envelope = envelopes.in_blocks(feature, sound.read, sound.samples, sound.rate, rate)
        return envelopes.onsets(envelope) if self.kind == "onsets" else envelope

    def filter_bank(self, audio_rate: int, talkers: int) -> Gammatones:
        return Gammatones(audio_rate, talkers, self._centres, self.exponent)

    def causally_of(self, sound: Sound, rate: float) -> Float[np.ndarray, " time"]:
        filters, running = self.filter_bank(sound.rate, 1), Running(Conditioner(sound.rate, rate, 1, 1), 1)
        stretches = [(start, min(start + sound.rate, sound.samples)) for start in range(0, sound.samples, sound.rate)]
        pieces = [running.push(filters.push(sound.read(*stretch)[:, None])) for stretch in stretches]
        return np.concatenate([*pieces, running.flush()])[:, 0]

    @property
    def _centres(self) -> tuple[float, ...]:
        return tuple(envelopes.erb_spaced(self.low_hz, self.high_hz, self.bands))

    def in_bands(self, sound: Sound, rate: float, bands: int) -> Float[np.ndarray, "time bands"]:
        mel = partial(
            envelopes.mel_bands, low_hz=self.low_hz, high_hz=self.high_hz, bands=bands, exponent=self.exponent
        )
        return envelopes.in_blocks(mel, sound.read, sound.samples, sound.rate, rate)
