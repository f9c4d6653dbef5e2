"""An `auto` that was stored in format 1 keeps its numbers. The files are from simulated data."""

from pathlib import Path

import numpy as np
import pytest

import jaxaad

STORED = Path(__file__).parent / "format-1"


@pytest.fixture(scope="module")
def expected():
    with np.load(STORED / "auto-expected.npz") as arrays:
        return dict(arrays)


def test_a_stored_auto_predicts_and_tracks_as_it_did_also_when_saved_again(expected, tmp_path):
    jaxaad.load_decoder(STORED / "auto").save(tmp_path / "again")
    eeg, talkers = expected["eeg"][0], expected["talkers"][0]
    for decoder in map(jaxaad.load_decoder, (STORED / "auto", tmp_path / "again")):
        np.testing.assert_allclose(decoder.predict(eeg, rate=64), expected["envelope"], atol=1e-4)
        np.testing.assert_allclose(decoder.track(eeg, talkers, rate=64)["p_1"], expected["p_1"], atol=1e-3)


def test_a_stored_config_of_auto_repeats_its_run(expected):
    attended, unattended = (list(expected["talkers"][..., talker]) for talker in range(2))
    corpus = jaxaad.Corpus.from_arrays(list(expected["eeg"]), attended, unattended, rate=64)
    results = jaxaad.cross_validate(corpus, config=STORED / "auto-config.toml", progress=False)
    np.testing.assert_allclose(results.subjects["r_attended"], expected["r_attended"], atol=1e-5)
    np.testing.assert_allclose(results.fits["shrinkage"], expected["shrinkage"], rtol=1e-4)
