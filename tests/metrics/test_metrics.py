import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom, pearsonr

from jaxaad import metrics


@given(st.integers(0, 999), st.integers(-8, 6), st.sampled_from([np.asarray, jnp.asarray]))
def test_pearson_is_scipys_in_any_unit(seed, exponent, array):
    x, y = np.random.default_rng(seed).normal(2, 1, (2, 3, 40))
    np.testing.assert_allclose(metrics.pearson(array(x * 10.0**exponent), y), pearsonr(x, y, axis=1)[0], atol=1e-5)


def test_pearson_of_unsigned_integers():
    assert metrics.pearson(np.array([5, 3, 1], "u1"), np.array([1, 2, 3], "u1")) == pytest.approx(-1)


def test_a_column_does_not_broadcast_silently():
    with pytest.raises(ValueError, match=r"\(9,\) and \(9, 1\)"):
        metrics.pearson(np.ones(9), np.ones((9, 1)))


def test_windows_are_adjacent_and_the_rest_is_dropped():
    rng = np.random.default_rng(0)
    prediction, talkers = rng.standard_normal(35), rng.standard_normal((35, 3))
    expected = [[pearsonr(prediction[n : n + 10], t[n : n + 10])[0] for t in talkers.T] for n in (0, 10, 20)]
    jitted = jax.jit(metrics.window_correlations, static_argnums=2)
    np.testing.assert_allclose(jitted(prediction, talkers, 10), expected, atol=1e-6)


def test_the_attended_talker_must_beat_all_others_strictly():
    assert metrics.is_correct(np.array([[3, 1, 2], [2, 1, 3], [2, 2, 1]])).tolist() == [True, False, False]


@given(st.integers(1, 500), st.sampled_from([1 / 2, 1 / 3]))
def test_guessing_exceeds_the_chance_bound_at_most_once_in_twenty(windows, chance):
    correct = round(metrics.chance_bound(windows, chance=chance) * windows)
    assert binom.sf(correct, windows, chance) <= 0.05 < binom.sf(correct - 1, windows, chance)


@pytest.mark.parametrize("chance", [0.5, 1 / 3, 0.1])
@pytest.mark.parametrize("level", [0.6, 0.95, 0.999])
def test_the_chance_bound_is_the_binomial_quantile(chance, level):
    counts = np.r_[1:130, 1000, 69_120, 10**6]
    bounds = [metrics.chance_bound(count, chance=chance, level=level) for count in counts]
    assert bounds == list(binom.ppf(level, counts, chance) / counts)
