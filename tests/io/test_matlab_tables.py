import warnings

import matio
import numpy as np
import pandas as pd
import pytest

from jaxaad import InputError
from jaxaad.io.formats.files import read_recording
from jaxaad.io.formats.matlab import load_matlab, rows, scalar
from tests.matlab_tables import write_with_table
from tests.recordings import struct_array

EEG = np.random.default_rng(0).standard_normal((5, 3))
COLUMNS = {"trial": np.arange(1.0, 6), "eeg": EEG, "file": ["a.wav", "", "c.wav", "d.wav", "e.wav"]}


def read(reference):
    recording = read_recording(str(reference))
    return recording.read(0, recording.shape[0])


@pytest.mark.parametrize(("version", "by_mat_io"), [(None, "MatlabOpaque"), (3, "DataFrame"), (99, "dict")])
def test_tables_of_every_age_give_the_same_rows_and_variables(tmp_path, version, by_mat_io):
    write_with_table(path := tmp_path / "a.mat", {"signal": 2 * EEG}, "design", COLUMNS, version)
    with warnings.catch_warnings(action="ignore"):
        assert type(matio.load_from_mat(str(path))["design"]).__name__ == by_mat_io
    found = rows(load_matlab(path)["design"])
    assert [(scalar(row["trial"]), scalar(row["file"])) for row in found] == list(enumerate(COLUMNS["file"], 1))
    np.testing.assert_allclose(read(f"{path}#design.eeg"), EEG, rtol=1e-6)
    np.testing.assert_allclose(read(path), 2 * EEG, rtol=1e-6)
    with pytest.raises(InputError, match="design holds trial, eeg"):
        read(f"{path}#design")


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_a_table_inside_a_struct(tmp_path, version):
    table = pd.DataFrame({"envelope": EEG[:, 0], "side": pd.Categorical(list("LRLLR"))})
    study = struct_array([{"eeg": EEG, "speech": table}])
    matio.save_to_mat(str(tmp_path / "a.mat"), {"study": study}, version=version)
    np.testing.assert_allclose(read(tmp_path / "a.mat#study.speech.envelope"), EEG[:, :1], rtol=1e-6)
    np.testing.assert_allclose(read(tmp_path / "a.mat"), EEG, rtol=1e-6)
    assert [scalar(row["side"]) for row in rows(load_matlab(tmp_path / "a.mat")["study"]["speech"])] == list("LRLLR")


def test_a_damaged_table_does_not_hide_the_other_variables(tmp_path):
    write_with_table(path := tmp_path / "a.mat", {"signal": EEG}, "design", COLUMNS)
    path.write_bytes(path.read_bytes().replace(b"\0\1IM\0\0\0\0", b"damaged!"))
    np.testing.assert_allclose(read(f"{path}#signal"), EEG, rtol=1e-6)
