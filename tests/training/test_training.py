import flax.linen as nn
import jax
import numpy as np
import optax
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxaad import Corpus, losses
from jaxaad.data.model_inputs import signals_of
from jaxaad.data.spans import Spans
from jaxaad.models import Needs, Network, Signals, Training
from jaxaad.models.contract import Batch, Forward
from jaxaad.training import inference
from jaxaad.training.batches import DiskLoader, InMemoryLoader
from jaxaad.training.crops import Cropper
from jaxaad.training.fitting import fit_folds
from jaxaad.training.memory import group_size
from jaxaad.training.progress_store import ProgressStore
from jaxaad.training.sharding import FoldParallel, PartParallel, group_stepper, parallelism_by_thread
from jaxaad.training.step import Learner, _optimiser
from tests.synthetic import folds_of, listening, story, study


class Layers(nn.Module):
    """Has everything that could leak between folds: running statistics and dropout."""

    dropout: float

    @nn.compact
    def __call__(self, eeg, *, train):
        x = nn.BatchNorm(use_running_average=not train, momentum=0.8)(nn.Conv(4, (13,), use_bias=False)(eeg))
        return nn.Dense(1, use_bias=False)(nn.Dropout(self.dropout, deterministic=not train)(nn.tanh(x)))[..., 0]


class Small(Network):
    dropout: float = 0.2

    def module(self, signals):
        return Layers(self.dropout)


class Filter(nn.Module):
    @nn.compact
    def __call__(self, eeg, *, train):
        return nn.Conv(1, (13,), use_bias=False)(eeg)[..., 0]


class Plain(Network):
    def module(self, signals):
        return Filter()


def small(**recipe):
    return Small(training=Training(**{"window_s": 1, "batch_size": 8, "learning_rate": 0.02, "epochs": 8} | recipe))


def assert_same_fit(a, b):
    assert (a.details["best_epoch"], len(a.curve)) == (b.details["best_epoch"], len(b.curve))
    assert a.details["validation_loss"] == pytest.approx(b.details["validation_loss"], abs=1e-4)
    jax.tree.map(lambda x, y: np.testing.assert_allclose(x, y, atol=2e-4), a.variables, b.variables)


@pytest.fixture(scope="module")
def uneven():
    scenes = [[story(n, 8 + 9 * (n % 3))] for n in range(9)]
    return folds_of(listening(scenes, list("aaabbbbbb"), gain=0.3), kind="trial", pooled=False)


def test_vmapped_folds_equal_the_same_folds_trained_one_by_one(uneven):
    corpus, folds = uneven
    # Three slots for eight folds that stop at different times: slots are handed on, and end up idle.
    together = fit_folds(small(patience=1, group_size=3), "pcc", corpus, folds, seed=0)
    assert len({len(fit.curve) for fit in together}) > 1
    for fold, fit in zip(folds, together, strict=True):
        assert_same_fit(fit, *fit_folds(small(patience=1, group_size=1), "pcc", corpus, [fold], seed=0))


def test_folds_in_threads_equal_the_same_folds_trained_one_by_one(uneven, monkeypatch):
    corpus, folds = uneven
    monkeypatch.setattr("jaxaad.training.sharding.thread_count", lambda *_: 3)
    monkeypatch.setattr("jaxaad.training.sharding.group_size", lambda *_: 2)
    in_threads = fit_folds(small(patience=1), "pcc", corpus, folds, seed=0)
    monkeypatch.undo()
    for fit, alone in zip(
        in_threads, fit_folds(small(patience=1, group_size=1), "pcc", corpus, folds, seed=0), strict=True
    ):
        assert_same_fit(fit, alone)


@pytest.mark.parametrize("group_size", [1, 3])
def test_folds_in_threads_resume_exactly_from_a_checkpoint_of_all_threads(uneven, monkeypatch, tmp_path, group_size):
    (corpus, folds), model = uneven, small(patience=1)
    monkeypatch.setattr("jaxaad.training.sharding.thread_count", lambda *_: 4)
    monkeypatch.setattr("jaxaad.training.sharding.group_size", lambda *_: group_size)
    whole, reports = fit_folds(model, "pcc", corpus, folds, seed=0), iter([None] * 2)
    with pytest.raises(StopIteration):
        fit_folds(model, "pcc", corpus, folds, 0, lambda _: next(reports), ProgressStore(tmp_path, every_s=0))
    store = ProgressStore(tmp_path)
    store.load()
    assert [entry.facts["steps"] for entry in store.live.values()] == [3] * min(4 * group_size, len(folds))
    for resumed, fit in zip(fit_folds(model, "pcc", corpus, folds, 0, store=store), whole, strict=True):
        assert resumed.curve == fit.curve


