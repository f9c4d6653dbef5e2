import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import fft
from threadpoolctl import threadpool_info, threadpool_limits

import jaxaad
from jaxaad import Corpus, models
from jaxaad._progress import silent
from jaxaad.data.spans import Spans
from jaxaad.linear.solvers import spectra, wiener_v1
from jaxaad.linear.solvers.precision import in_float64
from jaxaad.linear.wiener import matrices, response, stacking
from jaxaad.linear.wiener.inputs import SpeechScale, levelled
from jaxaad.linear.wiener.noise import Noise, noise_of
from jaxaad.models.matching import Speech
from tests.synthetic import RATE, folds_of, listening, story, study


def test_cross_spectra_add_up_to_the_covariance_and_give_a_filters_correlation():
    signals = np.c_[listening([[story(0, 40)]])[0].eeg, story(0, 40)]
    sums, samples = spectra.cross_spectra(signals, 128)
    np.testing.assert_allclose(np.fft.irfft(sums, axis=0)[0] / samples, np.cov(signals.T, bias=True), atol=1e-5)
    delayed = np.exp(-2j * np.pi * 5 * np.arange(65) / 128)[None, :, None] * np.eye(4)[0]
    with in_float64():
        c = np.asarray(wiener_v1.output_covariances(sums, delayed))
    assert c[0, 1] / np.sqrt(c[0, 0] * c[1, 1]) == pytest.approx(
        np.corrcoef(signals[5:, 0], signals[:-5, 4])[0, 1], abs=0.01
    )


@pytest.mark.parametrize("unit", [1e-6, 1.0])
def test_auto_beats_ridge_on_little_data_in_any_unit_and_with_a_dead_channel(unit):
    corpus = study(subjects=1, channels=24, noise=12)
    corpus = Corpus(dataclasses.replace(t, eeg=unit * t.eeg * (np.arange(24) != 3)) for t in corpus)
    settings = {"preprocess.standardise": False}
    ridge, auto = jaxaad.cross_validate(corpus, ["ridge", "auto"], settings=settings, progress=False).table()[
        "r_attended"
    ]
    assert auto > 1.1 * ridge > 0


def test_auto_chooses_nothing_on_test_data_and_finds_nothing_in_noise():
    corpus = study(subjects=1, gain=0, seconds=30)
    other = Corpus(
        [dataclasses.replace(corpus[0], eeg=corpus[0].eeg[::-1], talkers=corpus[0].talkers[::-1]), *corpus.trials[1:]]
    )
    first, second = (jaxaad.cross_validate(data, "auto", progress=False) for data in (corpus, other))
    assert (first.fits == second.fits).all(axis=1).tolist() == [True, False, False, False, False]
    assert abs(first.subjects["r_attended"].item()) < 0.07


@pytest.mark.slow
def test_auto_on_a_real_subject_that_it_was_not_designed_on(dtu_single):
    subject = Corpus(trial for trial in dtu_single if trial.subject == "S8")
    ridge, auto = jaxaad.cross_validate(subject, ["ridge", "auto"], progress=False).table()["r_attended"]
    assert auto > 1.2 * ridge


def test_the_posterior_mean_solves_least_squares_on_a_lag_matrix():
    rng, lags, samples = np.random.default_rng(0), range(6), 16
    features, eeg = rng.standard_normal((samples, 3)), rng.standard_normal((samples, 4))
    root, sources = rng.standard_normal((2, 4, 4))
    precision = root @ root.T + np.eye(4)
    of_features, of_eeg = (fft.rfft(signal, axis=0)[..., None] / np.sqrt(samples) for signal in (features, eeg))
    waves = response.time_courses(lags, 20.0, 9, 0.2)
    likelihood = response.Likelihood(
        np.tile(precision, (9, 1, 1)), of_features @ spectra.adjoint(of_features), sources, waves, samples
    )
    evidence = likelihood.evidence(of_eeg @ spectra.adjoint(of_features))
    blocks = np.linalg.inv(likelihood.information_by_source + np.eye(evidence.shape[1]))
    coefficients = response.conjugate_gradients(
        lambda x: x + likelihood.information_times(x), lambda x: (blocks @ x[..., None])[..., 0], evidence, 2
    )
    found = fft.irfft(likelihood.transfer(coefficients), axis=0)[lags]

    # The same Gaussian process in the time domain, with lags that wrap around.
    courses = fft.irfft(waves, axis=0)[lags]
    prior = np.kron(courses @ courses.T, np.kron(sources @ sources.T, np.eye(3)))
    lagged = np.stack([np.roll(features, lag, axis=0) for lag in lags], axis=1)
    design = np.einsum("tlg,cd->tcldg", lagged, np.eye(4)).reshape(eeg.size, -1)
    noise = np.kron(np.eye(samples), np.linalg.inv(precision))
    expected = prior @ design.T @ np.linalg.solve(design @ prior @ design.T + noise, eeg.ravel())
    np.testing.assert_allclose(found.ravel(), expected, atol=2e-3)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 12), st.integers(0, 12), st.sampled_from([4.0, 20.0, 128.0]), st.integers(-6, 6))
def test_estimates_are_finite_at_any_rank_rate_and_unit(channels, rank, rate, exponent):
    rng = np.random.default_rng(0)
    eeg = rng.standard_normal((400, rank)).cumsum(axis=0) @ rng.standard_normal((rank, channels)) * 10.0**exponent
    sums = spectra.cross_spectra(np.c_[eeg, rng.standard_normal((400, 3))], len(spectra.filter_lags(rate)))
    estimates = stacking.estimate(sums, stacking.CANDIDATES, models.get("auto").lags(rate), rate)
    validation = stacking.Validation.of(estimates, sums, rate)
    assert np.isfinite(estimates.decoders).all()
    assert validation.envelope_weights().sum() == pytest.approx(validation.decision_weights().sum()) == 1


