"""What an accelerator would be given, seen by lowering for it."""

import re
from functools import partial

import jax
import numpy as np
import pytest

from jaxaad import losses, models
from jaxaad.nn import S4, framing
from jaxaad.nn.attention import Attention
from jaxaad.nn.layers import Conv
from jaxaad.training.step import Learner


def lowered(function, platforms, *arguments):
    return jax.export.export(jax.jit(function), platforms=platforms)(*arguments).mlir_module()


def products(program):
    return re.findall(r"stablehlo\.(?:dot_general|convolution).*", program)


def callbacks_and_float64(program):
    return set(re.findall(r"python_\w*callback|stablehlo\.(?:send|recv|infeed|outfeed)|f64(?=>)", program))


def test_a_callback_or_float64_would_be_seen():
    assert callbacks_and_float64(jax.jit(lambda x: jax.debug.print("{}", x)).lower(1.0).as_text())
    with jax.enable_x64():
        assert callbacks_and_float64(lowered(lambda x: x * np.ones(2), ["cuda"], np.float32(1))) == {"f64"}


@pytest.mark.parametrize(
    ("module", "shape", "operation", "on_a_cpu"),
    [
        (Conv(128, 3), (1, 16, 128), "stablehlo.convolution", False),
        (Conv(4, 9), (1, 64, 8), "stablehlo.convolution", False),
        (Attention(1), (1, 1500, 2), "stablehlo.while", True),
        (S4(state=32), (1, 4, 1), "stablehlo.while", True),
    ],
    ids=["winograd", "tiles", "attention", "s4"],
)
def test_each_platform_gets_its_form_whatever_machine_lowers_it(module, shape, operation, on_a_cpu):
    x = np.zeros(shape, "f4")
    arguments = (x, x, False) if isinstance(module, Attention) else (x,)
    variables = jax.eval_shape(lambda: module.init(jax.random.key(0), *arguments))
    traced = jax.jit(lambda variables: module.apply(variables, *arguments)).trace(variables)
    found = [operation in traced.lower(lowering_platforms=(name,)).as_text() for name in ("cpu", "cuda", "tpu")]
    assert found == [on_a_cpu, not on_a_cpu, not on_a_cpu]


def test_fixed_transforms_have_the_highest_precision():
    def there_and_back(audio):
        spectra = framing.stft(audio, 8, 4)
        return framing.inverse_stft(spectra, 8, 4, 32).sum() + framing.stretched(spectra[:, :, 0], 20).sum()

    found = products(lowered(jax.value_and_grad(there_and_back), ["tpu"], np.zeros((1, 32), "f4")))
    assert len(found) == 6
    assert all("HIGHEST" in product for product in found)


@pytest.mark.parametrize("precision", ["default", "highest"])
def test_the_recipe_chooses_the_precision_of_every_product_in_a_step(precision, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    recipe = models.Training(matmul_precision=precision)
    learner = Learner(models.get("fcnn-small").model_copy(update={"training": recipe}), models.Signals(), losses.pcc)
    state, batch = jax.eval_shape(partial(learner.example, 2, 2))
    found = products(lowered(learner.step, ["tpu"], state, batch, np.float32(0)))
    assert len(found) == 8
    assert {"HIGHEST" in product for product in found} == {precision == "highest"}


def test_without_that_setting_jaxs_own_is_followed():
    model, signals = models.get("fcnn-small"), models.Signals()
    variables = jax.eval_shape(partial(model.init, signals), jax.random.key(0))
    with jax.default_matmul_precision("highest"):
        found = products(
            lowered(lambda v: model.apply(signals, v, model.example(signals))[0].output, ["tpu"], variables)
        )
    assert found
    assert all("HIGHEST" in product for product in found)
