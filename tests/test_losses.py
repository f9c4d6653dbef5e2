import jax
import numpy as np
import pytest
from scipy.stats import pearsonr

from jaxaad import InputError, losses

RNG = np.random.default_rng(0)
PREDICTION, TALKERS = RNG.standard_normal((3, 50)), RNG.standard_normal((3, 50, 4))
R = pearsonr(PREDICTION[..., None], TALKERS, axis=1)[0]


def test_pcc():
    assert losses.pcc(PREDICTION, TALKERS) == pytest.approx(-R[:, 0].mean(), abs=1e-6)


@pytest.mark.parametrize("talkers", [1, 2, 3, 4])
def test_delta_pcc_is_equation_4_whatever_is_padded(talkers):
    expected = np.mean(-R[:, 0] + R[:, 1:talkers].sum(axis=1) / max(talkers - 1, 1))
    padded = np.pad(TALKERS[..., :talkers], [(0, 0), (0, 0), (0, 2)])
    assert losses.delta_pcc(PREDICTION, TALKERS[..., :talkers]) == pytest.approx(expected, abs=1e-6)
    assert losses.delta_pcc(PREDICTION, padded) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", list(losses.LOSSES))
@pytest.mark.parametrize("constant", [0.0, 0.1, 1e6])
def test_gradients_are_finite_on_a_constant_window(name, constant):
    gradient = jax.grad(losses.LOSSES[name])
    assert np.isfinite(gradient(PREDICTION, np.full_like(TALKERS, constant))).all()
    from_flat = gradient(np.full_like(PREDICTION, constant), TALKERS)
    assert np.abs(from_flat).max() < 1e7
    # SI-SDR ignores the sign, so from a flat prediction no direction is better than its opposite.
    assert from_flat.any() == (name != "si_sdr")


def test_a_built_in_loss_cannot_be_replaced():
    with pytest.raises(InputError, match="built-in loss"):
        losses.register("pcc", losses.delta_pcc)


def test_l1_pcc_takes_both_weights():
    expected = 1.0 * np.abs(PREDICTION - TALKERS[..., 0]).mean() - 0.2 * R[:, 0].mean()
    assert losses.l1_pcc(PREDICTION, TALKERS, l1_weight=1.0, pcc_weight=0.2) == pytest.approx(expected, abs=1e-6)
