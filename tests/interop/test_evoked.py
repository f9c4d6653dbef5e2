import dataclasses
from pathlib import Path

import mne
import numpy as np
import pytest

import jaxaad
from jaxaad import InputError
from tests.synthetic import study

NAMES = ["Cz", "Fz", "Pz", "mystery"]
PLANTED_PATTERN, PLANTED_DELAY_S = np.linspace(1, -0.5, 4), 5 / 64


@pytest.fixture(scope="module")
def results():
    """The second subject's response is upside down."""
    corpus = jaxaad.Corpus(
        dataclasses.replace(trial, channels=NAMES, eeg=trial.eeg * (1 if trial.subject == "S1" else -1))
        for trial in study(seconds=8, noise=0.5)
    )
    settings = {"preprocess.standardise": False}
    settings |= {f"model.{name}": {"lags_s": [-0.05, 0.15], "penalties": 1} for name in ("trf", "ridge")}
    return jaxaad.cross_validate(corpus, ["trf", "ridge"], settings=settings, progress=False)


@pytest.mark.parametrize(("model", "comment"), [("trf", "trf: trf"), ("ridge", "ridge: pattern")])
def test_the_planted_response_is_where_mne_finds_it(results, model, comment):
    first, second = (jaxaad.to_evoked(results, model, subject=subject) for subject in ("S1", "S2"))
    assert isinstance(first, mne.Evoked)
    assert (first.comment, first.ch_names, first.info["sfreq"]) == (comment, NAMES, 64)
    assert first.get_peak(mode="pos") == second.get_peak(mode="neg") == ("Cz", PLANTED_DELAY_S)
    at_peak = first.data[:, first.time_as_index(PLANTED_DELAY_S)[0]]
    np.testing.assert_allclose(at_peak / at_peak[0], PLANTED_PATTERN, atol=0.1)
    mean = jaxaad.to_evoked(results, model)
    np.testing.assert_allclose(mean.data, mne.grand_average([first, second]).data, atol=1e-6)
    assert mean.nave == 2


def test_standard_channels_have_their_places(results):
    places = jaxaad.to_evoked(results).get_montage().get_positions()["ch_pos"]
    assert places["Fz"][1] > places["Cz"][1] > places["Pz"][1]
    assert np.isnan(places["mystery"]).all()


def test_a_channel_that_a_subject_lacks_is_bad_for_them_and_whole_in_the_mean():
    corpus = jaxaad.Corpus(
        dataclasses.replace(trial, channels=NAMES[lacking:], eeg=trial.eeg[:, lacking:])
        for trial, lacking in zip(study(seconds=8), [0] * 5 + [1] * 5, strict=True)
    )
    settings = {"model.trf": {"lags_s": [-0.05, 0.15], "penalties": 1}}
    results = jaxaad.cross_validate(corpus, "trf", settings=settings, progress=False)
    first, second, mean = (jaxaad.to_evoked(results, subject=subject) for subject in ("S1", "S2", None))
    assert (second.info["bads"], mean.info["bads"]) == (["Cz"], [])
    np.testing.assert_array_equal(mean.get_data("Cz"), first.get_data("Cz"))


def test_a_stored_run_of_format_1_converts():
    stored = jaxaad.load_results(Path(__file__).parents[1] / "promises" / "format-1" / "run")
    assert jaxaad.to_evoked(stored).comment == "ridge: pattern of simulated EEG"
    with pytest.raises(InputError, match="no model 'vlaai-small' with responses"):
        jaxaad.to_evoked(stored, "vlaai-small")


def test_an_unknown_subject_is_refused(results):
    with pytest.raises(InputError, match=r"no response of subject 'S3'.*Choose from: S1, S2"):
        jaxaad.to_evoked(results, subject="S3")