class Dropping(nn.Module):
    @nn.compact
    def __call__(self, eeg, *, train):
        return Filter()(nn.Dropout(0.2, deterministic=not train)(eeg), train=train)


class WithoutStatistics(Network):
    def module(self, signals):
        return Dropping()


def test_the_parts_of_a_batch_in_threads_equal_the_parts_in_turn(uneven):
    corpus, folds = uneven
    in_threads, in_turn = (
        WithoutStatistics(training=small(epochs=2, accumulate=4, group_size=size).training) for size in ("auto", 1)
    )

    def layout(model):
        return type(*parallelism_by_thread(Learner(model, signals_of(corpus), losses.pcc), 1, 1, []))

    assert list(map(layout, [in_threads, in_turn, small(accumulate=4)])) == [PartParallel, FoldParallel, FoldParallel]
    [found], [expected] = (fit_folds(model, "pcc", corpus, folds[:1], seed=0) for model in (in_threads, in_turn))
    assert_same_fit(found, expected)
    assert found.curve[-1]["training_loss"] == pytest.approx(expected.curve[-1]["training_loss"], abs=1e-5)


def test_forty_lengths_of_trial_compile_one_program_each_to_step_validate_and_predict():
    corpus, folds = folds_of(listening([[story(n, 2 + n / 8)] for n in range(40)], ["a"] * 40), kind="trial")
    model, programs = small(epochs=1, group_size=1), [group_stepper(), Learner.scores, inference.outputs_of]
    before = [program._cache_size() for program in programs]
    fit, *_ = fit_folds(model, "pcc", corpus, folds, seed=0)
    inference.predict(model, signals_of(corpus), fit.variables, [inference.ModelInput(t.eeg, 0) for t in corpus])
    assert len({len(trial.eeg) for trial in corpus}) == 40
    assert [program._cache_size() - 1 for program in programs] == before


def test_all_folds_share_one_compiled_step(uneven):
    before = group_stepper()._cache_size()
    fit_folds(small(epochs=1, group_size=3), "pcc", *uneven, seed=0)
    assert group_stepper()._cache_size() == before + 1


def test_training_stops_after_its_patience_and_keeps_the_best_epoch(uneven):
    corpus, folds = uneven
    [fit] = fit_folds(small(patience=1, group_size=1), "pcc", corpus, folds[:1], seed=0)
    curve = [row["validation_loss"] for row in fit.curve]
    assert fit.details["best_epoch"] == np.argmin(curve) + 1 == len(curve) - 1
    assert_same = jax.tree.map(np.allclose, fit.variables, _trained_for(len(curve) - 1, corpus, folds[0]))
    assert all(jax.tree.leaves(assert_same))
    [reseeded] = fit_folds(small(patience=1, group_size=1), "pcc", corpus, folds[:1], seed=1)
    assert reseeded.curve[0] != fit.curve[0]


def _trained_for(epochs, corpus, fold):
    return fit_folds(small(epochs=epochs, group_size=1), "pcc", corpus, [fold], seed=0)[0].variables


def test_talkers_padded_for_another_subject_change_nothing():
    two = study(subjects=1)
    three = listening([[story(100 + 3 * n + k, 20) for k in range(3)] for n in range(5)], ["S2"] * 5)
    fits = []
    for corpus in (two, Corpus([*three, *two])):
        preprocessed, folds = folds_of(corpus, pooled=False)
        fits += fit_folds(small(epochs=2), "delta_pcc", preprocessed, folds[-1:], seed=0)
    assert_same_fit(*fits)


