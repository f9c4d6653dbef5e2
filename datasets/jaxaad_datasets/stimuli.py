"""The audio files of a data set, by name."""

from collections.abc import Sequence
from pathlib import Path

from jaxaad._errors import InputError
from jaxaad.data.deferred import Sound, Sounds
from jaxaad.io.built_datasets import AUDIO_RATE
from jaxaad.io.formats.audio import read_audio
from jaxaad.io.formats.files import reading
from jaxaad_datasets.base import find, require


class Stimuli:
    """All listeners heard the same files, so each is kept at the stored rate. That takes 230 MB for an hour."""

    def __init__(self, folder: Path, archive: str) -> None:
        self._folder = folder
        self._paths = {
            path.name.lower(): path for path in require(find(folder, "*.wav"), folder, f"audio from {archive}")
        }
        self._sounds: dict[Path, Sound] = {}

    def sounds(self, names: Sequence[str], seconds: float) -> Sounds:
        """Cut to the EEG's length."""
        talkers = []
        for name in names:
            if name.lower() not in self._paths:
                raise InputError(f"{self._folder} has no audio file {name}. Unpack all of the data set's audio there.")
            talkers.append(self._sound(self._paths[name.lower()]).cut_to(seconds))
        return Sounds(tuple(talkers))

    def _sound(self, path: Path) -> Sound:
        if path not in self._sounds:
            with reading(path):
                recorded = Sounds((read_audio(path, "mix"),))
                rate = min(recorded.rate, AUDIO_RATE)
                self._sounds[path] = Sound.of_array(recorded.at_rate(rate)[:, 0], rate)
        return self._sounds[path]
