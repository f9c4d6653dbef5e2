"""The authors' weights: against outputs of their own code, and for what is wrong with a set."""

import json
from functools import partial

import jax
import numpy as np
import pytest
from flax.traverse_util import flatten_dict, unflatten_dict

from jaxaad import InputError, models
from jaxaad.models import Signals
from jaxaad.models.contract import variable_shapes
from jaxaad.models.envelope.ssm2mel import _SubjectStage
from jaxaad.models.weights import ssm2mel
from jaxaad.models.weights.layout import layout_of, signals_for
from jaxaad.models.weights.scope import Conversion, Scope
from jaxaad.nn import S4, Mamba

TRANSFORMER = {"width": 8, "inner": 12, "heads": 2, "blocks": 2}
DECAF = {"block_s": 0.5, "forecast_s": 0.5, "context": "eeg", "forecaster_heads": 0}
# The sizes of the authors' test vectors.
SIZES = {
    "vlaai": {"widths": (8, 8, 5), "taps": 4, "context_taps": 7, "blocks": 2},
    "happyquokka": TRANSFORMER,
    "happyquokka-unconditioned": TRANSFORMER | {"conditioner": False},
    "deformer": {"maps": 4, "taps": 5, "head_size": 6, "blocks": 2, "heads": 2, "hidden": 7, "head_widths": (7, 6)},
    "lsm-cnn": {"grid": 3, "taps": 5, "maps": 2},
    "fcnn": {"taps": 10, "widths": (40, 21)},
    "cnn": {"taps": 20, "temporal_filters": 2, "spatial_filters": 3, "pointwise_filters": 5},
    "neuroheed": {"filters": 12, "frame": 8, "width": 6, "hidden": 5, "chunk": 10, "blocks": 2},
    "decaf": TRANSFORMER | DECAF,
}
OTHER_SIZES = {
    "vlaai": {"widths": (3,) * 11, "taps": 2, "context_taps": 1, "blocks": 1},
    "happyquokka": {"width": 7, "inner": 3, "heads": 3, "blocks": 1, "taps": 3},
    "deformer": {"maps": 2, "taps": 4, "head_size": 1, "blocks": 1, "heads": 3, "hidden": 5, "head_widths": (5, 1)},
    "lsm-cnn": {"grid": 2, "taps": 4, "maps": 3},
    "fcnn": {"taps": 3, "widths": (5,)},
    "cnn": {"taps": 10, "temporal_filters": 3, "spatial_filters": 1, "pointwise_filters": 2},
    "neuroheed": {"filters": 3, "frame": 40, "width": 2, "hidden": 1, "blocks": 1, "eeg_blocks": 1},
    "decaf": TRANSFORMER | DECAF | {"blocks": 1, "forecaster_width": 3, "forecast_s": 1},
    "ssm2mel": {"width": 4, "order": "M", "s4_layers": 1, "s4_state": 2, "mamba_state": 1, "inner": 3},
}
SIGNALS = Signals(channels=4, rate=8, subjects=3)


def sized(name, sizes):
    return models.get(name.removesuffix("-unconditioned")).model_copy(update=sizes)


def wanted_shapes(convert, shapes):
    conversion = Conversion(shapes, {}, {})
    convert(Scope(conversion))
    return conversion.wanted


def random_weights(model, signals):
    """In the authors' layout."""
    rng = np.random.default_rng(0)
    shapes = wanted_shapes(lambda scope: layout_of(model).convert(model, scope), variable_shapes(model, signals))
    return {name: rng.uniform(0.1, 0.9, shape).astype("f4") for name, shape in shapes.items()}


def vector(real_data, name):
    with np.load(real_data / "authors-outputs" / f"{name}.npz") as file:
        arrays = dict(file)
    weights = {key.removeprefix("weights/"): value for key, value in arrays.items() if key.startswith("weights/")}
    return weights, arrays


def assert_agrees(ours, theirs):
    assert np.abs(ours - theirs.reshape(ours.shape)).max() < 1e-4 * theirs.std()


@pytest.mark.parametrize("name", SIZES)
def test_outputs_are_the_authors(real_data, name):
    model, (weights, arrays) = sized(name, SIZES[name]), vector(real_data, name)
    signals = signals_for(model, Signals(rate=json.loads(str(arrays["config"])).get("fs", 64)), weights)
    eeg, expected = arrays["input"], arrays.get("output_unpadded", arrays["output"])
    keywords = {"subject": arrays["subject"]} if model.needs(signals).subject else {}
    keywords |= {"mixture": arrays["mixture"]} if "mixture" in arrays else {}
    first = eeg.shape[1] if name == "decaf" else 0
    eeg = np.hstack([arrays["input_context"], eeg]) if first else eeg
    run = jax.jit(lambda variables: model.module(signals).apply(variables, eeg, train=False, **keywords))
    assert_agrees(run(model.import_weights(signals, weights))[:, first : first + expected.shape[1]], expected)


def imported_part(module, convert, weights, *arguments):
    shapes = jax.eval_shape(lambda: module.init(jax.random.key(0), *arguments))
    conversion = Conversion(shapes, weights, {name: name for name in weights})
    convert(Scope(conversion))
    assert not [*conversion.missing, *conversion.extra(), *conversion.misshapen]
    return jax.jit(lambda variables: module.apply(variables, *arguments))(unflatten_dict(conversion.values, sep="/"))


