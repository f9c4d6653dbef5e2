import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mtrf.model import TRF
from mtrf.stats import nested_crossval
from scipy.signal import butter, sosfiltfilt

import jaxaad
from jaxaad import Corpus
from jaxaad.data.spans import Spans
from jaxaad.linear.solvers.design import Design
from jaxaad.linear.solvers.nested_ridge import nested_ridge
from jaxaad.preprocessing.pipeline import Preprocess
from jaxaad.preprocessing.trials import preprocess_corpus
from jaxaad.splits.folds import Fold, Holdout
from tests.synthetic import RATE, folds_of, listening, story, study


def lag_matrix(eeg, lags):
    padded = np.pad(eeg.astype(float), [(40, 40), (0, 0)])
    return np.concatenate([padded[40 + lag : 40 + lag + len(eeg)] for lag in lags], axis=1)


def design(corpus, spans, lags):
    x = np.concatenate([lag_matrix(span.eeg(corpus), lags) for span in spans])
    return x, np.concatenate([span.talkers(corpus)[:, 0] for span in spans]).astype(float)


def plain_ridge(corpus, spans, lags, penalty):
    x, y = design(corpus, spans, lags)
    power = np.mean(design(corpus, spans, [0])[0] ** 2)
    centred = x - x.mean(axis=0)
    weights = np.linalg.solve(centred.T @ centred + len(x) * power * penalty * np.eye(x.shape[1]), centred.T @ y)
    return weights, y.mean() - x.mean(axis=0) @ weights


def plain_validation_r(corpus, fold, lags, penalty):
    scores = []
    for train, validation in fold.inner:
        x, y = design(corpus, validation, lags)
        scores.append(np.corrcoef(x @ plain_ridge(corpus, train, lags, penalty)[0], y)[0, 1])
    return np.mean(scores)


def weights_of(decoder):
    return decoder.variables["params"]["filter"]["kernel"][..., 0]


_spans = st.lists(st.tuples(st.integers(0, 1), st.integers(0, 1200), st.integers(1, 1200)), min_size=1, max_size=2)


@settings(max_examples=15)
@given(st.sampled_from([range(5), range(-3, 3), range(2, 6), range(-4, -1), range(1)]), _spans, _spans)
def test_any_spans_and_lags_give_what_a_float64_lag_matrix_gives(lags, first, second):
    corpus = study(subjects=1, trials=3, seconds=40)
    train, other = (Spans([(2, 0, 99), *((t, start, start + n) for t, start, n in s)]) for s in (first, second))
    [fit] = nested_ridge(
        Design.backward(corpus), [Fold(None, 1, train, Spans(), (Holdout(other, train),))], lags, [0.03]
    )
    weights, intercept = plain_ridge(corpus, train, lags, 0.03)
    np.testing.assert_allclose(fit.weights.ravel(), weights, atol=1e-5)
    assert fit.intercepts.item() == pytest.approx(intercept, abs=1e-5)
    x, y = design(corpus, train, lags)
    assert fit.validation_r.item() == pytest.approx(
        np.corrcoef(x @ plain_ridge(corpus, other, lags, 0.03)[0], y)[0, 1], 1e-4
    )


@pytest.mark.parametrize("unit", [1e-6, 1.0])
def test_average_referenced_band_passed_eeg_with_a_dead_channel(unit, caplog):
    source = study(subjects=1, channels=8)
    eeg = [sosfiltfilt(butter(4, [1, 8], "band", fs=RATE, output="sos"), trial.eeg, axis=0) for trial in source]
    eeg = [unit * np.c_[signal - signal.mean(axis=1, keepdims=True), np.zeros(len(signal))] for signal in eeg]
    corpus = Corpus.from_arrays(eeg, [trial.talkers[:, 0] for trial in source], rate=RATE)
    fold = folds_of(corpus)[1][0]
    [fit] = nested_ridge(Design.backward(corpus), [fold], range(17), [1e-8])
    x, _ = design(corpus, fold.test, range(17))
    expected = x @ plain_ridge(corpus, fold.train, range(17), 1e-8)[0]
    np.testing.assert_allclose(x @ fit.weights.ravel(), expected, atol=1e-3)
    assert not caplog.records


@pytest.mark.parametrize(("eeg_unit", "speech_unit"), [(1, 1), (1e-25, 1e20), (1e20, 1e-25)])
@pytest.mark.parametrize(("penalty", "error"), [(1e-7, 1e-4), (1e-4, 3e-5), (1.0, 1e-5)])
def test_validation_scores_hold_in_any_unit_and_in_both_precisions(eeg_unit, speech_unit, penalty, error, caplog):
    source, narrow = study(subjects=1, channels=12, noise=3), butter(4, [1, 8], "band", fs=RATE, output="sos")
    eeg = [sosfiltfilt(narrow, trial.eeg - trial.eeg.mean(axis=1, keepdims=True), axis=0) for trial in source]
    corpus = Corpus.from_arrays(eeg, [trial.talkers[:, 0] for trial in source], rate=RATE)
    fold, plain = folds_of(corpus)[1][0], Design.backward(corpus)
    scaled = Design.of(lambda span: eeg_unit * plain.inputs(span), lambda span: speech_unit * plain.targets(span))
    [fit] = nested_ridge(scaled, [fold], range(17), [penalty])
    assert fit.validation_r.item() == pytest.approx(plain_validation_r(corpus, fold, range(17), penalty), abs=error)
    assert not caplog.records


