"""Each config uses its paper's data, split, networks and score."""

import dataclasses
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxaad
from jaxaad import Corpus, InputError, losses
from jaxaad.experiments.config import resolve
from jaxaad.experiments.config_files import named_configs
from jaxaad.experiments.plan import make_plan
from jaxaad.experiments.selection import selected_corpus
from jaxaad.models import Signals
from jaxaad.models.contract import Batch, Forward
from jaxaad.models.subject_accuracy import accuracy_measures, subject_accuracies
from jaxaad.splits.folds import Split, make_folds
from tests.papers import miniatures
from tests.synthetic import RATE, folds_of, study, write_study

STORED = Path(__file__).with_name("stored")
UNSEEN = {f"sub-{number:03}" for number in range(72, 86)}


def plan_of(corpus, config, **settings):
    return make_plan(corpus, resolve({"models": "ridge"}, settings, file=config), progress=False)


def subjects_in(plan, role):
    return {name for fold in plan.folds for name in getattr(fold, role).subjects(plan.preprocessed)}


def named(*prefixes):
    return [name for name in named_configs() if name.startswith(prefixes)]


def test_neurospex_takes_the_start_of_the_eight_trials_that_replay_nothing():
    for name in named("neurospex"):
        run = resolve(file=name).run
        assert (run.replays, run.first_s, run.score_window_s, run.score_hop_s) == ("drop", 360, 4, 1)
    plan = plan_of(miniatures.kul(), "neurospex-envelopes", first_s=16)
    for corpus in (plan.source, plan.preprocessed):
        assert [(trial.trial[:4], trial.duration_s) for trial in corpus] == [("long", 16)] * 24
    assert plan.notes[0].startswith("36 trials of subjects S1, S2, S3: left out for replaying")
    assert "The paper uses 128 trials, and this run uses 24." in plan.shortfalls
    assert len(plan_of(study(subjects=3, trials=9, seconds=6), "neurospex-envelopes").source) == 27


def test_the_start_of_a_trial_has_the_start_of_all_its_signals():
    audio = np.random.default_rng(0).standard_normal((12_000, 2))
    whole = dataclasses.replace(study()[0], audio=audio, audio_rate=1000, switches_s=(3, 9), excluded_s=[(4, 8)])
    [trial] = selected_corpus(Corpus([whole]), resolve({"first_s": 5}).run, pooled=False)
    np.testing.assert_array_equal(np.c_[trial.eeg, trial.talkers], np.c_[whole.eeg, whole.talkers][: 5 * RATE])
    np.testing.assert_allclose(np.asarray(trial.audio), audio[:5000], atol=1e-6)
    assert (trial.switches_s, trial.excluded_s[0][:2]) == ((3,), (4, 5))


def test_the_ablation_scores_each_subject_once_as_the_validation_subject():
    corpus = study(subjects=5, trials=2, seconds=6)
    prepared, usual = folds_of(corpus, kind="subject", folds="loo")
    _, folds = folds_of(corpus, **resolve(file="neurospex-ablation").run.split.model_dump())
    assert sorted(name for fold in folds for name in fold.test.subjects(prepared)) == list(corpus.subjects)
    for fold, before in zip(folds, usual, strict=True):
        assert (fold.train, fold.test) == fold.inner[0] == before.inner[0]
    with pytest.raises(InputError, match="ridge would be fitted to that data too"):
        plan_of(corpus, "neurospex-ablation")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["neurospex-envelopes", "decaf-benchmark"])
def test_the_models_have_the_printed_sizes(name):
    config = resolve(file=name)
    for figure in config.run.paper.figures:
        count = config.models[figure.model].parameter_count(Signals(rate=config.run.preprocess.rate, subjects=71))
        assert count == pytest.approx(figure.values["parameters"], rel=0.025 if count < 3000 else 0.006)


def test_neurospexs_baselines_start_from_xaviers_weights_and_train_with_adam():
    config = resolve(file="neurospex-envelopes")
    recipes = {model.training for model in config.networks.values()}
    assert len(recipes) == 1
    assert (recipes.pop().optimiser, config.models["cnn"].training.weight_decay) == ("adamw", 0)
    params = jax.jit(partial(config.models["fcnn"].init, Signals(channels=8)))(jax.random.key(0))["params"]
    assert params["Conv_0"]["kernel"].std() == pytest.approx(np.sqrt(2 / (50 * 8 + 50 * 57)), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("config", "window", "hop"), [("neurospex-envelopes", 4, 1), ("decaf-branches", 3, 3)])
def test_r_is_the_mean_over_the_papers_windows(tmp_path, config, window, hop):
    corpus = study(subjects=3, trials=3, seconds=9, noise=4)
    settings = {"preprocess": {"preset": "default"}, "model.ridge.lags_s": [0, 0.25], "split.kind": "subject"}
    results = jaxaad.cross_validate(corpus, "ridge", config=config, settings=settings, out=tmp_path, progress=False)
    with np.load(tmp_path / "predictions" / "ridge.mse.npz") as stored:
        envelopes = stored["envelope"].reshape(len(corpus), -1)
    windows = [slice(RATE * start, RATE * (start + window)) for start in range(0, 9 - window + 1, hop)]
    r = [[np.corrcoef(e[w], t.talkers[w].T)[0, 1:] for w in windows] for e, t in zip(envelopes, corpus, strict=True)]
    expected = np.reshape(r, (3, -1, 2)).mean(axis=1)
    np.testing.assert_allclose(results.subjects[["r_attended", "r_unattended"]], expected, atol=1e-5)
    assert (results.subjects["p_value"] < 0.05).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"score_window_s": 4, "score_hop_s": 3}, "whole number of hops"),
        ({"score_window_s": 30}, "subject S1 has no test span over 12.0 s"),
        ({"split.test_subjects": "unseen"}, "Set split.unseen_from"),
        ({"split.unseen_from": 2, "fine_tune": True}, "holds some out"),
    ],
)
def test_settings_that_cannot_work(settings, message):
    with pytest.raises(InputError, match=message):
        jaxaad.cross_validate(study(), settings=settings, progress=False)


