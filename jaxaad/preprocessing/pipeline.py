"""The settings of what is done to every trial before a model sees it, which a saved decoder repeats."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from jaxtyping import Bool, Float
from pydantic import Field, NonNegativeFloat, field_validator

from jaxaad._errors import InputError, suggest
from jaxaad._settings import ONE_OR_MORE, Settings, merged
from jaxaad.data import checks
from jaxaad.preprocessing.envelope import Envelope
from jaxaad.preprocessing.mixtures import Mixture
from jaxaad.signal.causal import Conditioner
from jaxaad.signal.filters import band_pass
from jaxaad.signal.resampling import resample
from jaxaad.signal.scaling import standardise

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


class Preprocess(Settings):
    """The EEG's steps, in their order. None of them sees the speech or another trial."""

    exclude: bool = Field(
        True, description="Leave out time that is marked bad or is missing, and windows in which nobody speaks."
    )
    band_hz: tuple[NonNegativeFloat, NonNegativeFloat] = Field(
        (0.0, 0.0), description="Edges of a Butterworth band-pass; 0 leaves one open."
    )
    filter_order: int = Field(4, ge=1, le=12, description="The order of the filter at each edge, in each direction.")
    bad_channels: Literal["keep", "interpolate"] = Field("keep", description="What becomes of dead or noisy channels.")
    missing_channels: Literal["drop", "interpolate"] = Field(
        "drop", description="What becomes of channels that only some subjects have, where one model serves them all."
    )
    excursion_uv: NonNegativeFloat = Field(0.0, description="Bridge what exceeds this many microvolts; 0 for no limit.")
    wiener: bool = Field(False, description="Remove blinks with the multichannel Wiener filter.")
    correct_drift: bool = Field(True, description="Follow the stimulus's clock, where triggers tell it.")
    rate: float = Field(64.0, ge=1, le=1e4, description="Rate at which models work, in hertz.")
    baseline_drift: Literal["remove", "keep"] = Field(
        "remove", description="What becomes of a DC amplifier's wandering baseline, in trials that show one."
    )
    eog_regression: bool = Field(False, description="Regress out the EOG channels, where there are any.")
    eog_channels: Annotated[tuple[str, ...], ONE_OR_MORE] = Field(
        (), description="External channels that are EOG; empty for those typed or named so."
    )
    ica: bool = Field(False, description="Remove the independent components of eyes and muscles.")
    reference: Annotated[tuple[str, ...], ONE_OR_MORE] = Field(
        (), description="`average`, or the channels whose mean is the new reference; empty to keep it."
    )
    standardise: bool = Field(True, description="Give every channel and envelope unit variance in each trial.")
    align: bool = Field(
        False, description="Whiten each trial by its own covariance, which helps on listeners who were not trained on."
    )
    filter_envelopes: bool = Field(False, description="Band-pass the envelopes as the EEG is.")
    causal: bool = Field(False, description="Preprocess EEG and speech as a live stream can, which streaming needs.")
    memory_s: float = Field(30.0, ge=1, description="Time constant of causal standardising.")
    mel_bands: int = Field(0, ge=0, le=128, description="Also split audio into this many bands, for the linear models.")
    envelope: Envelope = Envelope()
    mixture: Mixture = Mixture()

    @field_validator("band_hz")
    @classmethod
    def _ordered(cls, band_hz: tuple[float, float]) -> tuple[float, float]:
        if 0 < band_hz[1] <= band_hz[0]:
            raise ValueError("should be a low and a high edge, such as [1, 9]")
        return band_hz

    def require_feasible(self) -> None:
        if self.align and not self.standardise:
            raise InputError("preprocess.align needs channels of one size. Leave preprocess.standardise on.")
        whole_trials = {
            "bad_channels": "keep",
            "missing_channels": "drop",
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
        if not self.averages:
            known = [*(names or [""] * count), *extra] if names or extra else []
            reference = checks.channel_order(known, self.reference, "preprocess.reference") if wanted else []
        steps = (self.band_hz, self.filter_order, tuple(reference), self._memory_s, self.align)
        return Conditioner(rate, self.rate, count + len(extra), count, *steps), extra

    @property
    def averages(self) -> bool:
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
        return self.scaled(resample(envelope, rate, self.rate))

    def scaled(
        self, signal: Float[np.ndarray, "time ..."], usable: Bool[np.ndarray, " time"] | None = None
    ) -> Float[np.ndarray, "time ..."]:
        return standardise(signal, usable) if self.standardise else signal.astype(np.float32)


def with_preset_expanded(table: Mapping[str, Any]) -> dict[str, Any]:
    """`preset` sets every step anew, and the table's other settings change that."""
    rest = {key: value for key, value in table.items() if key != "preset"}
    if "preset" not in table:
        return rest
    name = str(table["preset"]).lower()
    if name not in PRESETS:
        raise InputError(f"Unknown preprocess.preset {table['preset']!r}. {suggest(name, PRESETS)}")
    return merged(merged(Preprocess().model_dump(), PRESETS[name]), rest)
