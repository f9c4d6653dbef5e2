import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxaad.live.clock import Aligner

RATE = 200


def aligned(times, stamps, size=25, values=None):
    """Each sample's value is its true time."""
    events = []
    aligner = Aligner("EEG", RATE, 1000, lambda at, text: events.append(text))
    chunks = [
        (
            (times if values is None else values)[n : n + size, None],
            1000 + stamps[n : n + size],
            1000 + times[n : n + size][-1],
        )
        for n in range(0, len(times), size)
    ]
    return np.concatenate([piece for chunk in chunks for piece in aligner.align(*chunk)])[:, 0], events


@given(st.integers(1, 1500), st.integers(25, 400), st.integers(1, 60), st.integers(0, 50))
def test_a_gap_becomes_nan_and_what_precedes_the_start_is_dropped(start, lost, size, early):
    times = np.delete(np.arange(-early, 2000), early + start + np.arange(lost)) / RATE
    result, events = aligned(times, times, size)
    expected = np.arange(2000) / RATE
    expected[start : start + lost] = np.nan
    np.testing.assert_allclose(result, expected)
    assert events == [f"EEG: {lost / RATE:.3f} s of samples are missing"]


@pytest.mark.parametrize("deviation", [0.004, 0.015])
def test_jitter_changes_nothing(deviation):
    times = np.arange(20_000) / RATE
    jitter = np.repeat(np.r_[0, np.random.default_rng(0).normal(0, deviation, 799)], 25)
    result, events = aligned(times, times + jitter)
    assert (events, result.tolist()) == ([], times.tolist())


@pytest.mark.parametrize("drift", [1e-3, -1e-3])
def test_a_drifting_clock_and_a_small_loss_are_followed(drift):
    times = np.delete(np.arange(40_000), 9000 + np.arange(8)) / RATE * (1 + drift)
    result, _ = aligned(times, times)
    assert np.nanmax(np.abs(result - np.arange(len(result)) / RATE)[10_000:]) < 0.01


def test_nan_and_a_clock_that_is_set_are_reported():
    times = np.arange(1000) / RATE
    values = np.where((times >= 1.1) & (times < 1.5), np.nan, times)
    result, events = aligned(times, times - 900 * (times >= 3), values=values)
    np.testing.assert_array_equal(result, values)
    assert ["NaN" in events[0], "after 0.400 s" in events[1], "jumped by -900.0 s" in events[2]] == [True] * 3


@pytest.mark.parametrize("error", [-10, 2, 20])
def test_one_bad_stamp_does_no_lasting_harm(error):
    times = np.arange(4000) / RATE
    np.testing.assert_array_equal(aligned(times, times + error * (np.arange(4000) == 510))[0][1500:], times[1500:])


def test_an_outage_counts_although_the_sender_comes_back_with_a_new_clock():
    times = np.delete(np.arange(4000), 1000 + np.arange(1600)) / RATE
    result, _ = aligned(times, times - 900 * (times > 6))
    np.testing.assert_allclose(result[2600:], np.arange(2600, 4000) / RATE)