@pytest.mark.parametrize("delay", [0, 6, 13])
def test_a_planted_delay_is_recovered(delay):
    rng = np.random.default_rng(delay)
    corpus = listening([[rng.standard_normal(768)] for _ in range(5)], delay=delay)
    assert np.linalg.norm(weights_of(jaxaad.fit(corpus, progress=False)), axis=1).argmax() == delay


def compare_with_peers(corpus, lags_s, regularization):
    """Train on all trials but the last, and return the r there."""
    *train, test = preprocess_corpus(corpus, Preprocess())
    eeg, speech = [t.eeg.astype(float) for t in train], [t.talkers[:, :1].astype(float) for t in train]
    # mTRFpy adds the penalty times the rate to a trial's mean covariance, and scales its weights by the rate.
    penalty = regularization / test.duration_s
    chosen = {"model.ridge.penalties": penalty, "model.ridge.lags_s": lags_s}
    decoder = jaxaad.fit(Corpus(train), settings=chosen, progress=False)
    ours, scale = decoder.predict(test.eeg, rate=RATE), np.abs(weights_of(decoder)).max()

    trf = TRF(direction=-1)
    trf.train(speech, eeg, RATE, *lags_s, regularization)
    np.testing.assert_allclose(weights_of(decoder), trf.weights[:, ::-1, 0].T / RATE, atol=1e-4 * scale)
    np.testing.assert_allclose(ours, trf.predict(response=[test.eeg.astype(float)])[0][:, 0], atol=1e-4)

    alpha = penalty * sum(map(len, eeg))
    field = mne.decoding.ReceptiveField(trf.times[0], trf.times[-1], RATE, estimator=alpha)
    with mne.utils.use_log_level("error"):
        field.fit(np.stack(eeg, axis=1), np.stack(speech, axis=1))
    np.testing.assert_allclose(weights_of(decoder), field.coef_[0, :, ::-1].T, atol=1e-4 * scale)
    # MNE takes its intercept from the means before lagging, so the two differ by a constant.
    difference = ours - field.predict(test.eeg.astype(float))[:, 0]
    assert np.ptp(difference) < 2e-4
    assert abs(difference.mean()) < 0.01
    return np.corrcoef(ours, test.talkers[:, 0])[0, 1]


@pytest.mark.parametrize("lags_s", [(0, 0.25), (-0.1, 0.21)])
def test_weights_and_predictions_match_mtrfpy_and_mne(lags_s):
    assert compare_with_peers(study(subjects=1, trials=6), lags_s, 2.0) > 0.5


@pytest.mark.slow
def test_they_match_on_real_eeg_too(dtu_single):
    assert compare_with_peers(Corpus(dtu_single.trials[:10]), (0, 0.25), 10.0) == pytest.approx(0.28557, abs=2e-5)


def test_nested_cross_validation_chooses_and_scores_as_mtrfpy_does():
    corpus = preprocess_corpus(listening([[story(n, 12)] for n in range(5)], gain=0.15), Preprocess())
    penalties = [0.01, 0.3, 10.0]
    chosen = {"model.ridge.penalties": penalties}
    results = jaxaad.cross_validate(corpus, split="trial", folds="loo", settings=chosen, progress=False)
    speech, eeg = [t.talkers.astype(float) for t in corpus], [t.eeg.astype(float) for t in corpus]
    r, best = nested_crossval(TRF(-1), speech, eeg, RATE, 0, 0.25, [12 * p for p in penalties], k=-1, verbose=False)
    np.testing.assert_allclose(12 * results.fits["penalty"].astype(float), best)
    assert results.subjects["r_attended"].item() == pytest.approx(r.mean(), abs=1e-5)


@pytest.mark.slow
def test_per_subject_ridge_on_real_eeg(dtu_single):
    results = jaxaad.cross_validate(dtu_single, progress=False)
    assert 0.15 <= results.subjects["r_attended"].mean() <= 0.17
    assert sorted(set(results.windows["window_s"])) == [1, 2, 5, 10]
    assert results.leaks == []


@pytest.mark.parametrize("offsets_change", [False, True])
@pytest.mark.parametrize(("offset", "penalty"), [(300, 1e-4), (3e3, 1e-4), (3e4, 1e-6), (3e3, 1e-3), (3e3, 1.0)])
def test_validation_scores_hold_for_eeg_that_keeps_large_offsets(offsets_change, offset, penalty, caplog):
    source = study(subjects=1, channels=12, noise=3)
    eeg = [trial.eeg + offset * np.cos(np.arange(12) + n * offsets_change) for n, trial in enumerate(source)]
    corpus = Corpus.from_arrays(eeg, [trial.talkers[:, 0] for trial in source], rate=RATE)
    fold = folds_of(corpus, kind="trial")[1][0]
    for lags in (range(1), range(17)):
        [fit] = nested_ridge(Design.backward(corpus), [fold], lags, [penalty])
        assert fit.validation_r.item() == pytest.approx(plain_validation_r(corpus, fold, lags, penalty), abs=1e-4)
    assert not caplog.records
