import pickle

import numpy as np
import pytest
from scipy.signal import resample_poly
from sklearn.base import clone, is_regressor
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score

import jaxaad
from jaxaad import Estimator, InputError
from tests.synthetic import study

# The planted response comes 5 samples late.
RIGHT = {"model.ridge.lags_s": [0.06, 0.09], "model.ridge.penalties": 1}
WRONG = RIGHT | {"model.ridge.lags_s": [0.31, 0.34]}

CORPUS = study(subjects=1, trials=6, seconds=6)
X = np.stack([trial.eeg for trial in CORPUS])
Y = np.stack([trial.talkers[:, 0] for trial in CORPUS])


@pytest.fixture(scope="module")
def fitted():
    return Estimator("ridge", rate=64, settings=RIGHT).fit(X[:5], Y[:5])


def test_it_predicts_what_fit_does_and_scores_the_mean_r(fitted):
    decoder = jaxaad.fit(jaxaad.Corpus(CORPUS.trials[:5]), settings=RIGHT, progress=False)
    predicted = fitted.predict(X)
    np.testing.assert_allclose(predicted, [decoder.predict(eeg, rate=64) for eeg in X], atol=1e-5)
    r = [np.corrcoef(envelope, truth)[0, 1] for envelope, truth in zip(predicted, Y, strict=True)]
    assert fitted.score(X, Y) == pytest.approx(np.mean(r), abs=1e-5)
    assert fitted.score(X, Y, sample_weight=np.eye(6)[5]) == pytest.approx(r[5], abs=1e-5)
    assert r[5] > 0.6


def test_missing_eeg_is_not_scored(fitted):
    eeg = X[5:].copy()
    eeg[0, 128:256] = np.nan
    recorded = np.r_[:128, 256:384]
    expected = np.corrcoef(fitted.predict(eeg)[0, recorded], Y[5, recorded])[0, 1]
    assert fitted.score(eeg, Y[5:]) == pytest.approx(expected, abs=0.01)


def test_a_clone_is_unfitted_and_a_pickle_is_not(fitted):
    assert is_regressor(fitted)
    assert clone(fitted).get_params() == fitted.get_params()
    with pytest.raises(NotFittedError):
        clone(fitted).predict(X)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fitted)).predict(X), fitted.predict(X))


def test_a_grid_search_finds_the_planted_delay():
    search = GridSearchCV(Estimator(rate=64), {"settings": [WRONG, RIGHT]}, cv=[(np.arange(5), [5])]).fit(X, Y)
    assert search.best_params_ == {"settings": RIGHT}
    assert search.cv_results_["mean_test_score"][0] < 0.3 < 0.6 < search.best_score_


def test_unequal_trials_at_another_rate_come_back_at_their_lengths_and_in_time():
    lengths = [601 - 7 * number for number in range(6)]
    eeg = [resample_poly(trial.eeg, 105, 64)[:length] for trial, length in zip(CORPUS, lengths, strict=True)]
    talkers = [resample_poly(trial.talkers, 105, 64)[:length] for trial, length in zip(CORPUS, lengths, strict=True)]
    estimator = Estimator(rate=105, settings=RIGHT)
    assert (cross_val_score(estimator, eeg, talkers, cv=KFold(2), error_score="raise") > 0.6).all()
    predicted = estimator.fit(eeg, talkers).predict(eeg)
    assert list(map(len, predicted)) == lengths
    r = [np.corrcoef(np.roll(predicted[0], shift), talkers[0][:, 0])[0, 1] for shift in range(-3, 4)]
    assert np.argmax(r) == 3


@pytest.mark.parametrize(
    ("eeg", "envelopes", "message"),
    [
        (X[0], Y[0], r"X\[0\] has shape \(4,\), which is no trial's"),
        (X.transpose(0, 2, 1), Y, r"X\[0\] has shape \(4, 384\), and y\[0\] 384 samples.*transpose"),
        (X, Y[:5], "X has 6 trials and y has 5"),
        (X, None, "y is None"),
        ([], [], "X has no trials"),
    ],
)
def test_other_layouts_are_refused(eeg, envelopes, message):
    with pytest.raises(InputError, match=message):
        Estimator(rate=64).fit(eeg, envelopes)


def test_other_channels_are_refused(fitted):
    with pytest.raises(InputError, match=r"X\[0\]: it has shape \(384, 3\), and fit had 4 channels"):
        fitted.predict(X[..., :3])
