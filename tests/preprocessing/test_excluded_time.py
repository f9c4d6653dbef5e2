"""What lies in excluded time must reach nothing else, and a drifting baseline must not swamp the EEG."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, sosfiltfilt

import jaxaad
from jaxaad import Corpus, Trial
from jaxaad.data.exclusions import excluded_mask
from jaxaad.preprocessing.pipeline import Preprocess
from jaxaad.preprocessing.trials import preprocess_corpus
from jaxaad.signal.drift import drifting_channels
from tests.recordings import response
from tests.synthetic import story

RATE, SPEECH = 256, story(0, 30)
EEG = response(SPEECH, RATE, 8)


def preprocess_trial(trial, settings):
    return preprocess_corpus(jaxaad.Corpus([trial]), settings, progress=False)[0]


def preprocessed(eeg, excluded_s=(), **steps):
    trial = Trial(subject="S", trial="1", eeg=eeg, rate=RATE, talkers=SPEECH, stimulus_rate=64, excluded_s=excluded_s)
    return preprocess_trial(trial, Preprocess(**steps))


def usable(trial):
    return ~excluded_mask(trial.excluded_s, len(trial.eeg), trial.rate)


def likeness(trial, other):
    rows = usable(trial)
    return min(np.corrcoef(a, b)[0, 1] for a, b in zip(trial.eeg[rows].T, other.eeg[rows].T, strict=True))


@pytest.mark.parametrize(
    "steps", [{}, {"band_hz": (0.5, 9), "reference": "average"}, {"wiener": True}, {"causal": True, "band_hz": (1, 9)}]
)
def test_an_artefact_in_excluded_time_changes_no_sample(steps):
    loud = EEG.copy()
    loud[8 * RATE : 10 * RATE] = 1e5 * np.random.default_rng(1).standard_normal((2 * RATE, 8))
    found, expected = (preprocessed(eeg, [(8, 10, "marked BAD")], **steps) for eeg in (loud, EEG))
    np.testing.assert_array_equal(found.eeg, expected.eeg)
    assert not found.eeg[8 * 64 : 10 * 64].any()
    assert found.notes == ("left out 2.0 s of 30.0 s (2.0 s marked BAD)",)
    assert likeness(found, preprocessed(EEG, **steps)) > 0.95


@given(st.lists(st.tuples(st.floats(-1, 30), st.floats(0.01, 6)), min_size=1, max_size=4))
def test_eeg_and_speech_are_standardised_over_the_time_that_is_left(stretches):
    found = preprocessed(EEG[:, :2], [(start, start + seconds) for start, seconds in stretches])
    for signal in (found.eeg, found.talkers):
        np.testing.assert_allclose(signal[usable(found)].mean(axis=0), 0, atol=1e-4)
        np.testing.assert_allclose(signal[usable(found)].std(axis=0), 1, atol=1e-4)


def test_a_setting_keeps_excluded_time():
    kept = preprocessed(EEG, [(8, 10)], exclude=False)
    np.testing.assert_array_equal(kept.eeg, preprocessed(EEG).eeg)
    assert not kept.excluded_s


@pytest.mark.parametrize("steps", [{}, {"band_hz": (1, 9)}])
def test_electrodes_may_come_back_from_a_gap_at_another_level(steps):
    shifted = EEG + 20_000 * (np.arange(len(EEG)) > 9 * RATE)[:, None]
    assert likeness(preprocessed(shifted, [(8.99, 9.01)], **steps), preprocessed(EEG, **steps)) > 0.97


@pytest.mark.parametrize(("seconds", "zeros"), [(1, False), (1, True), (0.02, True)])
def test_drop_outs_are_found(seconds, zeros):
    eeg, lost = EEG + 30_000, slice(8 * RATE, round((8 + seconds) * RATE))
    eeg[lost] = 0 if zeros else eeg[lost.start]
    found = preprocessed(eeg)
    assert found.excluded_s == ((8, lost.stop / RATE, "in drop-outs"),)
    assert likeness(found, preprocessed(EEG)) > 0.99


def test_excluded_time_follows_the_clock_of_the_speech_and_comes_back_from_the_cache():
    trial = Trial(subject="S", trial="1", eeg=EEG, rate=RATE, talkers=SPEECH, stimulus_rate=64, excluded_s=[(20, 22)])
    for _ in range(2):
        found = preprocess_trial(dataclasses.replace(trial, measured_rate=RATE * 1.001), Preprocess())
        assert found.excluded_s[0][:2] == pytest.approx((20 / 1.001, 22 / 1.001))


def test_a_trial_may_be_excluded_whole():
    for found in (preprocessed(EEG, [(0, 30)]), preprocessed(np.nan * EEG), preprocessed(EEG, [(0.5, 29.5)])):
        assert not usable(found).any()
        assert "left out 30.0 s of 30.0 s" in found.notes[-1]


@pytest.fixture(scope="module")
def wander():
    """Electrodes that drift by about 10 microvolts a second, from offsets of tens of millivolts."""
    rng = np.random.default_rng(2)
    slow = sosfiltfilt(butter(2, 0.03, fs=RATE, output="sos"), rng.standard_normal((230 * RATE, 8)), axis=0)
    slow = slow[100 * RATE : 130 * RATE]
    return rng.uniform(-3e4, 3e4, 8) + 10 * slow / np.sqrt(np.mean((RATE * np.diff(slow, axis=0)) ** 2, axis=0))


def test_drift_is_removed_with_a_note(wander):
    found = preprocessed(EEG + wander)
    assert found.notes == ("removed a drifting baseline, under 0.2 Hz, from all channels",)
    assert likeness(found, preprocessed(EEG)) > 0.97


def test_one_drifting_electrode_leaves_the_others_as_they_were(wander):
    found = preprocessed(EEG + 3 * wander * (np.arange(8) == 5))
    assert found.notes == ("removed a drifting baseline, under 0.2 Hz, from column 5",)
    np.testing.assert_array_equal(found.eeg[:, :5], preprocessed(EEG).eeg[:, :5])


@pytest.mark.parametrize("steps", [{"baseline_drift": "keep"}, {"causal": True, "band_hz": (0, 0)}])
def test_drift_that_stays_is_named_with_the_remedy(wander, steps):
    assert "preprocess.band_hz" in preprocessed(EEG + wander, **steps).notes[0]


@pytest.mark.parametrize("seconds", [5, 120])
def test_the_slow_background_of_eeg_is_no_drift(seconds):
    for trial in jaxaad.simulate(subjects=3, trials=1, duration_s=seconds, talkers=1):
        assert not drifting_channels(trial.eeg, trial.rate).any()


@pytest.mark.slow
@pytest.mark.parametrize("study", ["dtu-single", "etard-single"])
def test_clean_studies_need_no_repair(real_data, study):
    corpus = jaxaad.load(real_data / study)
    for before, after in zip(corpus, preprocess_corpus(Corpus(corpus), Preprocess()), strict=True):
        assert (after.notes, after.excluded_s) == (before.notes, ())


@pytest.mark.parametrize(("hertz", "steps"), [(50.03, {}), (60, {"band_hz": (1, 9)})])
def test_strong_mains_does_not_ring_at_the_ends_of_a_trial_or_of_a_gap(hertz, steps):
    rng = np.random.default_rng(0)
    eeg, speech = rng.normal(size=(2560, 3)), rng.random((2560, 1))
    hum = 30 * np.cos(2 * np.pi * hertz * np.arange(2560) / 256)[:, None]
    trials = [
        Trial(subject="S", trial="1", eeg=x, rate=256, talkers=speech, excluded_s=[(4, 5)]) for x in (eeg, eeg + hum)
    ]
    clean, humming = (preprocess_trial(trial, Preprocess(**steps)).eeg for trial in trials)
    assert np.corrcoef(clean.ravel(), humming.ravel())[0, 1] > 0.99


def test_a_weak_drift_is_known_by_being_straight():
    noise = np.random.default_rng(0).normal(size=(30 * 64, 8))
    ramps = np.linspace(-1, 1, len(noise))[:, None] * np.linspace(0.7, 1.2, 8)
    assert drifting_channels(noise + ramps, 64).all()
    assert not drifting_channels(noise, 64).any()
