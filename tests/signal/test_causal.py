import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, sosfilt

from jaxaad.data.deferred import Sound
from jaxaad.preprocessing.envelope import Envelope
from jaxaad.signal.causal import Conditioner, Running
from tests.recordings import voice


@pytest.mark.parametrize("rate", [48, 64, 500, 2048, 1023.964])
def test_resampling_keeps_time_and_level_and_stops_the_mains(rate):
    def wave(hz, rate, seconds=6):
        return np.sin(2 * np.pi * hz * np.arange(np.ceil(seconds * rate)) / rate)[:, None]

    result = Conditioner(rate, 64, 1, 1).whole(1000 + wave(7, rate) + (rate > 100) * wave(50, rate))
    assert len(result) - 384 in (0, 1)
    np.testing.assert_allclose(result[8:376], 1000 + wave(7, 64)[8:376], atol=0.01)


def test_filters_reference_and_standardising_against_a_float64_loop():
    eeg = (1e4 + 10 * np.random.default_rng(0).standard_normal((2000, 3))).astype("f4")
    sections = np.r_[butter(4, 0.5, "high", fs=64, output="sos"), butter(4, 9, "low", fs=64, output="sos")]
    referenced = (eeg[:, :2] - eeg[:, 2:]).astype(float)
    filtered, expected = sosfilt(sections, referenced - referenced[0], axis=0), [np.zeros(2)]
    for n in range(2, len(eeg) + 1):
        weights = np.exp(-np.arange(n)[::-1] / (5 * 64))
        mean = np.average(filtered[:n], axis=0, weights=weights)
        expected.append(
            (filtered[n - 1] - mean) / np.sqrt(np.average((filtered[:n] - mean) ** 2, axis=0, weights=weights))
        )
    np.testing.assert_allclose(Conditioner(64, 64, 3, 2, (0.5, 9), 4, (2,), 5).whole(eeg), expected, atol=2e-3)


@given(st.sampled_from([48, 64, 500]), st.lists(st.integers(0, 700), max_size=6), st.integers(0, 700))
def test_chunks_make_no_difference_even_around_missing_samples(rate, cuts, gap):
    eeg = np.random.default_rng(0).standard_normal((700, 2), "f4")
    eeg[gap : gap + 90, 0] = np.nan
    conditioner = Conditioner(rate, 64, 2, 2, (1, 9), 2, (), 30)
    running = Running(conditioner, 0.125)
    chunked = np.concatenate([*map(running.push, np.split(eeg, sorted(cuts))), running.flush()])
    assert np.isfinite(chunked).all()
    np.testing.assert_allclose(chunked, conditioner.whole(eeg), atol=1e-4)


def test_the_causal_envelope_is_the_usual_one():
    sound = Sound.of_array(voice(0, 5.5).astype("f4"), 16_000)
    assert np.corrcoef(Envelope().causally_of(sound, 64), Envelope().of(sound, 64))[0, 1] > 0.999