@pytest.mark.parametrize("size", [1, 9, 10, 37])
def test_inverses_of_real_and_complex_matrices_are_numpys(size):
    real, imaginary = np.random.default_rng(size).standard_normal((2, 3, size, size))
    for roots in (real, real + 1j * imaginary):
        positive = roots @ spectra.adjoint(roots) + 0.01 * np.eye(size)
        np.testing.assert_allclose(matrices.inverses(positive), np.linalg.inv(positive), atol=1e-8)


def test_the_noise_of_eeg_without_speech_gives_the_detectors_of_a_fit_to_it():
    trial, rate, whitener = study(subjects=1)[0], float(RATE), np.eye(4, dtype="f4")
    speech = SpeechScale.of([trial.talkers[:, 0]], rate).features(trial.talkers[:, 0], rate)
    signals, running = np.c_[levelled(np, 5 * trial.eeg, whitener, rate), speech], spectra.RunningSpectra(7, 128)
    running.add(signals - signals.mean(axis=0))
    fitted = stacking.estimate(running.total(), stacking.CANDIDATES, range(16), rate)
    again = fitted._replace(detectors=None).under(noise_of([5 * trial.eeg], whitener, rate), stacking.CANDIDATES)
    np.testing.assert_allclose(again.detectors, fitted.detectors, atol=1e-4 * np.abs(fitted.detectors).max())


def test_a_band_that_was_filtered_away_does_not_look_endlessly_quiet():
    spectrum = np.where(np.arange(65) < 24, 1.0, 1e-12)[:, None, None] * np.eye(3, dtype=complex)
    precision = Noise(spectrum, 64.0).precision(1e-6, 0.1)[:, 0, 0].real
    assert precision[8] == pytest.approx(1, rel=0.05)
    assert precision.max() < 400


def test_the_features_do_not_depend_on_the_envelopes_unit_or_offset():
    envelope = story(0, 20).astype(float)
    first, second = (
        SpeechScale.of([values], RATE).features(values, RATE) for values in (envelope, 7 + 1e-3 * envelope)
    )
    np.testing.assert_allclose(first, second, atol=1e-6)
    np.testing.assert_allclose(first.std(axis=0), 1)


def test_held_out_data_favours_the_candidate_that_is_right():
    corpus, rate = study(subjects=1, noise=1, seconds=30), float(RATE)
    envelope = corpus[0].talkers[:, 0]
    sums = spectra.cross_spectra(np.c_[corpus[0].eeg, SpeechScale.of([envelope], rate).features(envelope, rate)], 128)
    right, wrong = (stacking.estimate(sums, stacking.CANDIDATES[:1], lags, rate) for lags in (range(16), range(40, 48)))
    both = stacking.Estimates(*map(np.concatenate, zip(wrong[:2], right[:2], strict=True)), right.speech)
    validation = stacking.Validation.of(both, sums, rate)
    assert min(validation.envelope_weights()[1], validation.decision_weights()[1]) > 0.9


@pytest.fixture(scope="module")
def fitted():
    corpus, folds = folds_of(study(subjects=1, noise=2))
    return corpus, folds[0], models.get("auto").fit(corpus, folds[:1], silent)[0]


def test_nothing_outside_the_training_spans_reaches_a_fit_and_the_threads_are_put_back(fitted):
    corpus, fold, fit = fitted
    trials = [dataclasses.replace(trial, eeg=trial.eeg.copy(), talkers=trial.talkers.copy()) for trial in corpus]
    for trial, start, stop in Spans.whole(corpus) - fold.train:
        trials[trial].eeg[start:stop], trials[trial].talkers[start:stop] = 9, -9
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        [again] = models.get("auto").fit(Corpus(trials), [fold], silent)
        assert threadpool_info() == before
    np.testing.assert_equal(again.variables, fit.variables)


def test_the_speech_reaches_no_further_than_declared(fitted):
    model, signals, envelopes = models.get("auto"), models.Signals(channels=4), story(3, 10)[:, None]
    before, after = model.speech_reach(signals)
    whole, part = (
        model.match(signals, fitted[2].variables, {"components": None}, Speech(speech)).speech
        for speech in (envelopes, envelopes[300 - before : 301 + after])
    )
    np.testing.assert_allclose(part[before], whole[300], atol=1e-6)


def test_auto_keeps_up_on_band_limited_eeg_of_low_rank_and_white_noise_where_ridge_is_at_its_best():
    def degraded(trial):
        bins = fft.rfft(np.tile(trial.eeg, 3), axis=0)
        bins[fft.rfftfreq(len(trial.eeg), 1 / RATE) > 8] = 0
        return dataclasses.replace(trial, eeg=fft.irfft(bins, len(trial.eeg), axis=0))

    corpus = Corpus(map(degraded, study(subjects=1, noise=6, seconds=30)))
    table = jaxaad.cross_validate(corpus, ["ridge", "auto"], progress=False).table()
    ridge, auto = table[["accuracy_1s", "accuracy_2s"]].mean(axis=1)
    assert auto > ridge - 0.02 > 0.7
    assert table["r_attended"][1] > 0.95 * table["r_attended"][0]
