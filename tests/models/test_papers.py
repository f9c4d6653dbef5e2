"""What is particular to each paper's model."""

from functools import partial

import flax.linen as nn
import jax
import numpy as np
import pytest
from scipy.signal import correlate

import jaxaad
from jaxaad import InputError, losses, models
from jaxaad.models.contract import AdversaryInputs, Forward
from jaxaad.models.registry import format_1_settings
from jaxaad.models.subject_penalties import Club, DomainAdversarial, MeanDiscrepancy, Wasserstein
from jaxaad.nn import S4, Mamba
from jaxaad.nn.attention import AttentionSublayer
from jaxaad.training.step import Learner
from tests.models.test_contract import SIGNALS, assert_close, random_batch, random_variables
from tests.synthetic import listening, story


def variant(name, **changes):
    return type(models.get(name)).model_validate(dict(models.get(name)) | changes)


def test_vlaai_sees_140_samples_ahead_and_124_behind(monkeypatch):
    # Filtering by tiles spreads rounding error over a tile, and this test needs exact zeros.
    monkeypatch.setattr("jaxaad.nn.layers.is_worthwhile", lambda *_: False)
    model = variant("vlaai", widths=(4,) * 5)
    variables, batch = random_variables(model, 0), random_batch(model, 400, size=1)

    def at_200(eeg):
        return model.apply(SIGNALS, variables, batch._replace(eeg=eeg))[0].output[0, 200]

    seen = np.flatnonzero(np.abs(jax.jit(jax.grad(at_200))(batch.eeg)[0]).sum(axis=1))
    assert (seen[0], seen[-1], model.needs(SIGNALS).look_ahead) == (200 - 124, 200 + 140, 140)


def test_the_lsm_grid_is_convolved_in_three_dimensions():
    model = variant("lsm-cnn", grid=4, maps=2, taps=5)
    variables, batch = random_variables(model, 0), random_batch(model, 20, size=1)
    params, statistics = variables["params"], variables["batch_stats"]

    def normed(x, name):
        norm = params[name] | statistics[name]
        return (x - norm["mean"]) / np.sqrt(norm["var"] + 1e-5) * norm["scale"] + norm["bias"]

    def elu(x):
        return np.where(x > 0, x, np.expm1(x))

    grid = elu(normed(batch.eeg[0] @ params["Dense_0"]["kernel"], "BatchNorm_0")).reshape(20, 4, 4)
    maps = np.stack([correlate(grid, params["kernel"][..., n], "same") for n in range(2)], axis=-1) + params["bias"]
    expected = normed(elu(maps), "BatchNorm_1").reshape(20, -1) @ params["head"]["kernel"]
    np.testing.assert_allclose(model.apply(SIGNALS, variables, batch)[0].output[0], expected[:, 0], atol=1e-5)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("s4-unet-small", {"backbone": "transformer", "conditioning": "added"}),
        ("s4-unet-small", {"conditioning": "dynamic-esm", "kind": "s4d-lin", "method": "associative"}),
        ("ssm2mel-small", {"time_mixing": "dense", "order": "AMA", "s4_layers": 2}),
        ("decaf-small", {"teacher_forcing": 0.5, "output": "forecast"}),
        ("decaf-small", {"context": "none"}),
        ("mamba-small", {"bidirectional": True}),
        ("vlaai-small", {"shared": False, "norm": "global", "dropout": 0.1}),
        *(("sdn-net-small", {"penalty": penalty}) for penalty in ("dat", "dan", "wgan")),
    ],
)
def test_options_build_a_step_under_any_loss(name, changes):
    model = variant(name, **changes)
    learner, batch = Learner(model, SIGNALS, losses.delta_pcc), random_batch(model, model.training.window(64))
    state, loss = jax.eval_shape(lambda: learner.step(learner.start(jax.random.key(0), {}), batch, 0.1))
    assert loss.shape == ()
    assert (state.adversary is not None) == name.startswith("sdn")


