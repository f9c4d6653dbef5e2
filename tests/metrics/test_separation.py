import fast_bss_eval
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxaad import losses, metrics


@given(st.integers(0, 99), st.floats(-15, 40), st.sampled_from([1e-4, -1.0, 300.0]))
def test_si_sdr_is_fast_bss_evals_at_any_level(seed, ratio_db, gain):
    target, noise = np.random.default_rng(seed).standard_normal((2, 1, 800))
    estimate = target + 10 ** (-ratio_db / 20) * noise + 0.3
    expected = fast_bss_eval.numpy.si_sdr(target, estimate, zero_mean=True).item()
    assert metrics.si_sdr(gain * estimate, target).item() == pytest.approx(expected, abs=1e-2)
    assert jax.jit(metrics.si_sdr)(gain * estimate, target).item() == pytest.approx(expected, abs=2e-2)


def test_the_mixture_itself_is_no_improvement_and_silence_is_the_worst():
    target, other = np.random.default_rng(0).standard_normal((2, 800))
    assert metrics.si_sdr_improvement(2 * (target + other), target, target + other) == pytest.approx(0, abs=1e-6)
    assert metrics.si_sdr(0 * target, target) == pytest.approx(-80)
    for estimate, talker in [(0 * target, target), (target, 0 * target)]:
        assert np.isfinite(jax.grad(losses.si_sdr)(estimate, talker[:, None])).all()
