"""The single-talker trials of DTU, as published with VLAAI."""

from collections.abc import Iterator
from pathlib import Path

from jaxaad.data.montages import montage
from jaxaad.data.trial import Trial
from jaxaad.io.formats.files import read_recording
from jaxaad_datasets import downloads
from jaxaad_datasets.base import Builder, find, require
from jaxaad_datasets.dtu import Dtu

_FILES = "DTU_S*_*.npz"


class DtuSingle(Builder):
    """18 listeners hear the same 50 s of one talker ten times. 64 channels and the envelope, at 64 Hz."""

    HOMEPAGE = "https://github.com/exporl/vlaai"
    CITATION = f"{Dtu.CITATION} Preprocessed by Accou, Vanthornhout, Van hamme and Francart, Sci. Rep. 13, 812 (2023)."
    LICENCE = Dtu.LICENCE

    def download(self, folder: Path) -> None:
        files = downloads.github_files("exporl/vlaai", "evaluation_datasets/DTU")
        downloads.fetch(files, folder, lambda name: Path(name).match(_FILES))

    def read(self, folder: Path) -> Iterator[Trial]:
        for path in require(find(folder, _FILES), folder, _FILES):
            _, subject, trial = path.stem.split("_")
            with self.run(subject, path):
                eeg, envelope = (read_recording(f"{path}#{name}") for name in ("eeg", "envelope"))
                yield Trial(
                    subject=subject,
                    trial=trial,
                    eeg=eeg.read(0, eeg.shape[0]),
                    talkers=envelope.read(0, envelope.shape[0]),
                    rate=64,
                    channels=list(montage("biosemi64")),
                )
