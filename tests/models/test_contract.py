"""One contract over the whole registry.

Published sizes are traced, which checks their shapes and counts without weights. Their small presets, which
are the same classes, are run.
"""

from functools import cache, partial
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxaad
from jaxaad import losses, models
from jaxaad.models import Extractor, Signals
from jaxaad.models.contract import Batch, variable_shapes
from jaxaad.models.subject_classifier import SubjectClassifier
from jaxaad.training.step import Learner
from tests.nn.test_platforms import callbacks_and_float64
from tests.synthetic import study

# For each model: the data and settings of the reference, and its parameters less those that have no effect.
REFERENCES = {
    "ridge": (Signals(), {"lags_s": (0, 31 / 64)}, 2_049),
    "vlaai": (Signals(), {}, 1_740_289),
    "happyquokka": (Signals(subjects=71), {}, 11_094_273),
    "s4-unet": (Signals(subjects=71), {"conditioning": "dynamic-esm"}, 10_452_354),
    "ssm2mel": (Signals(subjects=85), {}, 6_877_185 - 74_176),
    "decaf": (Signals(), {"forecaster_heads": 0}, 11_405_986 - 75_520),
    "decaf-oracle": (Signals(), {}, 11_405_986 - 9_216),
    "mla-codec": (Signals(), {}, 1_369_985),
    "sdn-net": (Signals(), {}, 1_369_985),
    "deformer": (Signals(), {}, 4_532_320),
    "lsm-cnn": (Signals(), {}, 5_144),
    "fcnn": (Signals(), {}, 12_807_203),
    "cnn": (Signals(), {}, 9_201),
    "neurospex-envelope": (Signals(rate=128), {}, 650_121),
    "neurospex-plus": (Signals(rate=128), {}, 5_623_485),
    "neurospex": (Signals(rate=128), {}, 5_059_448),
    "neuroheed": (Signals(rate=128), {}, 2_884_417),
    # These have no reference. The figures are worked out from their layers.
    "auto": (Signals(), {}, 128 * 64 * 4),
    "cca": (Signals(), {}, 17 * 64 * 4),
    "trf": (Signals(), {}, 37 * 64),
    "biss": (Signals(), {}, 33 * 64 + 96 + 12 * (2_176 + 36_928 + 2_145) + 68),
    "lstm": (Signals(), {}, 36_928 + 128 + 2 * 33_280 + 129),
    "transformer": (Signals(), {}, 8_320 + 4 * 198_272 + 129),
    "mamba": (Signals(), {}, 4_160 + 4 * (32_640 + 128) + 128 + 65),
}
LINEAR = ["ridge", "auto", "cca", "trf"]
SMALL = [f"{name}-small" for name in REFERENCES if name not in LINEAR]
RUN = LINEAR + SMALL
SIGNALS, ODD_LENGTH = Signals(channels=5, subjects=3, audio_rate=512), 301


def test_no_model_is_left_out():
    assert set(models.names()) == {*REFERENCES, *RUN}
    manual = (Path(__file__).parents[2] / "docs" / "models.md").read_text()
    for name in REFERENCES:
        assert f"`{name}`" in manual
        assert name in LINEAR or type(models.get(f"{name}-small")) is type(models.get(name))


@pytest.mark.parametrize("name", REFERENCES)
def test_parameters_equal_the_references(name):
    signals, changes, count = REFERENCES[name]
    assert models.get(name).model_copy(update=changes).parameter_count(signals) == count


def test_further_published_sizes():
    assert models.get("vlaai").model_copy(update={"shared": False}).parameter_count(Signals()) == 6_861_889
    assert SubjectClassifier().parameter_count(Signals(subjects=71)) == 5_770_631
    deformer = models.get("deformer")
    ten_seconds = deformer.model_copy(update={"training": deformer.training.model_copy(update={"window_s": 10})})
    assert ten_seconds.parameter_count(Signals(rate=128)) == 44_128_864


