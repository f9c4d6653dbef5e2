"""A data set that the first release built from simulated data. The sums are of what that release read from it."""

import hashlib
import shutil
from pathlib import Path

import numpy as np
import pytest
import tensorflow_datasets as tfds

import jaxaad
from jaxaad.io.built_datasets import catalogue
from jaxaad_datasets import prepare
from jaxaad_datasets.user_study import builder_for_study

NAME = "simulated_study"
SIGNAL_SUMS = {
    "eeg": "1e2e04d1f63e247a",
    "talkers": "360f15d29d3596a3",
    "audio": "a07be0f65ce27f23",
    "external": "1abf0c613ca052da",
}
CONFIG_SUMS = {"trials": "64c9fdb5be84e324", "windows": "1dc7170e31049351"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "tfds"))
    return shutil.copytree(Path(__file__).parent / "format-1" / "tfds", tmp_path / "tfds")


def checksum(pieces):
    return hashlib.sha256(b"".join(pieces)).hexdigest()[:16]


def checksum_of_source(source):
    return checksum(
        name.encode() + np.asarray(example[name]).tobytes() for example in source for name in sorted(example)
    )


def test_load_gives_every_field():
    corpus = jaxaad.load(NAME)
    for name, expected in SIGNAL_SUMS.items():
        assert checksum(np.asarray(getattr(trial, name)).tobytes() for trial in corpus) == expected, name
    assert (corpus.subjects, corpus.channels, corpus.simulated) == (("S1", "S2"), ("Fp1", "AF7", "AF3"), True)
    trial = corpus[0]
    assert (trial.rate, trial.measured_rate, trial.audio_rate, trial.external_channels) == (64, 64.001, 400, ("EOG",))
    assert (trial.conditions, trial.notes) == ({"side": "left"}, ("shrunk for a test",))
    assert trial.switches_s == (6.974863703949193,)
    assert (NAME, "yes", "A study of yours") in catalogue()


@pytest.mark.parametrize("config", CONFIG_SUMS)
def test_tfds_gives_every_example_with_or_without_a_builder(folder, config):
    by_folder = tfds.data_source(f"{NAME}/{config}", split="train", data_dir=folder)
    # Once jaxaad_datasets is imported, TFDS opens a public data set through its builder in this way.
    by_builder = builder_for_study(NAME)(config=config, data_dir=folder).as_data_source("train")
    assert checksum_of_source(by_folder) == checksum_of_source(by_builder) == CONFIG_SUMS[config]


def test_it_is_left_as_it_is_and_gives_further_windows_without_its_files(folder):
    assert "built already" in prepare(NAME)
    prepare(NAME, length_s=1)
    assert "fold" in tfds.data_source(f"{NAME}/windows_1s", split="train", data_dir=folder)[0]
    for config, expected in CONFIG_SUMS.items():
        assert checksum_of_source(tfds.data_source(f"{NAME}/{config}", split="train", data_dir=folder)) == expected
