"""What a release promised. The stored files are from simulated data, and are never made again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from flax.traverse_util import flatten_dict

import jaxaad
from jaxaad.cli import main
from jaxaad.training.checkpoints import load_tree
from tests.promises.surface import pinned, surface

VERSIONS = sorted(Path(__file__).parent.glob("format-*"))
each_version = pytest.mark.parametrize("stored", VERSIONS, ids=lambda path: path.name)


def test_nothing_public_is_lost_and_nothing_becomes_public_by_accident():
    now = surface()
    assert not pinned() - now, "programs may use these, so they must stay"
    assert not now - pinned(), "if these are to stay for good, run: python -m tests.promises.surface"


@each_version
@pytest.mark.parametrize("name", ["ridge", "vlaai-small"])
def test_a_stored_decoder_predicts_and_tracks_as_it_did(stored, name):
    check_decoder(stored, name)


def test_a_stored_auto_that_aligns_predicts_and_tracks_as_it_did():
    check_decoder(Path(__file__).parent / "format-2", "auto")


def check_decoder(stored, name):
    decoder = jaxaad.load_decoder(stored / name)
    with np.load(stored / "expected.npz") as expected:
        np.testing.assert_allclose(decoder.predict(expected["eeg"], rate=128), expected[name], atol=1e-4)
        tracking = decoder.track(expected["eeg"], expected["talkers"], rate=128)
        np.testing.assert_allclose(tracking["p_1"], expected[f"{name} p_1"], atol=1e-3)


@each_version
def test_a_stored_run_opens_whole_and_makes_a_report(stored, tmp_path):
    results = jaxaad.load_results(stored / "run")
    for file in (stored / "run").glob("*.csv"):
        table = pd.read_csv(file).select_dtypes("number").drop(columns=["subject", "trial"], errors="ignore")
        pd.testing.assert_frame_equal(getattr(results, file.stem)[table.columns], table, check_dtype=False)
    assert len(load_tree(stored / "run" / "checkpoints" / "ridge.mse")["params"]["filter"]["kernel"]) == 3
    jaxaad.compare([stored / "run"], out=tmp_path)
    assert {"reconstruction", "learning_curves_vlaai-small", "scalp_map_ridge"} < {
        f.stem for f in tmp_path.glob("figures/*")
    }


@pytest.mark.slow
@each_version
def test_a_stored_config_repeats_its_run(stored, tmp_path):
    with pytest.raises(SystemExit, match=r"^0$"):
        main(
            ["run", "--config", shutil.copy(stored / "run" / "config.toml", tmp_path), "--out", str(tmp_path / "again")]
        )
    again, before = (jaxaad.load_results(folder).subjects for folder in (tmp_path / "again", stored / "run"))
    np.testing.assert_allclose(again["r_attended"], before["r_attended"], atol=5e-3)
    assert not names_in(stored / "run") - names_in(tmp_path / "again"), "programs may read these, so they must stay"


def names_in(run):
    """Every column, array and key that a run's files have."""
    summary = json.loads((run / "summary.json").read_text())
    names = {*flatten_dict(summary), *(("means", key) for means in summary["means"] for key in means)}
    names |= {(file.name, column) for file in run.glob("*.csv") for column in pd.read_csv(file)}
    for file in run.glob("*/*.npz"):
        with np.load(file) as arrays:
            names |= {(file.parent.name, file.name, name) for name in arrays}
    return names
