"""The audio files of a data set, by name."""

from collections.abc import Sequence
from pathlib import Path

from jaxaad._errors import InputError
from jaxaad.data.deferred import Sounds
from jaxaad.io.formats.audio import read_audio
from jaxaad.io.formats.files import reading
from jaxaad_datasets.base import find, require


class Stimuli:
    def __init__(self, folder: Path, archive: str) -> None:
        self._folder = folder
        self._paths = {
            path.name.lower(): path for path in require(find(folder, "*.wav"), folder, f"audio from {archive}")
        }

    def sounds(self, names: Sequence[str], seconds: float) -> Sounds:
        """Cut to the EEG's length."""
        talkers = []
        for name in names:
            if name.lower() not in self._paths:
                raise InputError(f"{self._folder} has no audio file {name}. Unpack all of the data set's audio there.")
            with reading(self._paths[name.lower()]):
                talkers.append(read_audio(self._paths[name.lower()], "mix").cut_to(seconds))
        return Sounds(tuple(talkers))
