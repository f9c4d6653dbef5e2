"""The forms in which a CPU trains a network, against the plain ones."""

from functools import partial

import jax
import numpy as np
import pytest

from jaxaad import models
from jaxaad.nn.platforms import tracing_for
from jaxaad.nn.tcn import TcnBlock


def assert_both_forms_agree(module, x, **keywords):
    """In the output and every gradient, with weights that are all random."""
    rng = np.random.default_rng(0)
    shapes = jax.eval_shape(partial(module.init, **keywords), jax.random.key(0), x)
    variables = jax.tree.map(lambda leaf: np.float32(0.5 * rng.standard_normal(leaf.shape)), shapes)

    def with_gradients(platform, *arguments):
        with tracing_for(platform):
            output, pull_back = jax.vjp(partial(module.apply, **keywords), *arguments)
        return output, pull_back(np.random.default_rng(1).standard_normal(output.shape, "f4"))

    def assert_close(found, expected):
        np.testing.assert_allclose(found, expected, atol=2e-4 * np.abs(expected).max() + 1e-5)

    programs = [jax.jit(partial(with_gradients, platform)).lower(variables, x) for platform in ("cpu", "gpu")]
    assert programs[0].as_text() != programs[1].as_text()
    jax.tree.map(assert_close, *(program.compile()(variables, x) for program in programs))


@pytest.mark.parametrize(
    ("length", "changes"),
    [
        (48, {"widths": (5, 4), "blocks": 1}),
        (21, {"widths": (4,), "taps": 5, "context_taps": 1, "shared": False}),
        (7, {"widths": (4,), "blocks": 1, "taps": 16, "context_taps": 3}),
    ],
)
def test_a_narrow_vlaai_is_the_same_with_time_folded(length, changes):
    model = models.get("vlaai-small").model_copy(update={"spatial_filters": 6} | changes)
    eeg = np.random.default_rng(2).standard_normal((3, length, 5), "f4")
    assert_both_forms_agree(model.module(models.Signals()), eeg, train=True)


@pytest.mark.parametrize(("taps", "dilation"), [(3, 4), (8, 1)])
def test_a_tcn_block_is_the_same_in_fewer_passes(taps, dilation):
    x = np.random.default_rng(2).standard_normal((2, 19, 4), "f4") * np.float32([[[1]], [[5]]]) + 1
    assert_both_forms_agree(TcnBlock(6, taps, dilation, global_norm=True), x)
