"""Every network's step at its published size, lowered for accelerators. `make test` does this for the small ones."""

from functools import partial

import jax
import numpy as np
import pytest

from jaxaad import models
from jaxaad.nn.platforms import tracing_for
from jaxaad.training.benchmark.random_steps import published_learner
from tests.nn.test_platforms import callbacks_and_float64, lowered

pytestmark = pytest.mark.manual


@pytest.mark.parametrize("name", [name for name in models.names() if f"{name}-small" in models.names()])
def test_a_step_holds_no_host_callback_and_no_float64(name):
    learner = published_learner(models.get(name))
    for stage in filter(None, [learner.teacher, learner]):
        state, batch = jax.eval_shape(partial(stage.example, 2, stage.model.training.batch_size))
        with tracing_for("gpu"):
            program = lowered(partial(stage.step), ["cuda", "tpu"], state, batch, np.float32(0))
        assert "stablehlo.dot_general" in program
        assert not callbacks_and_float64(program)
