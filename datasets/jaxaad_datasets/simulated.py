"""The simulator's default study, for scripts that want a TFDS source without a download."""

from collections.abc import Iterator
from pathlib import Path

from jaxaad.data.trial import Trial
from jaxaad.simulator import simulate
from jaxaad_datasets.base import Builder


class Simulated(Builder):
    """SIMULATED EEG: 8 listeners attend to one of two synthetic voices, in 10 trials of 60 s."""

    CITATION = "jaxaad's simulator."
    LICENCE = "Apache-2.0"

    def download(self, folder: Path) -> None:
        """There is nothing to fetch."""

    def read(self, folder: Path) -> Iterator[Trial]:
        return iter(simulate(speech=self.source or ""))
