import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import zscore

from jaxaad.signal import blocks, delay, drift
from jaxaad.signal.envelopes import power_law_envelope
from jaxaad.signal.filters import band_pass
from jaxaad.signal.resampling import resample
from jaxaad.signal.scaling import is_flat, standardise
from tests.synthetic import listening, story


@pytest.mark.parametrize("rate", [32, 100, 128, 500, 499.9975, 512, 1000])
def test_resampling_keeps_a_sine_on_time_despite_a_large_offset(rate):
    def wave(at):
        return np.sin(2 * np.pi * 3 * np.arange(round(20 * at)) / at + 1)

    result = resample(wave(rate) + 20_000, rate, 64) - 20_000
    assert abs(len(result) - 20 * 64) <= 1
    np.testing.assert_allclose(result[32:1240], wave(64)[32:1240], atol=0.01)


def test_resampling_removes_what_would_alias():
    mains = np.sin(2 * np.pi * 50 * np.arange(5120) / 512)
    assert np.abs(resample(mains, 512, 64)[32:-32]).max() < 0.01


@given(st.integers(-12, 12), st.integers(0, 99))
def test_standardising_is_the_z_score_in_any_unit(exponent, seed):
    signal = np.random.default_rng(seed).normal(3, 1, (50, 3))
    np.testing.assert_allclose(standardise(signal * 10.0**exponent), zscore(signal), atol=1e-5)


def test_a_flat_channel_becomes_zeros_even_after_resampling():
    signal = np.c_[np.full(1000, 0.1, np.float32), np.zeros(1000), np.sin(np.arange(1000) / 9)]
    result = standardise(resample(signal, 100, 64))
    assert not result[:, :2].any()
    assert result[:, 2].std() == pytest.approx(1)


def test_the_envelope_is_the_compressed_modulator():
    def modulator(rate):
        return 1.1 + np.sin(2 * np.pi * 4 * np.arange(5 * rate) / rate)

    audio = modulator(8000) * np.sin(2 * np.pi * 437 * np.arange(40_000) / 8000)
    assert np.corrcoef(power_law_envelope(audio, 8000, 64)[8:-8], modulator(64)[8:-8] ** 0.6)[0, 1] > 0.9999


def test_a_trial_too_weak_for_a_peak_of_its_own_is_timed_by_the_others():
    def correlations(late, seed):
        [trial] = listening([[story(seed, 50)]], channels=32, delay=late, gain=0.05, seed=seed)
        return delay.lagged_correlations(trial.eeg, trial.talkers[:, 0], 64)

    others, shifted = sum(correlations(8, seed) for seed in range(1, 12)), correlations(40, 0)
    assert not delay.peak_delay(shifted, 64)[1]
    assert delay.guided_delay(shifted, others, 64) == (pytest.approx(40 / 64, abs=1.1 / 64), True)


@pytest.mark.parametrize(("rate", "duration_s"), [(1, 9), (16, 2), (16, 50), (20.5, 14), (64, 0.1), (500, 31)])
def test_the_high_pass_against_drift_is_scipys_butterworth(rate, duration_s):
    walk = np.random.default_rng(0).standard_normal((round(rate * duration_s), 3)).cumsum(axis=0) + 100
    expected = band_pass(walk, rate, drift.DRIFT_HZ, 0, order=2)
    np.testing.assert_allclose(drift._high_passed(walk, rate), expected, atol=1e-7)


@pytest.mark.parametrize("shape", [(400, 37), (400, 20, 2)])
def test_working_in_blocks_of_channels_changes_nothing(shape, monkeypatch):
    signal = np.random.default_rng(0).standard_normal(shape).astype("f4") + 50
    steps = [standardise, lambda x: resample(x, 100, 64), lambda x: band_pass(x, 100, 1, 9)]
    steps.append(lambda x: drift.without_drift(x.reshape(len(x), -1), 100))
    whole = [step(signal) for step in steps]
    monkeypatch.setattr(blocks, "_VALUES_AT_ONCE", 1)
    for step, expected in zip(steps, whole, strict=True):
        np.testing.assert_allclose(step(signal), expected, atol=1e-10, strict=True)


@given(st.integers(1, 300), st.integers(0, 299), st.sampled_from([0, 1e-7, 1e-6, 1]), st.sampled_from([1e-12, 1, 1e6]))
def test_a_single_sample_decides_whether_a_column_is_flat(samples, place, step, unit):
    signal = unit * np.c_[np.ones(samples), np.arange(samples)]
    signal[place % samples, 0] += unit * step
    assert is_flat(signal).tolist() == [samples == 1 or step <= 1e-7, samples == 1]
