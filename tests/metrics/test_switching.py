import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat

from jaxaad import InputError, metrics
from jaxaad.metrics.switching import expected_switch, fastest_switch

# Outputs of the authors' toolbox: windows, accuracies, then the MESD, its states and its window.
CURVES = [
    ([1, 2, 5, 10, 20, 30, 60], [0.58, 0.62, 0.68, 0.75, 0.82, 0.86, 0.92], 19.0962831061, 7, 2.1221221221),
    ([1, 10], [0.5483, 0.7209], 41.5522563944, 5, 7.9729729730),
    ([0.5, 1, 2, 5], [0.8, 0.85, 0.9, 0.95], 2.0405505952, 5, 0.5),
    ([1, 2, 5, 10], [0.48, 0.55, 0.65, 0.8], 31.6233770795, 5, 6.0680680681),
]


@pytest.mark.parametrize(("window_s", "accuracy", "seconds", "states", "best"), CURVES)
def test_the_authors_curves(window_s, accuracy, seconds, states, best):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert metrics.mesd(window_s[::-1], accuracy[::-1]) == pytest.approx(seconds, abs=1e-8)
    assert len(caught) == (min(accuracy) < 0.5) + (best == window_s[0])
    assert fastest_switch(np.array(window_s), np.array(accuracy))[1:3] == (states, pytest.approx(best))


@pytest.mark.parametrize(
    ("window_s", "accuracy", "seconds", "states"),
    [
        (1, 0.6, 17.2383840259, 10),
        (1, 0.9, 3.4582975324, 5),
        (5, 0.7, 24.9880060523, 5),
        (10, 0.55, 720.7349765817, 21),
        (2, 1, 6, 5),
    ],
)
def test_single_points_and_the_limit_of_a_perfect_decoder(window_s, accuracy, seconds, states):
    assert metrics.mesd(window_s, accuracy) == pytest.approx(seconds, abs=1e-8)
    assert expected_switch(window_s, accuracy).states == states


@given(st.floats(0.502, 0.99))
def test_the_number_of_states_is_the_first_that_the_definition_allows(p):
    odds, states = p / (1 - p), 5
    while np.floor(np.log(0.8 + 0.2 * odds**states) / np.log(odds)) / (states - 1) < 0.65:
        states += 1
    assert expected_switch(1, p).states == states


@pytest.mark.parametrize(
    ("window_s", "accuracy", "message"),
    [([1, 2], [0.5, 0.4], "No accuracy"), ([1, 2], [60, 70], "fractions"), ([1, 2], [0.6], "one accuracy for each")],
)
def test_bad_curves(window_s, accuracy, message):
    with pytest.raises(InputError, match=message):
        metrics.mesd(window_s, accuracy)


@pytest.mark.parametrize("name", ["corrs-linearDecoder-das2016.mat", "corrs-vlaai-fugslang2018.mat"])
def test_stored_accuracies_follow_from_the_stored_correlations(real_data, name):
    stored = loadmat(real_data / "attention-scores" / name, simplify_cells=True)
    accuracy = np.array([[metrics.is_correct(r).mean() for r in subject] for subject in stored["corrs"]])
    np.testing.assert_allclose(accuracy, stored["acc"], atol=1e-12)
    if "das2016" in name:
        np.testing.assert_allclose(
            accuracy.mean(axis=0)[::-1], [0.5795, 0.6662, 0.726, 0.7885, 0.8325, 0.895], atol=5e-5
        )
        # Vandecappelle et al. (2021) give a median of 22.6 s for a linear decoder on this study.
        lengths = stored["paramsAAD"]["windowLengths"].astype(float)
        assert 15 < np.median([fastest_switch(lengths, row).seconds for row in accuracy]) < 30
