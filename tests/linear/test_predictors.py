"""The linear models with the user's own predictors, other lags, and subjects whose channels differ."""

import dataclasses

import numpy as np
import pytest

import jaxaad
from jaxaad import Corpus, InputError
from tests.synthetic import listening, story, study

NAMES = ["Fz", "Cz", "Pz", "Oz"]


def run(corpus, models, **settings):
    return jaxaad.cross_validate(corpus, models, settings={"windows_s": 2} | settings, progress=False)


@pytest.fixture(scope="module")
def words():
    """The EEG follows the first column of the predictor `words`, and not the envelope."""
    heard = listening([[story(n, 12), story(10 + n, 12)] for n in range(5)], noise=0.5)
    return Corpus(
        dataclasses.replace(
            trial,
            talkers=np.c_[story(20 + n, 12), story(30 + n, 12)],
            predictors={"Words": np.stack([trial.talkers, np.c_[story(40 + n, 12), story(50 + n, 12)]], axis=1)},
        )
        for n, trial in enumerate(heard)
    )


def test_each_linear_model_decides_by_a_predictor_that_the_eeg_follows(words):
    settings = {
        "model.ridge.target": "words",
        "model.cca.features": "words",
        "model.trf.features": ["envelope", "words"],
    }
    results = run(words, ["ridge", "cca", "trf"], **settings)
    assert (results.windows["accuracy"] > 0.9).all()
    followed, other = results.components.query("model == 'ridge'")["r_attended"]
    assert followed > 0.8 > 0.2 > abs(other)
    assert run(words, "ridge").windows["accuracy"].item() < 0.75


def test_a_decoder_of_a_predictor_opens_again_and_says_what_it_cannot_track(words, tmp_path):
    jaxaad.fit(words, settings={"model.ridge.target": "words"}, progress=False).save(tmp_path / "decoder")
    decoder, trial = jaxaad.load_decoder(tmp_path / "decoder"), words[0]
    components = decoder.outputs(trial.eeg, rate=64)["components"]
    assert np.corrcoef(components[:, 0], trial.predictors["Words"][:, 0, 0])[0, 1] > 0.8
    with pytest.raises(InputError, match="talkers' 'words'"):
        decoder.track(trial.eeg, trial.talkers, rate=64)


def test_an_unknown_predictor_is_refused_before_training(words):
    with pytest.raises(InputError, match=r"subject S1, trial 0 has no predictor 'word'.*Did you mean 'words'"):
        run(words, "trf", **{"model.trf.features": "word"})


def test_ridge_chooses_lags_that_reach_a_late_response():
    corpus = study(subjects=1, delay=29)
    chosen = run(corpus, "ridge", **{"model.ridge.choose_lags": True})
    fixed = run(corpus, "ridge", **{"model.ridge.lags_s": [-0.09, 0.48]})
    assert set(chosen.fits["last_lag_s"]) == {31 / 64}
    assert chosen.subjects["r_attended"].item() == pytest.approx(fixed.subjects["r_attended"].item(), abs=1e-6)


@pytest.fixture(scope="module")
def uneven():
    """S2 lacks Cz."""
    return Corpus(
        dataclasses.replace(trial, eeg=trial.eeg[:, [0, 2, 3]], channels=["Fz", "Pz", "Oz"])
        if trial.subject == "S2"
        else trial
        for trial in [dataclasses.replace(trial, channels=NAMES) for trial in study()]
    )


@pytest.mark.slow
def test_a_subject_who_lacks_a_channel_scores_as_in_a_study_of_their_own(uneven):
    models, average = ["ridge", "trf", "cca", "auto"], {"preprocess.reference": "average"}
    together = run(uneven, models, **average).subjects.query("subject == 'S2'")
    alone = run(uneven, models, where="subject=S2", **average)
    assert alone.summary["data"]["n_channels"] == 3
    np.testing.assert_allclose(together["r_attended"], alone.subjects["r_attended"], atol=1e-5)
