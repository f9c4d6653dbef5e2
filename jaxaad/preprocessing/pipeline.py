"""What is done to every trial before a model sees it, and again to new recordings by a saved decoder."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from jaxtyping import Float
from pydantic import Field, NonNegativeFloat, PositiveInt, field_validator

from jaxaad._errors import InputError, abridged, suggest
from jaxaad._settings import ONE_OR_MORE, Settings, merged
from jaxaad.data import checks
from jaxaad.data.deferred import Sound
from jaxaad.preprocessing.interpolation import interpolated
from jaxaad.preprocessing.mixtures import Mixture
from jaxaad.signal import artefacts, channels, envelopes
from jaxaad.signal.causal import Conditioner, Gammatones, Running
from jaxaad.signal.filters import band_pass
from jaxaad.signal.resampling import resample
from jaxaad.signal.scaling import is_flat, standardise

PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "liang": {
        "rate": 128,
        "band_hz": (1, 32),
        "bad_channels": "interpolate",
        "eog_regression": True,
        "ica": True,
        "reference": "average",
        "envelope": {"bands": 17},
    },
    "challenge": {
        "band_hz": (0.5, 0),
        "filter_order": 1,
        "excursion_uv": 500,
        "wiener": True,
        "reference": "average",
        "envelope": {"bands": 28},
    },
    "av-gc": {"rate": 20, "band_hz": (1, 9), "filter_envelopes": True},
}


class Electrodes(NamedTuple):
    """One recording's scalp channels, and its external ones by name."""

    eeg: Float[np.ndarray, "time channels"]
    names: Sequence[str] | None
    external: Mapping[str, Float[np.ndarray, " time"]]
    rate: float


class Envelope(Settings):
    kind: Literal["gammatone", "hilbert", "onsets", "mel"] = Field(
        "gammatone", description="How audio becomes an envelope. `onsets` are the rises of the gammatone envelope."
    )
    bands: PositiveInt = Field(17, le=256, description="Gammatone or mel bands, which are summed.")
    low_hz: float = Field(50.0, ge=20, le=400, description="The lowest band.")
    high_hz: float = Field(5000.0, gt=400, description="The highest band.")
    exponent: float = Field(0.6, gt=0, le=2, description="Of the power law that compresses magnitudes.")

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