@pytest.mark.parametrize("conditioning", ["esm", "dynamic-esm"])
def test_only_the_dynamic_modulator_depends_on_the_eeg(conditioning):
    model = variant("s4-unet-small", conditioning=conditioning, blocks=1, unet_widths=(), unet_factors=())
    batch = random_batch(model, 30)
    _, state = model.module(SIGNALS).apply(
        random_variables(model, 0), batch.eeg, train=False, subject=batch.subject, capture_intermediates=True
    )
    [modulation] = state["intermediates"]["Modulator_0"]["__call__"]
    assert np.ptp(modulation, axis=1).any() == (conditioning == "dynamic-esm")


@jax.enable_x64()
def decaf_blocks(context, name):
    """Outputs of shape (4 blocks, 128), before and after the first block of one input is changed.

    In float64, since two blocks on, the change is as small as float32's rounding.
    """
    model = variant("decaf-small", context=context)
    variables, batch = random_variables(model, 0), random_batch(model, 512, size=1)
    variables, batch = jax.tree.map(lambda leaf: leaf.astype(float) if leaf.dtype == "f4" else leaf, (variables, batch))
    run = jax.jit(lambda batch: model.apply(SIGNALS, variables, batch)[0].sown)
    changed = getattr(batch, name).copy()
    changed[:, :128] = changed[:, 127::-1]
    return [
        {k: np.array(v).reshape(4, 128) for k, v in run(b).items()} for b in (batch, batch._replace(**{name: changed}))
    ]


def test_decaf_is_a_gated_sum_whose_past_reaches_every_later_block():
    before, after = decaf_blocks("recursive", "eeg")
    gate = before["gate"]
    np.testing.assert_allclose(before["fusion"], gate * before["forecast"] + (1 - gate) * before["eeg"], atol=1e-6)
    assert not gate[0].any()
    assert (gate[1:] > 0).all()
    np.testing.assert_array_equal(before["eeg"][1:], after["eeg"][1:])
    assert (before["forecast"] != after["forecast"]).any(axis=1)[:3].tolist() == [False, True, True]


@pytest.mark.parametrize(("context", "changed"), [("eeg", "eeg"), ("oracle", "talkers")])
def test_other_contexts_reach_the_next_block_only(context, changed):
    before, after = decaf_blocks(context, changed)
    assert (before["forecast"] != after["forecast"]).any(axis=1).tolist() == [False, True, False, False]


def layers_of(model):
    """The first module of each class that the model calls. Nothing is run."""
    found = {}

    def note(call, arguments, keywords, context):
        found.setdefault(type(context.module), context.module)
        return call(*arguments, **keywords)

    with nn.intercept_methods(note):
        jax.eval_shape(partial(model.init, SIGNALS), jax.random.key(0))
    return found


def test_ssm2mel_hands_its_settings_to_its_layers_and_has_neither_correction_in_format_1():
    layers = layers_of(variant("ssm2mel-small", method="associative"))
    assert (layers[Mamba].method, layers[S4].b_limit, layers[AttentionSublayer].normalise_memory) == (
        "associative",
        2,
        True,
    )
    layers = layers_of(variant("ssm2mel-small", order="A", **format_1_settings("ssm2mel-small")))
    assert (layers[S4].b_limit, layers[AttentionSublayer].normalise_memory) == (0, False)
    assert format_1_settings("s4-unet") == {}