def random_batch(model, length, seed=0, size=3):
    needs, rng = model.needs(SIGNALS), np.random.default_rng(seed)
    shape = (size, needs.window if needs.fixed_length else length)
    eeg, talkers = (rng.standard_normal((*shape, columns), "f4") for columns in (SIGNALS.channels, 2))
    batch = Batch(eeg, talkers, np.arange(size, dtype="i4") - 1)
    if not isinstance(model, Extractor):
        return batch
    sources = rng.standard_normal((size, SIGNALS.audio_samples(shape[1]), 2), "f4")
    return batch._replace(mixture=sources.sum(axis=2), sources=sources)


@pytest.mark.parametrize("name", [*REFERENCES, *SMALL])
def test_shapes_at_odd_lengths_and_another_channel_count(name):
    model = models.get(name)
    variables = variable_shapes(model, SIGNALS)
    for length in (3, ODD_LENGTH):
        batch = random_batch(model, length)
        (output, sown), _ = jax.eval_shape(lambda v, b: model.apply(SIGNALS, v, b), variables, batch)
        assert output.shape == (batch.eeg if batch.mixture is None else batch.mixture).shape[:2]
        for extra in model.needs(SIGNALS).outputs:
            assert sown[extra].shape[:2] == batch.eeg.shape[:2]


@pytest.mark.parametrize("name", SMALL)
def test_a_step_keeps_the_types_of_its_state_and_lowers_for_accelerators(name, monkeypatch):
    """A state that changed its types would be compiled for twice."""
    # Some layers have a form of their own for CPUs, and this is about the other.
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    model = models.get(name)
    learner = Learner(model, SIGNALS, losses.LOSSES[model.training.loss])
    state, batch = jax.eval_shape(partial(learner.example, 2, 4))
    step, arguments = jax.jit(learner.step), (state, batch, np.float32(0.1))
    assert step.eval_shape(*arguments)[0] == state
    exported = jax.export.export(step, platforms=["tpu", "cuda"])(*arguments)
    assert exported.out_avals[-1].shape == ()
    program = exported.mlir_module()
    assert "stablehlo.dot_general" in program
    assert not callbacks_and_float64(program)


def random_variables(model, seed):
    """Weights of the right shapes and sizes, without the seconds that compiling their initialisers takes."""
    rng = np.random.default_rng(seed)

    def draw(path, leaf):
        values = rng.standard_normal(leaf.shape) * 0.5 / np.sqrt(np.prod(leaf.shape[:-1]) or 1)
        return (np.exp(values) if path[-1].key in ("scale", "var") else values).astype("f4")

    return jax.tree.map_with_path(draw, variable_shapes(model, SIGNALS))


@cache
def two_folds(name):
    """A function of two folds' batches under `jit` and `vmap`, compiled once for all the checks below."""
    model = models.get(name)
    variables = [random_variables(model, seed) for seed in range(2)]

    extras = {"envelope", "components"} & set(model.needs(SIGNALS).outputs)

    def run(variables, batch, key):
        target = (batch.talkers if batch.sources is None else batch.sources)[..., 1]

        def projections(params):
            with_params = variables | {"params": params}
            (trained, sown), updated = model.apply(SIGNALS, with_params, batch, key)
            # Batch norm hides a bias from the training output, but not from the test output.
            (tested, _), _ = model.apply(SIGNALS, with_params if "batch_stats" in variables else variables, batch)
            projected = (trained + tested) * target
            further = sum((sown[name] ** 2).sum() for name in extras)
            return projected.sum() + further, {
                "trained": trained,
                "tested": tested,
                "statistics": updated.get("batch_stats"),
            }

        gradients, outputs = jax.grad(projections, has_aux=True)(variables["params"])
        return outputs | {"gradients": gradients}

    compiled = jax.jit(jax.vmap(run))

    def call(*batches, order=(0, 1)):
        folds = [(variables[n], batches[n], np.array([0, n], "u4")) for n in order]
        outputs = compiled(*jax.tree.map(lambda *leaves: np.stack(leaves), *folds))
        slots = [jax.tree.map(lambda leaf, slot=slot: np.asarray(leaf)[slot], outputs) for slot in range(2)]
        return [slots[order.index(n)] for n in range(2)]

    return model, call, [random_batch(model, ODD_LENGTH, seed) for seed in range(3)]


