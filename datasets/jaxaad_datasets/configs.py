"""The TFDS configs of a data set: its whole trials, and its windows as each paper cuts them."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import tensorflow_datasets as tfds

from jaxaad._errors import InputError, suggest
from jaxaad._settings import parse
from jaxaad.io import built_datasets
from jaxaad.preprocessing.pipeline import Preprocess, with_preset_expanded
from jaxaad.splits.windows import as_samples


@dataclass(frozen=True)
class Windowing:
    """How trials become windows.

    Attributes:
        hop_s: None for adjacent windows.
        overlap_in_test: Whether the hop also holds in an official test split.
        settings: The table `preprocess`, as a config file has it.
        audio_rate: The highest rate at which audio is kept, or 0 to leave it out.
    """

    length_s: float
    hop_s: float | None = None
    overlap_in_test: bool = True
    settings: Mapping[str, Any] = field(default_factory=lambda: {"preset": "default"})
    audio_rate: int = 0

    @property
    def preprocess(self) -> Preprocess:
        return parse(Preprocess, with_preset_expanded(self.settings), "preprocess")

    @property
    def length(self) -> int:
        return as_samples(self.length_s, self.preprocess.rate, "length_s", fewest=2)

    def hop(self, split: str) -> int:
        if self.hop_s is None or (split == "test" and not self.overlap_in_test):
            return self.length
        return as_samples(self.hop_s, self.preprocess.rate, "hop_s")

    def __str__(self) -> str:
        steps = ", ".join(f"{name} = {value}" for name, value in self.settings.items())
        return f"Windows of {self.length} samples, {self.hop('train')} apart, at {self.preprocess.rate:g} Hz ({steps})."


USUAL = "windows"
# SparrKULee, which three of the papers use, is released with the challenge's preprocessing done.
PAPERS = {
    "liang": Windowing(10, settings={"preset": "liang"}),
    "lin": Windowing(5),
    "sdn_net": Windowing(5),
    "decaf": Windowing(3, 0.6, overlap_in_test=False),
    "neurospex": Windowing(4, 1, settings={"rate": 128, "band_hz": (1, 32), "reference": "average"}, audio_rate=8000),
}
_WINDOWINGS = {USUAL: Windowing(5, audio_rate=built_datasets.AUDIO_RATE), **PAPERS}


@dataclass(eq=False)
class Config(tfds.core.BuilderConfig):
    """Without a `windowing` it holds whole trials."""

    release: str = ""
    windowing: Windowing | None = None


def configs(*releases: str) -> list[Config]:
    units = {"trials": None, **_WINDOWINGS}
    return [_config(release, unit, windowing) for release in ("", *releases) for unit, windowing in units.items()]


def windows_config(
    release: str, paper: str | None, length_s: float | None, hop_s: float | None, preset: str | None
) -> Config | str:
    """A standing config's name, or a new config. Its name holds every change, so other windows never pass for it."""
    unit = USUAL if paper is None else str(paper).lower().replace("-", "_")
    if paper is not None and unit not in PAPERS:
        raise InputError(f"Unknown paper {paper!r}. {suggest(unit, PAPERS)}")
    changes: dict[str, Any] = {"length_s": length_s, "hop_s": hop_s, "settings": preset and {"preset": preset}}
    changes = {name: value for name, value in changes.items() if value not in (None, "")}
    if not changes:
        return built_datasets.config_name(release, unit)
    windowing = dataclasses.replace(_WINDOWINGS[unit], **changes)
    # Describing it checks it, before anything is downloaded.
    config = _config(release, unit, windowing)
    config.name += "" if length_s is None else f"_{length_s:g}s"
    config.name += "" if hop_s is None else f"_hop{hop_s:g}s"
    config.name += f"_{preset.lower()}" if preset else ""
    return config


def _config(release: str, unit: str, windowing: Windowing | None) -> Config:
    name, description = built_datasets.config_name(release, unit), str(windowing or "Whole trials, as released.")
    return Config(name=name, description=description, release=release, windowing=windowing)
