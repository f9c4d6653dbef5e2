import jax
import numpy as np
import orbax.checkpoint as ocp
import pytest

from jaxaad import models
from jaxaad.results.linear_weights import write_weights
from jaxaad.training.checkpoints import load_tree


@pytest.mark.parametrize("name", ["ridge", "auto", "cca", "trf"])
def test_orbax_restores_a_linear_models_weights(name, tmp_path):
    rng = np.random.default_rng(0)
    shapes = jax.eval_shape(lambda: models.get(name).init(models.Signals(channels=3), jax.random.key(0)))
    folds = jax.tree.map(lambda leaf: rng.normal(size=(*leaf.shape[::-1], 2)).astype(leaf.dtype).T, shapes)
    write_weights(tmp_path / "weights", folds)
    for restore in (load_tree, ocp.PyTreeCheckpointer().restore, ocp.StandardCheckpointer().restore):
        restored = restore(tmp_path / "weights")
        jax.tree.map(lambda found, given: np.testing.assert_array_equal(found, given, strict=True), restored, folds)