def assert_close(a, b):
    jax.tree.map(lambda x, y: np.testing.assert_allclose(x, y, rtol=1e-4, atol=1e-4 * (1 + np.abs(y).max())), a, b)


@pytest.mark.slow
@pytest.mark.parametrize("name", RUN)
class TestEveryModel:
    def test_finite_gradients_reach_every_parameter(self, name):
        _, call, batches = two_folds(name)
        for path, gradient in jax.tree.leaves_with_path(call(*batches)[0]["gradients"]):
            place = jax.tree_util.keystr(path, simple=True, separator="/")
            assert np.isfinite(gradient).all(), place
            # A softmax ignores what is added to all of its inputs. The references have these biases too.
            assert gradient.any() or place.endswith("key/bias"), place

    def test_folds_share_no_state(self, name):
        _, call, (first, second, third) = two_folds(name)
        beside_second, _ = call(first, second)
        assert_close(call(first, third, order=(1, 0))[0], beside_second)

    def test_an_example_is_predicted_without_its_neighbours(self, name):
        _, call, (first, second, _) = two_folds(name)
        mixed = jax.tree.map(lambda a, b: np.concatenate([a[:1], b[1:]]), first, second)
        assert_close(call(mixed, second)[0]["tested"][0], call(first, second)[0]["tested"][0])

    def test_the_declared_look_ahead_holds(self, name):
        model, call, (first, second, _) = two_folds(name)
        needs, cut = model.needs(SIGNALS), first.eeg.shape[1] - 46
        changed = first._replace(eeg=np.concatenate([first.eeg[:, :cut], second.eeg[:, cut:]], axis=1))
        before, after = (call(batch, second)[0]["tested"] for batch in (first, changed))
        assert not np.allclose(before, after)
        assert needs.look_ahead is not None or needs.window is not None
        if needs.look_ahead is not None:
            assert_close(after[:, : cut - needs.look_ahead], before[:, : cut - needs.look_ahead])

    def test_the_envelope_changes_no_prediction_unless_the_model_is_an_oracle(self, name):
        model, call, (first, second, _) = two_folds(name)
        answer = first._replace(talkers=second.talkers, sources=second.sources)
        before, after = (call(batch, second)[0]["tested"] for batch in (first, answer))
        assert np.array_equal(before, after) == (not model.needs(SIGNALS).oracle) == ("oracle" not in name)


@pytest.mark.parametrize("name", [name for name in RUN if models.get(name).needs(SIGNALS).window is None])
def test_a_model_that_decodes_whole_recordings_ignores_appended_zeros(name):
    model = models.get(name)
    variables, batch = random_variables(model, 0), random_batch(model, ODD_LENGTH)
    longer = Batch(*(np.pad(x, [(0, 0), (0, 211), (0, 0)]) for x in batch[:2]), batch.subject)
    predict = jax.jit(lambda batch: model.apply(SIGNALS, variables, batch)[0].output)
    assert_close(predict(longer)[:, :ODD_LENGTH], predict(batch))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["happyquokka-small", "decaf-oracle-small", "sdn-net-small"])
def test_models_with_special_needs_train_save_and_decode(name, tmp_path):
    """Subject numbers, the oracle's envelope, a teacher and an adversary. `benchmarks/` trains every model."""
    corpus, brief = study(), {"training.epochs": 2, "training.batch_size": 8, "training.learning_rate": 0.01}
    decoder = jaxaad.fit(corpus, name, settings=brief, progress=False)
    decoder.save(tmp_path)
    new = study(seed=3, trials=6)[5]
    given = {"envelope": new.talkers[:, 0]} if decoder.oracle else {}
    seen, unseen = (jaxaad.load_decoder(tmp_path).predict(new.eeg, rate=64, subject=s, **given) for s in ("S1", None))
    np.testing.assert_array_equal(unseen, decoder.predict(new.eeg, rate=64, **given))
    assert min(np.corrcoef(prediction, new.talkers[:, 0])[0, 1] for prediction in (seen, unseen)) > 0.5
    assert np.array_equal(seen, unseen) == (not models.get(name).needs(SIGNALS).subject)
    assert ("ORACLE" in repr(decoder)) == decoder.oracle