def test_a_step_is_optaxs_adamw():
    model = small(weight_decay=0.1).model_copy(update={"dropout": 0.0})
    learner, rng = Learner(model, Signals(channels=3), losses.pcc), np.random.default_rng(0)
    batch = Batch(rng.standard_normal((4, 64, 3), "f4"), rng.standard_normal((4, 64, 1), "f4"), np.zeros(4, int))
    state = learner.start(jax.random.key(0), {})
    params, adamw = state.variables["params"], optax.adamw(0.02, weight_decay=0.1)
    memory = adamw.init(params)

    @jax.jit
    @jax.grad
    def gradient(params):
        output, _ = Layers(0.0).apply({"params": params}, batch.eeg, train=True, mutable="batch_stats")
        return losses.pcc(output, batch.talkers)

    for _ in range(3):
        state, _ = jax.jit(learner.step)(state, batch, 0.02)
        updates, memory = adamw.update(gradient(params), memory, params)
        params = optax.apply_updates(params, updates)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-5), state.variables["params"], params)
    assert np.abs(state.variables["batch_stats"]["BatchNorm_0"]["mean"]).max() > 0


def test_a_diverging_fold_is_reported(uneven, caplog):
    corpus, folds = uneven
    [fit] = fit_folds(small(learning_rate=1e30, weight_decay=1e9), "pcc", corpus, folds[:1], seed=0)
    assert fit.details["diverged"]
    assert "diverged in subject a, fold 1" in caplog.text