class Preprocess(Settings):
    """The EEG's steps, in their order. None of them sees the speech or another trial."""

    band_hz: tuple[NonNegativeFloat, NonNegativeFloat] = Field(
        (0.0, 0.0), description="Edges of a Butterworth band-pass; 0 leaves one open."
    )
    filter_order: int = Field(4, ge=1, le=12, description="Of each edge, in each direction.")
    bad_channels: Literal["keep", "interpolate"] = Field("keep", description="What becomes of dead or noisy channels.")
    excursion_uv: NonNegativeFloat = Field(0.0, description="Bridge what exceeds so many microvolts; 0 for no limit.")
    wiener: bool = Field(False, description="Remove blinks with the multichannel Wiener filter.")
    correct_drift: bool = Field(True, description="Follow the stimulus's clock, where triggers tell it.")
    rate: float = Field(64.0, ge=1, le=1e4, description="Rate at which models work, in hertz.")
    eog_regression: bool = Field(False, description="Regress out the EOG channels, where there are any.")
    eog_channels: Annotated[tuple[str, ...], ONE_OR_MORE] = Field(
        (), description="External channels that are EOG; empty for those typed or named so."
    )
    ica: bool = Field(False, description="Remove the independent components of eyes and muscles.")
    reference: Annotated[tuple[str, ...], ONE_OR_MORE] = Field(
        (), description="`average`, or the channels whose mean is the new reference; empty to keep it."
    )
    standardise: bool = Field(True, description="Give every channel and envelope unit variance in each trial.")
    filter_envelopes: bool = Field(False, description="Band-pass the envelopes as the EEG is.")
    causal: bool = Field(False, description="Prepare EEG and speech as a live stream can, which streaming needs.")
    memory_s: float = Field(30.0, ge=1, description="Time constant of causal standardising.")
    mel_bands: int = Field(0, ge=0, le=128, description="Also split audio into so many bands, for the linear models.")
    envelope: Envelope = Envelope()
    mixture: Mixture = Mixture()

    @field_validator("band_hz")
    @classmethod
    def _ordered(cls, band_hz: tuple[float, float]) -> tuple[float, float]:
        if 0 < band_hz[1] <= band_hz[0]:
            raise ValueError("should be a low and a high edge, such as [1, 9]")
        return band_hz

    def require_feasible(self) -> None:
        whole_trials = {
            "bad_channels": "keep",
            "excursion_uv": 0,
            "wiener": False,
            "eog_regression": False,
            "ica": False,
        }
        settings = self.model_dump() | {"envelope.kind": self.envelope.kind}
        for name, off in (whole_trials | {"mel_bands": 0, "envelope.kind": "gammatone"}).items():
            if self.causal and settings[name] != off:
                raise InputError(
                    f"preprocess.{name} is {settings[name]!r}, which has no causal form. "
                    f"Set it to {str(off).lower()}, or leave preprocess.causal off."
                )

    def speech_conditioner(self, rate: float, columns: int) -> Conditioner:
        band_hz = self.band_hz if self.filter_envelopes else (0, 0)
        return Conditioner(rate, self.rate, columns, columns, band_hz, self.filter_order, (), self._memory_s)

    def eeg_conditioner(
        self, rate: float, count: int, names: Sequence[str] | None, external: Sequence[str]
    ) -> tuple[Conditioner, list[str]]:
        """Also returns the external electrodes that it takes after the `count` scalp channels."""
        wanted = [name.casefold() for name in self.reference]
        extra, reference = [name for name in external if name.casefold() in wanted], list(range(count))
        if not self._averages:
            known = [*(names or [""] * count), *extra] if names or extra else []
            reference = checks.channel_order(known, self.reference, "preprocess.reference") if wanted else []
        steps = (self.band_hz, self.filter_order, tuple(reference), self._memory_s)
        return Conditioner(rate, self.rate, count + len(extra), count, *steps), extra

    @property
    def _averages(self) -> bool:
        return [name.casefold() for name in self.reference] == ["average"]

    @property
    def _memory_s(self) -> float:
        return self.memory_s * self.standardise

    @property
    def is_costly(self) -> bool:
        return any(self.band_hz) or self.wiener or self.ica or self.bad_channels != "keep"

    def talker(self, envelope: Float[np.ndarray, "time ..."], rate: float) -> Float[np.ndarray, "new_time ..."]:
        if self.causal:
            columns = envelope.reshape(len(envelope), -1)
            return self.speech_conditioner(rate, columns.shape[1]).whole(columns).reshape(-1, *envelope.shape[1:])
        if self.filter_envelopes:
            envelope = band_pass(envelope, rate, *self.band_hz, self.filter_order)
        return self._scaled(resample(envelope, rate, self.rate))

    def clean(self, recording: Electrodes, measured_rate: float | None = None) -> tuple[np.ndarray, list[str]]:
        """The prepared EEG, and notes on what was found in it."""
        eeg, names, external, rate = recording
        if self.band_hz[0] >= min(rate, self.rate) / 2:
            raise InputError(
                f"preprocess.band_hz is {self.band_hz}, above what {min(rate, self.rate):g} Hz holds. Lower it."
            )
        filtered = partial(
            band_pass, rate=rate, low_hz=self.band_hz[0], high_hz=self.band_hz[1], order=self.filter_order
        )
        true_rate = measured_rate if measured_rate and self.correct_drift else rate
        if self.causal:
            conditioner, extra = self.eeg_conditioner(rate, eeg.shape[1], names, list(external))
            # Live, the time stamps do this.
            on_time = resample(
                np.column_stack([eeg, *(external[name] for name in extra)]), true_rate, conditioner.taken_rate
            )
            return conditioner.whole(on_time), []

        # Flat channels are marked now, since filtering turns them into rounding noise.
        flat = is_flat(eeg)
        eeg, notes = self._repaired(filtered(np.where(flat, 0, eeg)), flat, names, rate)
        dead = is_flat(eeg)
        # An external electrode is not cleaned, so taken off afterwards it would put the artefacts back.
        early = any(name.casefold() in map(str.casefold, external) for name in self.reference)
        if early:
            others = np.stack(list(external.values()), axis=1)
            columns = checks.channel_order([*(names or ()), *external], self.reference, "preprocess.reference")
            reference = np.c_[eeg[:, : len(names or ())], filtered(others)][:, columns]
            eeg = channels.rereferenced(eeg, reference)
        if self.excursion_uv:
            eeg = artefacts.without_excursions(eeg, self.excursion_uv)
        if self.wiener:
            eeg = artefacts.wiener_filtered(eeg.astype(float), rate, names)
        eeg = resample(eeg, true_rate, self.rate)

        def externals(wanted: Sequence[str]) -> np.ndarray:
            columns = filtered(np.stack([external[name] for name in wanted], axis=1))
            return resample(channels.rereferenced(columns, reference) if early else columns, true_rate, self.rate)

        eog_names = self._eog_names(list(external)) if self.eog_regression or self.ica else []
        if self.eog_regression and eog_names:
            eeg = artefacts.regressed_out(eeg, externals(eog_names))
        if self.ica:
            # After regression nothing follows the EOG any more.
            eog = externals(eog_names) if eog_names and not self.eog_regression else None
            highest_hz = 0.85 * min(self.band_hz[1] or rate, rate / 2, self.rate / 2)
            eeg, *removed = artefacts.without_components(eeg, self.rate, names, eog, highest_hz)
            notes += ["ICA removed {} eye and {} muscle components".format(*removed)] * any(removed)
        if self.eog_regression and not eog_names:
            notes.append("no EOG channel to regress out")

        # Cleaning leaves rounding noise in a dead channel, which standardising would blow up.
        eeg = np.where(dead, 0, eeg)
        if self._averages:
            eeg = channels.rereferenced(eeg)
        elif self.reference and not early:
            known = [*(names or ()), *external]
            eeg = channels.rereferenced(
                eeg, eeg[:, checks.channel_order(known, self.reference, "preprocess.reference")]
            )
        return self._scaled(eeg), notes

    def _repaired(
        self, eeg: np.ndarray, flat: np.ndarray, names: Sequence[str] | None, rate: float
    ) -> tuple[np.ndarray, list[str]]:
        labels = np.array(names or [f"column {column}" for column in range(len(flat))])
        bad, rebuilt = flat, np.zeros_like(flat)
        if self.bad_channels == "interpolate":
            bad = channels.bad_channels(eeg, rate)
            eeg, rebuilt = interpolated(eeg, bad, names)
        fates = {"interpolated": rebuilt, "flat or bad, and set to zero": bad & ~rebuilt}
        return eeg, [f"{fate}: {abridged(labels[which], 10)}" for fate, which in fates.items() if which.any()]

    def _eog_names(self, external: list[str]) -> list[str]:
        if self.eog_channels:
            return [external[n] for n in checks.channel_order(external, self.eog_channels, "preprocess.eog_channels")]
        return [name for name in external if "eo" in name.lower()]

    def _scaled(self, signal: np.ndarray) -> np.ndarray:
        return standardise(signal) if self.standardise else signal.astype(np.float32)


def with_preset_expanded(table: Mapping[str, Any]) -> dict[str, Any]:
    """`preset` sets every step anew, and the table's other settings change that."""
    rest = {key: value for key, value in table.items() if key != "preset"}
    if "preset" not in table:
        return rest
    name = str(table["preset"]).lower()
    if name not in PRESETS:
        raise InputError(f"Unknown preprocess.preset {table['preset']!r}. {suggest(name, PRESETS)}")
    return merged(merged(Preprocess().model_dump(), PRESETS[name]), rest)
