import dataclasses

import numpy as np
import pytest
from mtrf.model import TRF
from scipy.linalg import eigh
from sklearn.covariance import ledoit_wolf

import jaxaad
from jaxaad import Corpus, InputError
from jaxaad.data.spans import Spans
from jaxaad.linear.solvers import canonical
from jaxaad.linear.solvers.design import Design
from jaxaad.linear.solvers.moments import LaggedSums
from jaxaad.linear.solvers.nested_ridge import nested_ridge, shrunk_ridge
from jaxaad.linear.solvers.penalties import Shape, smoothness
from jaxaad.preprocessing.pipeline import Preprocess
from jaxaad.preprocessing.trials import preprocess_corpus
from tests.linear.test_ridge import design, lag_matrix
from tests.recordings import voice
from tests.synthetic import RATE, folds_of, listening, story, study


@pytest.fixture(scope="module")
def fold():
    corpus, folds = folds_of(study(subjects=1, channels=9, noise=3))
    return corpus, folds[0]


@pytest.mark.parametrize("lags", [range(5), range(-3, 14), range(2, 6), range(-4, -1), range(1)])
def test_the_dense_covariance_is_that_of_a_lag_matrix(fold, lags):
    corpus, spans = fold[0], Spans([(0, 5, 300), (1, 0, 3), (2, 100, 768)])
    moments = LaggedSums(Design.backward(corpus), [spans], lags).of_sets([0])
    [covariance] = moments.covariances
    expected = np.cov(design(corpus, spans, lags)[0].T, bias=True)
    np.testing.assert_allclose(covariance * np.asarray(moments.input_scale).item() ** 2, expected, atol=1e-9)


@pytest.mark.parametrize("lags", [range(17), range(-3, 14), range(2, 18), range(-16, -1)])
def test_products_in_the_frequency_domain_are_those_with_the_covariance_of_a_lag_matrix(fold, lags):
    corpus, sets = fold[0], [Spans([(0, 5, 300), (1, 0, 3), (2, 100, 768)]), Spans([(0, 290, 700), (2, 0, 768)])]
    moments = LaggedSums(Design.backward(corpus), sets, lags).of_sets([0, 1])
    weights = np.random.default_rng(0).standard_normal((len(lags), 2, 1, 9))
    for n, spans in enumerate(sets):
        expected = np.cov(design(corpus, spans, lags)[0].T, bias=True) @ weights[:, n].ravel()
        found = moments.covariance_times(weights)[:, n].ravel() * moments.input_scale[n] ** 2
        np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("shape", [None, smoothness(17, 9), Shape(np.eye(17), np.r_[np.ones(4), np.full(5, 100.0)])])
def test_shaped_penalties_several_targets_and_patterns_against_float64(fold, shape):
    corpus, outer = fold
    both = Design.of(lambda span: span.eeg(corpus), lambda span: span.talkers(corpus))
    [fit] = nested_ridge(both, [outer], range(17), [0.3], [shape])
    x, y = design(corpus, outer.train, range(17))[0], np.concatenate([span.talkers(corpus) for span in outer.train])
    cost = np.eye(153) if shape is None else np.kron(shape.lags, np.diag(shape.inputs))
    covariance = np.cov(x.T, y.T, bias=True)
    weights = np.linalg.solve(covariance[:-2, :-2] + 0.3 * cost, covariance[:-2, -2:])
    np.testing.assert_allclose(fit.weights.reshape(-1, 2), weights, atol=1e-5)
    output = x @ weights[:, 0]
    np.testing.assert_allclose(
        fit.patterns[..., 0].ravel(), np.cov(x.T, output, bias=True)[-1, :-1] / output.std(), atol=1e-4
    )


def test_ledoit_wolf_is_scikit_learns(fold):
    corpus, outer = fold
    [fit] = shrunk_ridge(Design.backward(corpus), [outer], range(17))
    x, y = design(corpus, outer.train, range(17))
    covariance, shrinkage = ledoit_wolf(x)
    expected = (1 - shrinkage) * np.linalg.solve(covariance, (x - x.mean(axis=0)).T @ y / len(x))
    np.testing.assert_allclose(fit.weights.ravel(), expected, atol=1e-6)


def test_a_banded_penalty_silences_channels_of_noise():
    corpus = study(subjects=1, channels=2, noise=3)
    noise = np.random.default_rng(1).standard_normal((5, 768, 8))
    names = list("abcdefghij")
    corpus = Corpus(
        dataclasses.replace(t, eeg=np.c_[t.eeg, n], channels=names) for t, n in zip(corpus, noise, strict=True)
    )
    banded = {"preset": "ridge", "penalty": "banded", "banded_channels": names[2:]}
    results = jaxaad.cross_validate(corpus, ["ridge", "banded"], settings={"model.banded": banded}, progress=False)
    assert results.subjects["r_attended"].diff().iloc[1] > 0.01
    assert (results.fits["penalty_2"] / results.fits["penalty"]).dropna().min() >= 10
    with pytest.raises(InputError, match="needs two groups"):
        jaxaad.cross_validate(corpus, settings={"model.ridge.penalty": "banded"})


