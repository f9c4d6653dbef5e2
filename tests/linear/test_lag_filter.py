import flax.linen as nn
import jax
import numpy as np
import pytest

from jaxaad.linear.lag_filter import lag_filter, only_rows
from jaxaad.linear.solvers.design import lagged_sum
from tests.linear.test_ridge import lag_matrix


@pytest.mark.parametrize(
    ("lags", "outputs", "length"),
    [(range(17), 1, 50), (range(-32, 32), 4, 21), (range(3, 9), 2, 7), (range(-9, -2), 40, 30), (range(1), 1, 5)],
)
def test_the_filters_are_a_product_with_the_lag_matrix_whole_and_in_part(lags, outputs, length):
    class Filter(nn.Module):
        @nn.compact
        def __call__(self, eeg):
            return lag_filter(eeg, lags, outputs, use_bias=False)

    def filtered():
        return np.asarray(jax.jit(lambda: Filter().apply({"params": {"filter": {"kernel": kernel}}}, eeg[None]))())[0]

    rng = np.random.default_rng(0)
    eeg, kernel = rng.standard_normal((length, 3), "f4"), rng.standard_normal((len(lags), 3, outputs), "f4")
    expected = lag_matrix(eeg, lags) @ kernel.reshape(-1, outputs)
    np.testing.assert_allclose(lagged_sum(eeg, kernel, lags), expected, atol=1e-4)
    np.testing.assert_allclose(filtered(), expected, atol=1e-4)
    with only_rows(range(2, 5)):
        np.testing.assert_allclose(filtered()[2:5], expected[2:5], atol=1e-4)