def test_decafs_baselines_get_its_targets():
    talkers = 3 * np.random.default_rng(0).standard_normal((2, 192, 1)).astype("f4")
    scaled = ((talkers - talkers.min(axis=1, keepdims=True)) / np.ptp(talkers, axis=1, keepdims=True))[..., 0]
    batch, l1 = Batch(talkers, talkers, np.zeros(2, int)), partial(losses.l1_pcc, pcc_weight=0)
    for model in resolve(file="decaf-benchmark").networks.values():
        assert model.objective(Forward(scaled, {"fused_blocks": scaled[:, None]}), batch, l1).max() < 1e-6


def test_decaf_tests_seen_subjects_and_warns_of_old_stories(caplog):
    few = partial(miniatures.sparrkulee, [2, 3, 72])
    plan = plan_of(few(test_set=True), "decaf-benchmark")
    assert (subjects_in(plan, "test"), plan.shortfalls) == ({"sub-002", "sub-003"}, [])
    plan_of(few(), "decaf-benchmark")
    assert "100 % of this run's test data is only the end" in caplog.text
    assert "cannot be told" in plan_of(miniatures.without(few(), "stimulus"), "decaf-branches").shortfalls[0]
    assert "another part" in plan_of(study(trials=1, seconds=40), "decaf-branches").shortfalls[0]
    assert not plan_of(study(), "decaf-branches").shortfalls


@pytest.mark.parametrize("test_set", [False, True])
def test_subjects_72_to_85_are_held_out_with_or_without_the_test_set(test_set):
    plan = plan_of(miniatures.sparrkulee(test_set=test_set), "sdn-net-penalties")
    everybody = set(plan.source.subjects)
    for name in named("sdn-net", "lin"):
        [fold] = make_folds(plan.preprocessed, plan.shared, resolve(file=name).run.split, pooled=True)
        assert fold.train.subjects(plan.preprocessed) == everybody - UNSEEN
        assert fold.test.subjects(plan.preprocessed) == (UNSEEN if name == "sdn-net-penalties" else everybody)
        assert {plan.source[span.trial].conditions["split"] for span in fold.test} == {"test"}


def test_a_users_own_study_has_unseen_subjects_too():
    numbered = [dataclasses.replace(t, subject=["8", "9", "72", "85"][n // 5]) for n, t in enumerate(study(subjects=4))]
    plan = plan_of(Corpus(numbered), "lin-ablation")
    assert (subjects_in(plan, "train"), subjects_in(plan, "test")) == ({"8", "9"}, {"8", "9", "72", "85"})
    plan = plan_of(study(subjects=12, seconds=4), "sdn-net-penalties")
    assert subjects_in(plan, "test") == set(plan.source.subjects) - subjects_in(plan, "train") == {"S11", "S12"}
    assert plan.notes[0].endswith("kept out of training: S11, S12")
    assert plan_of(study(subjects=1), "lin-ablation").notes[0].endswith("nobody is unseen")
    untested = Corpus(miniatures.sparrkulee([2, 72]).trials[:-1])
    prepared, [fold] = folds_of(untested, kind="official", unseen_from=72)
    assert len(fold.test.of_subject(prepared, "sub-072")) == 2


def test_each_subject_has_a_classifier_accuracy():
    subject, guessed = np.array([0, 0, 2, 2, 2, -1]), np.array([0, 1, 2, 2, 2, 0])
    measures = accuracy_measures(np.eye(3)[guessed], subject)
    details = {f"test_{name}": np.nanmean(row) for name, row in measures.items() if np.isfinite(row).any()}
    assert subject_accuracies([details], "abc") == {"a": 0.5, "c": 1.0}
    assert details["test_subject_accuracy"] == pytest.approx(0.8)


def test_liang_decides_in_the_windows_that_it_trains_on():
    for name in named("liang"):
        config = resolve(file=name)
        lengths = {model.training.window_s for model in config.networks.values()}
        assert lengths == {*config.run.windows_s} == {figure.window_s for figure in config.run.paper.figures}
        assert ("has 13" in "".join(config.run.paper.notes)) == ("av-gc" in name)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["neurospex-envelopes", "sdn-net-penalties"])
def test_a_config_stored_by_the_first_release_repeats_its_run(tmp_path, name):
    """The files are those of `jaxaad run study --config NAME --model ridge` with version 1."""
    corpus = jaxaad.load(write_study(tmp_path / "study", miniatures.kul()))
    results = jaxaad.cross_validate(corpus, config=STORED / f"{name}.toml", out=tmp_path / "run", progress=False)
    before = pd.read_csv(STORED / f"{name}.csv")
    assert results.summary["data"]["n_trials"] == 60
    assert results.subjects["subject"].tolist() == before["subject"].tolist()
    np.testing.assert_allclose(results.subjects["r_attended"], before["r_attended"], atol=1e-4)
    split = resolve(file=STORED / f"{name}.toml").run.split
    assert split == Split(kind=split.kind, folds=split.folds)