@pytest.mark.parametrize("penalty", ["ridge", "tikhonov"])
def test_a_forward_model_is_mtrfpys(penalty):
    corpus = preprocess_corpus(study(subjects=1), Preprocess())
    settings = {"model.trf": {"penalty": penalty, "penalties": 2 / 12, "lags_s": [-0.1, 0.21]}}
    kernel = jaxaad.fit(corpus, "trf", settings=settings, progress=False).variables["params"]["filter"]["kernel"]
    peer = TRF(method=penalty)
    peer.train(
        [t.talkers[:, :1].astype(float) for t in corpus], [t.eeg.astype(float) for t in corpus], RATE, -0.1, 0.21, 2.0
    )
    np.testing.assert_allclose(kernel[..., 0], peer.weights[0] / RATE, atol=2e-4)


def test_a_forward_model_scores_each_channel_and_finds_the_delay(tmp_path):
    settings = {"model.trf": {"features": ["envelope", "onsets"], "penalty": "banded"}}
    results = jaxaad.cross_validate(study(subjects=1), "trf", settings=settings, progress=False)
    # The planted weights are 1, 0.5, 0 and -0.5, in noise of unit power.
    np.testing.assert_allclose(results.components["r_attended"], [0.707, 0.447, 0, 0.447], atol=0.05)
    assert results.subjects["r_attended"].item() == pytest.approx(results.components["r_attended"].mean())
    shown = results._figure_data["trf", "mse"]
    assert shown["lags_s"][shown["responses"][0, :, 0].argmax()] == 5 / RATE


def test_canonical_correlations_solve_the_generalised_eigenproblem(fold):
    corpus, outer = fold
    targets = Design.of(
        lambda span: span.eeg(corpus),
        lambda span: lag_matrix(corpus[span.trial].talkers, range(2))[span.start : span.stop],
    )
    moments = LaggedSums(targets, [outer.train], range(8)).of_sets([0])
    r = canonical.pair_correlations(moments, canonical.canonical_pairs(moments, np.array([1e-9]), 1e-9, 3))
    x, y = design(corpus, outer.train, range(8))[0], np.concatenate([targets.targets(span) for span in outer.train])
    c = np.cov(x.T, y.T)
    squares = eigh(c[-4:, :-4] @ np.linalg.solve(c[:-4, :-4], c[:-4, -4:]), c[-4:, -4:])[0]
    np.testing.assert_allclose(np.asarray(r)[0], np.sqrt(squares[::-1][:3]), atol=1e-4)


@pytest.mark.parametrize("model", ["cca", "trf", "auto"])
def test_methods_that_filter_the_speech_decode_attention_and_treat_talkers_alike(model):
    corpus, new = study(subjects=1, noise=2), listening([[story(90, 30), story(91, 30)]], noise=2, seed=4)[0]
    assert jaxaad.cross_validate(corpus, model, progress=False).table()["accuracy_5s"].item() == 1
    decoder = jaxaad.fit(corpus, model, progress=False)
    first, second = (decoder.track(new.eeg, new.talkers[:, ::order], rate=RATE) for order in (1, -1))
    np.testing.assert_allclose(first["p_1"], second["p_2"], atol=1e-9)
    assert first["p_1"].mean() > 0.9
    assert np.corrcoef(decoder.predict(new.eeg, rate=RATE), new.talkers[:, 0])[0, 1] > 0.3


def test_bands_are_targets_of_their_own():
    corpus = study(subjects=1)
    bands = [np.stack([t.talkers, np.c_[story(200 + n, 12), story(300 + n, 12)]], axis=1) for n, t in enumerate(corpus)]
    corpus = Corpus(dataclasses.replace(t, bands=values) for t, values in zip(corpus, bands, strict=True))
    results = jaxaad.cross_validate(corpus, settings={"model.ridge.target": "bands"}, progress=False)
    followed, unrelated = results.components["r_attended"]
    assert followed > 0.8 > 0.15 > abs(unrelated)
    with pytest.raises(InputError, match=r"Set preprocess\.mel_bands"):
        jaxaad.cross_validate(study(), settings={"model.ridge.target": "bands"})


def test_bands_come_from_audio():
    audio = [{"talkers": None, "audio": voice(10 * n, 12, 8000), "audio_rate": 8000} for n in range(5)]
    corpus = Corpus(dataclasses.replace(t, **sound) for t, sound in zip(study(subjects=1), audio, strict=True))
    settings = {"preprocess.mel_bands": 3, "model.ridge.target": "bands", "model.trf.features": "bands"}
    results = jaxaad.cross_validate(corpus, ["ridge", "trf"], settings=settings, progress=False)
    assert results.components.query("model == 'ridge'")["r_attended"].gt(0.7).tolist() == [True] * 3
    assert results.table()["accuracy_5s"].tolist() == [1, 1]