def test_groups_shrink_as_folds_grow():
    sizes = [group_size(Learner(small(batch_size=n), Signals(channels=4), losses.pcc), 2, 60) for n in (8, 64, 10**5)]
    assert sizes[0] == 60 > sizes[1] > sizes[2] == 1


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 60), st.integers(0, 128)), max_size=4), st.integers(2, 40))
def test_crops_lie_inside_their_spans_and_cover_them(drawn, window):
    corpus, spans = study(subjects=3, trials=1, seconds=2), Spans([(1, 80, 128), *drawn])
    cropper = Cropper(corpus, spans, window, frozenset({"S1", "S2"}))

    def covered(crops):
        trials = crops.start // 128
        np.testing.assert_array_equal(crops.subject, np.where(trials == 2, -1, trials))
        return Spans((start // 128, start % 128, start % 128 + window) for start in crops.start)

    assert not covered(cropper.random(np.random.default_rng(0), (200,))) - spans
    assert covered(cropper.covering()) == spans.at_least(window)


class Pointwise(nn.Module):
    def __call__(self, eeg, *, train):
        return eeg[..., 0] + 1


class Windowed(Network):
    window: int | None
    fixed_length: bool

    def module(self, signals):
        return Pointwise()

    def needs(self, signals):
        return Needs(window=self.window, fixed_length=self.fixed_length)


@given(
    st.lists(st.sampled_from([3, 32, 33, 100, 9000]), min_size=1, max_size=3),
    st.sampled_from([None, 33]),
    st.booleans(),
)
def test_windows_are_joined_without_a_trace(lengths, window, fixed_length):
    recordings = [inference.ModelInput(np.random.default_rng(n).standard_normal((n, 2)), 0) for n in lengths]
    outputs = inference.predict(Windowed(window=window, fixed_length=fixed_length), Signals(channels=2), {}, recordings)
    for recording, output in zip(recordings, outputs, strict=True):
        np.testing.assert_allclose(output["envelope"], recording.eeg[:, 0] + 1, atol=1e-6)


def test_a_padded_batch_predicts_what_each_recording_does_unpadded():
    model, signals, rng = small(), Signals(channels=3), np.random.default_rng(0)
    variables = model.init(signals, jax.random.key(0))
    recordings = [inference.ModelInput(rng.standard_normal((n, 3), "f4"), 0) for n in (41, 64, 777)]
    together = inference.predict(model, signals, variables, recordings)
    for recording, output in zip(recordings[:2], together, strict=False):
        np.testing.assert_allclose(
            output["envelope"], Layers(0.2).apply(variables, recording.eeg[None], train=False)[0], atol=1e-5
        )
    [alone] = inference.predict(model, signals, variables, recordings[2:])
    np.testing.assert_allclose(together[2]["envelope"], alone["envelope"], atol=1e-5)


@pytest.mark.parametrize(
    ("recipe", "losses_so_far", "step", "factor"),
    [
        ({"schedule": "noam", "warmup_epochs": 2}, [], 5, 0.25),
        ({"schedule": "noam", "warmup_epochs": 2}, [], 20, 1),
        ({"schedule": "noam", "warmup_epochs": 2}, [], 80, 0.5),
        ({"schedule": "cosine", "epochs": 4}, [], 21, 0.5),
        ({"warmup_steps": 8}, [], 2, 0.25),
        ({"schedule": "step", "decay_epochs": 3}, [], 30, 1),
        ({"schedule": "step", "decay_epochs": 3}, [], 61, 0.81),
        ({"schedule": "plateau", "decay_epochs": 2}, [3, 4, 2, 2], 41, 1),
        ({"schedule": "plateau", "decay_epochs": 2}, [3, 2, 2, 4, 5, 6, 1], 71, 0.81),
    ],
)
def test_schedules(recipe, losses_so_far, step, factor):
    assert Training(learning_rate=1, **recipe).rate_at(step, 10, losses_so_far) == pytest.approx(factor)


def test_each_fold_follows_its_own_schedule(uneven):
    fits = fit_folds(small(schedule="plateau", decay_epochs=1, decay=0.5, group_size=3), "pcc", *uneven, seed=0)
    assert len({tuple(row["learning_rate"] for row in fit.curve) for fit in fits}) > 1


def test_gradients_are_clipped_and_state_space_dynamics_do_not_decay():
    params = {"kernel": np.ones(1, "f4"), "ssm_B": np.ones(1, "f4")}
    optimiser = _optimiser(Training(clip_norm=5, weight_decay=0.5, epsilon=1))
    directions, _ = optimiser.update(
        {"kernel": 30 * params["kernel"], "ssm_B": 40 * params["kernel"]}, optimiser.init(params), params
    )
    np.testing.assert_allclose([directions["kernel"], directions["ssm_B"]], [[3 / 4 + 0.5], [4 / 5]], rtol=1e-4)


def test_a_loss_receives_the_settings_that_it_names():
    learner = Learner(small(l1_weight=3, pcc_weight=0), Signals(channels=1), losses.l1_pcc)
    batch = Batch(np.zeros((2, 9, 1)), np.ones((2, 9, 1)), None)
    np.testing.assert_allclose(learner._losses(Forward(np.zeros((2, 9)), {}), batch), 3)


@pytest.mark.parametrize("loader", [InMemoryLoader, DiskLoader])
def test_the_eeg_shift_is_the_same_in_training_and_decoding_and_stays_inside_the_span(loader):
    corpus = study(subjects=1, trials=1, seconds=2)
    crops = Cropper(corpus, Spans([(0, 10, 74)]), 64, frozenset()).covering()
    buffer, crops = loader(corpus, Training(window_s=1, eeg_shift_s=0.25)).alone(crops)
    batch = buffer.gather(crops, 64, 16)
    np.testing.assert_array_equal(batch.eeg[0], np.pad(corpus[0].eeg[26:74], [(0, 16), (0, 0)]))
    np.testing.assert_array_equal(batch.talkers[0], corpus[0].talkers[10:74])
    model = Windowed(window=33, fixed_length=False, training=Training(eeg_shift_s=0.25))
    [output] = inference.predict(model, Signals(channels=4), {}, [inference.ModelInput(corpus[0].eeg[10:74], 0)])
    np.testing.assert_allclose(output["envelope"], batch.eeg[0, :, 0] + 1, atol=1e-6)


def test_accumulated_gradients_are_those_of_the_whole_batch():
    whole, parts = (
        Learner(Plain(training=Training(batch_size=6, accumulate=n)), Signals(channels=3), losses.pcc) for n in (1, 3)
    )
    rng = np.random.default_rng(0)
    batch = Batch(rng.standard_normal((6, 64, 3), "f4"), rng.standard_normal((6, 64, 1), "f4"), np.zeros(6, int))
    state = whole.start(jax.random.key(0), {})
    first, second = (learner._gradients(state, batch, state.key) for learner in (whole, parts))
    jax.tree.map(
        lambda a, b: np.testing.assert_allclose(a, b, atol=1e-6), (first[0], first[1][0]), (second[0], second[1][0])
    )