def test_a_limit_clamps_the_imaginary_part_of_b_alone():
    def real_and_imaginary(layer):
        B = jax.jit(
            lambda: layer.init(jax.random.key(0), np.zeros((1, 2, 1), "f4"))["params"]["StateSpace_0"]["ssm_B"]
        )()
        return np.split(np.asarray(B[0]), 2)

    (real, imaginary), limited = real_and_imaginary(S4()), real_and_imaginary(S4(b_limit=2))
    assert np.abs(imaginary).max() > 2
    np.testing.assert_array_equal(limited, [real, imaginary.clip(-2, 2)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "sizes", "usual"),
    [
        ("mamba-small", {"blocks": 1}, "sequential"),
        ("s4-unet-small", {"blocks": 1, "conditioning": "none", "unet_widths": (), "unet_factors": ()}, "fft"),
    ],
)
def test_whole_models_have_the_same_loss_and_gradient_by_associative_scan(name, sizes, usual):
    def loss_and_gradient(method):
        model = variant(name, method=method, **sizes)
        batch = random_batch(model, 40, size=1)

        def loss(variables):
            return losses.pcc(model.apply(SIGNALS, variables, batch)[0].output, batch.talkers)

        return jax.jit(jax.value_and_grad(loss))(random_variables(model, 0))

    assert_close(loss_and_gradient("associative"), loss_and_gradient(usual))


def test_decaf_refuses_a_window_that_would_not_train_its_recursion():
    with pytest.raises(InputError, match="two or more whole blocks"):
        variant("decaf-small", block_s=6).module(SIGNALS)


def adversary_inputs(separation, seed=0):
    """Features that are `separation` apart between two subjects."""
    rng, subject = np.random.default_rng(seed), np.arange(128) % 2
    features = (rng.standard_normal((128, 4)) + separation * subject[:, None]).astype("f4")
    embedding = (0.1 * rng.standard_normal((128, 3)) + subject[:, None]).astype("f4")
    return AdversaryInputs(
        Forward(features, {"bottleneck": features}), Forward(None, {"embedding": embedding}), subject
    )


def test_clubs_bound_is_its_sum_over_pairs():
    club, seen = Club(1, 8, 1, on_envelope=False), adversary_inputs(2)
    variables = club.init(jax.random.key(0), seen)
    y, mean, log_variance = map(np.asarray, club._gaussian(variables, seen))
    log_likelihood = -np.sum((y[None] - mean[:, None]) ** 2 / (2 * np.exp(log_variance[:, None])), axis=-1)
    assert club.bound(variables, seen) == pytest.approx(log_likelihood.diagonal().mean() - log_likelihood.mean(), 1e-3)


@pytest.mark.parametrize(
    "adversary",
    [Club(1, 8, 1, False), DomainAdversarial(1, 8, 1, 2), MeanDiscrepancy(1, 8, 1), Wasserstein(1, 8, 1)],
    ids=lambda adversary: type(adversary).__name__,
)
def test_a_trained_adversary_charges_more_for_features_that_tell_subjects_apart(adversary):
    @jax.jit
    def charge(training, testing):
        def step(variables, key):
            gradients = jax.grad(adversary.loss)(variables, training, key)
            return jax.tree.map(lambda value, gradient: value - 0.02 * gradient, variables, gradients), None

        key = jax.random.key(1)
        variables, _ = jax.lax.scan(step, adversary.init(key, training), jax.random.split(key, 300))
        return adversary.penalty(variables, testing)

    apart, alike = (charge(adversary_inputs(separation), adversary_inputs(separation, seed=1)) for separation in (3, 0))
    assert abs(apart - alike) > 0.2
    assert apart > alike or isinstance(adversary, Wasserstein)


@pytest.mark.slow
def test_sdn_nets_classifier_is_trained_and_its_accuracy_reported():
    corpus = listening([[story(n, 12)] for n in range(8)], list("aaaabbbb"))
    for trial in corpus.trials[4:]:
        trial.eeg[:, 0] *= -1
    brief = {"training.epochs": 1, "training.batch_size": 8, "training.group_size": 1}
    brief["model.sdn-net-small.classifier.training.batch_size"] = 8
    results = jaxaad.cross_validate(corpus, "sdn-net-small", folds=2, pooled=True, settings=brief, progress=False)
    assert (results.fits["test_subject_accuracy"] > 0.9).all()
    assert (results.subjects["subject_accuracy"] > 0.8).tolist() == [True, True]
    assert "classifier identifies the subject in" in repr(results)