@pytest.mark.parametrize(
    ("name", "module", "convert"),
    [
        ("subject", _SubjectStage(sized("ssm2mel", {"width": 8, "inner": 12}), 5), ssm2mel.subject_stage),
        ("s4", S4(state=8), ssm2mel.s4),
        ("s4", S4(state=8, method="associative"), ssm2mel.s4),
        ("bimamba", Mamba(state=4, bidirectional=True), ssm2mel.bidirectional_mamba),
        ("bimamba", Mamba(state=4, bidirectional=True, method="associative"), ssm2mel.bidirectional_mamba),
    ],
)
def test_the_parts_of_ssm2mel_are_the_authors(real_data, name, module, convert):
    weights, arrays = vector(real_data, f"ssm2mel-{name}")
    further = (arrays["subject"], False) if name == "subject" else ()
    assert_agrees(imported_part(module, convert, weights, arrays["input"], *further), arrays["output"])


def test_a_trained_s4_has_the_kernel_that_its_truncated_c_generates():
    """The authors' kernel is the inverse DFT of a resolvent on the unit circle, with no power of A in it."""
    rng, length, x = np.random.default_rng(0), 9, np.zeros((1, 9, 2), "f4")
    shapes = jax.eval_shape(S4(state=4).init, jax.random.key(0), x)
    weights = {name: rng.normal(size=shape) for name, shape in wanted_shapes(ssm2mel.s4, shapes).items()}
    weights |= {"layer.kernel.l_kernel": np.array(length), "layer.kernel.inv_dt": np.log([[0.02], [0.1]])}
    weights["layer.D"] *= 0
    conversion = Conversion(shapes, weights, {name: name for name in weights})
    ssm2mel.s4(Scope(conversion))
    x[:, 0] = 1
    _, state = jax.jit(partial(S4(state=4).apply, capture_intermediates=True))(
        unflatten_dict(conversion.values, "/"), x
    )
    [kernels] = state["intermediates"]["StateSpace_0"]["__call__"]

    system = {name.removeprefix("layer.kernel."): values for name, values in weights.items()}
    for feature in range(2):
        halves = [system[name][0, feature] @ [1, 1j] for name in "BCP"]
        halves.append(-np.exp(system["A_real"][feature]) - 1j * system["A_imag"][feature])
        B, C, P, eigenvalues = (np.r_[half, half.conj()] for half in halves)
        A, step = np.diag(eigenvalues) - np.outer(P, P.conj()), np.exp(system["inv_dt"][feature])
        roots = np.exp(-2j * np.pi * np.arange(length) / length)
        spectrum = [2 * C @ np.linalg.solve(2 / step * (1 - z) * np.eye(4) - (1 + z) * A, B) for z in roots]
        np.testing.assert_allclose(kernels[0, :, feature], np.fft.ifft(spectrum).real, atol=1e-4)


@pytest.mark.parametrize("name", OTHER_SIZES)
def test_at_other_sizes_every_value_arrives_once(name):
    model = sized(name, OTHER_SIZES[name])
    weights = random_weights(model, SIGNALS)
    variables = model.import_weights(SIGNALS, weights)
    assert jax.tree.map(np.shape, variables) == jax.tree.map(np.shape, variable_shapes(model, SIGNALS))
    ours = [leaf.ravel() for leaf in flatten_dict(variables).values()]
    theirs = [values.ravel() for key, values in weights.items() if not key.endswith("l_kernel")]
    # The deformer's head of one feature is a 1 that the authors do not store.
    ours, theirs = np.abs(np.concatenate(ours)), np.concatenate(theirs)
    np.testing.assert_array_equal(np.sort(ours[ours != 1]), np.sort(theirs))
    found = signals_for(model, Signals(), weights)
    assert (found.channels, found.subjects) == (4, 3 if model.needs(SIGNALS).subject else 1)


def test_one_message_names_what_is_missing_extra_and_misshapen():
    model = sized("cnn", OTHER_SIZES["cnn"])
    weights = random_weights(model, SIGNALS) | {"conv9.bias": np.ones(2), "linear.weight": np.ones((2, 1))}
    del weights["bnorm2.running_var"]
    message = r"Missing: bnorm2.running_var. Extra: conv9.bias. Misshapen: linear.weight is \(2, 1\) and not \(1, 2\)"
    with pytest.raises(InputError, match=message):
        model.import_weights(SIGNALS, weights)


@pytest.mark.parametrize("spoilt", [[np.nan], [1j], ["1"]])
def test_a_weight_that_is_no_finite_number_is_refused(spoilt):
    model = sized("cnn", OTHER_SIZES["cnn"])
    with pytest.raises(InputError, match=r"weight linear\.bias holds"):
        model.import_weights(SIGNALS, random_weights(model, SIGNALS) | {"linear.bias": np.array(spoilt)})


def test_the_names_of_wrappers_and_of_a_later_keras_model_are_understood():
    cnn, vlaai = (sized(name, OTHER_SIZES[name]) for name in ("cnn", "vlaai"))

    def later(name):
        layer, weight = name.split("/")
        kind, _, number = layer.rpartition("_") if layer[-1].isdigit() else (layer, "", 0)
        return f"extractor/{kind}_{int(number) + 95}/{weight}:0"

    for model, rename in [(cnn, "module.network.{}".format), (vlaai, later)]:
        weights = random_weights(model, SIGNALS)
        renamed = {rename(name): weights[name] for name in sorted(weights)}
        jax.tree.map(np.testing.assert_array_equal, *(model.import_weights(SIGNALS, w) for w in (weights, renamed)))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("decaf", "forecaster_heads is 4.* Set it to 0"),
        ("vlaai-small", "spatial_filters is 16"),
        ("lstm", "No layout .* Lstm"),
        ("ridge", "No layout .* Ridge"),
    ],
)
def test_a_model_that_is_not_the_authors_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        models.get(name).import_weights(SIGNALS, {})
