"""A copy of the sound in the EEG is found, and a brain's response is not taken for one."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxaad
from jaxaad import Corpus
from jaxaad.preprocessing.pipeline import Preprocess
from jaxaad.preprocessing.trials import preprocess_corpus
from jaxaad.splits import crosstalk
from jaxaad.splits.audit import stimulus_leaks
from tests.synthetic import RATE, study

NAMES = ["Fz", "Cz", "Pz", "Oz", "Aux"]
IN_ONE, IN_ALL = np.array([0, 0, 0, 0, 3.0]), np.array([0.3, -0.2, 0.25, 0.3, -0.3])


def waveform(trial):
    return trial.talkers[:, 0] * np.random.default_rng(int(trial.trial) + 1).standard_normal(len(trial.eeg))


SOUNDS = {
    "envelope": lambda trial: trial.talkers[:, 0],
    "mixture": lambda trial: trial.talkers.sum(axis=1),
    "ignored talker": lambda trial: trial.talkers[:, 1],
    "waveform": lambda trial: 4 * waveform(trial),
    "rectified waveform": lambda trial: 3 * np.abs(waveform(trial)),
}


def wired(sound="envelope", weights=IN_ALL, delay=0, trials=range(5), **size):
    """Two subjects with a faint response. The sound reaches the electrodes of the first in these trials."""
    corpus = study(**{"channels": 5, "gain": 0.1, "delay": 8} | size)
    copies = {number: np.outer(np.roll(SOUNDS[sound](corpus[number]), delay), weights) for number in trials}
    return Corpus(
        dataclasses.replace(trial, eeg=trial.eeg + copies.get(number, 0), channels=NAMES)
        for number, trial in enumerate(corpus)
    )


def leaks_of(corpus, **steps):
    return stimulus_leaks(preprocess_corpus(corpus, Preprocess(**steps)))


@pytest.mark.parametrize("sound", SOUNDS)
@pytest.mark.parametrize(("weights", "delay"), [(IN_ONE, 3), (IN_ALL, 0)])
def test_a_copy_is_found_with_its_subject_channels_and_lag(sound, weights, delay):
    [leak] = leaks_of(wired(sound, weights, delay))
    assert (leak.kind, leak.subjects, leak.fraction) == ("stimulus_in_eeg", ("S1",), 0.5)
    assert set(leak.channels) == set(np.array(NAMES)[weights != 0])
    assert leak.lag_s == pytest.approx(delay / RATE, abs=0.012)


@pytest.mark.parametrize("steps", [{"band_hz": (1, 8)}, {"rate": 20}, {"rate": 128}, {"causal": True}])
def test_filters_and_rates_neither_hide_a_copy_nor_make_one_of_a_strong_response(steps):
    assert [leak.subjects for leak in leaks_of(wired(delay=2), **steps)] == [("S1",)]
    assert leaks_of(study(noise=0.3), **steps) == []


def test_a_copy_in_short_trials_in_one_trial_and_before_the_sound():
    assert leaks_of(wired(weights=IN_ONE, seconds=3))
    assert leaks_of(wired(delay=-3))[0].lag_s == pytest.approx(-3 / RATE, abs=0.01)
    one_of_many = wired(weights=IN_ONE, trials=[2], subjects=1, seconds=20, gain=1)
    assert leaks_of(one_of_many)[0].leaked_s == 20


def test_excluded_time_and_absent_channels_are_no_part_of_the_search():
    def hidden(corpus, start_s):
        trials = [dataclasses.replace(trial, excluded_s=[(start_s, 12)]) for trial in corpus]
        return Corpus(dataclasses.replace(trial, eeg=trial.eeg * [0, 1, 1, 1, 1]) for trial in trials)

    assert "Fz" not in leaks_of(hidden(wired(weights=3 * IN_ALL), 6))[0].channels
    assert stimulus_leaks(hidden(wired(), 0)) == []


@settings(max_examples=20)
@given(st.integers(0, 99), st.sampled_from([0, 0.3, 1, 30]), st.integers(5, 16), st.sampled_from([1, 3, 20]))
def test_neither_noise_nor_a_late_response_is_accused(seed, gain, delay, seconds):
    corpus = study(subjects=1, trials=3, seconds=seconds, channels=1 + seed % 20, gain=gain, delay=delay, seed=seed)
    assert stimulus_leaks(corpus) == []


@pytest.mark.parametrize("snr_db", [-10, 20])
def test_simulated_listeners_are_not_accused_although_their_first_wave_comes_at_45_ms(snr_db):
    assert leaks_of(jaxaad.simulate(subjects=8, trials=1, duration_s=20, snr_db=snr_db)) == []


def test_a_run_and_a_fit_say_so(caplog):
    # In the shapes of other tests, whose compiled code is at hand.
    corpus = Corpus(
        dataclasses.replace(trial, eeg=trial.eeg[:, 1:], channels=NAMES[1:]) for trial in wired(weights=IN_ONE)
    )
    results = jaxaad.cross_validate(corpus, progress=False)
    [leak] = results.summary["leaks"]
    assert (leak["kind"], leak["channels"], leak["lag_s"], leak["folds"]) == ("stimulus_in_eeg", ["Aux"], 0, 5)
    assert "LEAK: The stimulus is in the EEG of subject S1 (5 trials), most clearly in channel Aux" in repr(results)
    assert "found nothing" not in repr(results)
    jaxaad.fit(corpus, progress=False)
    assert caplog.text.count("LEAK: The stimulus is in the EEG") == 2


@pytest.mark.parametrize("name", ["dtu-single", "etard-single"])
def test_real_listeners_stay_far_from_the_limit_and_faint_crosstalk_in_their_eeg_is_found(real_data, name):
    corpus = preprocess_corpus(jaxaad.load(real_data / name), Preprocess())
    for subject in corpus.subjects:
        trials = [index for index, trial in enumerate(corpus) if trial.subject == subject]
        assert all(copy.peak.strength < 0.5 for copy in crosstalk.early_peaks(corpus, trials))
    weights = 0.02 * np.random.default_rng(0).standard_normal(corpus.n_channels)
    leaky = Corpus(dataclasses.replace(trial, eeg=trial.eeg + trial.talkers * weights[None]) for trial in corpus)
    assert stimulus_leaks(leaky)[0].subjects == tuple(corpus.subjects)


def test_a_long_trial_is_searched_in_blocks_with_the_same_result(monkeypatch):
    corpus = preprocess_corpus(wired(weights=np.linspace(-0.2, 0.3, 5)), Preprocess())
    whole = list(crosstalk.early_peaks(corpus, range(2)))
    monkeypatch.setattr("jaxaad.signal.blocks._VALUES_AT_ONCE", 10)
    monkeypatch.setattr("jaxaad.signal.blocks._FEWEST_AT_ONCE", 2)
    monkeypatch.setattr(crosstalk, "_TRIALS_AT_ONCE", 1)
    in_blocks = list(crosstalk.early_peaks(corpus, range(2)))
    assert [copy.trials for copy in in_blocks] == [copy.trials for copy in whole] == [(0,), (1,), (0, 1)]
    for found, expected in zip(in_blocks, whole, strict=True):
        assert found.peak[:4] == pytest.approx(expected.peak[:4], rel=1e-4)
        np.testing.assert_allclose(found.peak.channel_r, expected.peak.channel_r, atol=1e-5)
