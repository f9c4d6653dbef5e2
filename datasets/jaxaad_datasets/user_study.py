"""A user's own study, under a name of their choosing."""

import re
from collections.abc import Iterator
from pathlib import Path

import tensorflow_datasets as tfds

from jaxaad._errors import InputError, located
from jaxaad.data.corpus import Corpus
from jaxaad.data.trial import Trial
from jaxaad.io import built_datasets
from jaxaad.io.cnd import Cnd
from jaxaad.io.options import ReadOptions
from jaxaad.io.study import trials_of
from jaxaad_datasets.base import Builder


def is_study_name(name: str) -> bool:
    return bool(re.fullmatch(built_datasets.NAME, name))


class _Study(Builder, skip_registration=True):  # type: ignore[call-arg]
    def download(self, folder: Path) -> None:
        raise InputError(f"{self.name} is a study of your own. Give its manifest or folder with --from.")

    def read(self, folder: Path) -> Iterator[Trial]:
        trials = trials_of(folder, Cnd(), ReadOptions(allow_pickle=self.allow_pickle))
        with located(str(folder)):
            return iter(Corpus(trials))


def builder_for_study(name: str) -> type[Builder]:
    """Not registered: once it is built, TFDS finds it by its folder."""
    with tfds.core.registered.skip_registration():
        return type(name, (_Study,), {"name": name, "__doc__": "A study built by jaxaad.", "__module__": __name__})
