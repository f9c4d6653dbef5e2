"""Pooling and then fine-tuning, on subjects whose responses a pooled linear filter cannot all fit."""

import dataclasses
import json
import os
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxaad
from jaxaad import Corpus, InputError, models
from jaxaad.cli import main
from jaxaad.experiments.config import resolve
from jaxaad.experiments.plan import make_plan
from jaxaad.models import Training
from jaxaad.splits.shared_audio import SharedAudio
from jaxaad.training import fine_tuning
from jaxaad.training.fitting import fit_folds
from jaxaad.training.fold_training import FoldTraining
from tests.synthetic import TINY_NETWORK, folds_of, listening, story, study, write_study
from tests.training.test_training import Plain, assert_same_fit

RECIPE = {"window_s": 1, "batch_size": 8, "learning_rate": 0.02, "epochs": 3, "patience": 2, "group_size": 1}


def network(**recipe):
    return Plain(training=Training(**RECIPE | {"fine_tune_factor": 1, "fine_tune_epochs": 4} | recipe))


def with_one_subject_inverted(corpus):
    return Corpus([dataclasses.replace(trial, eeg=-trial.eeg) if trial.subject == "S3" else trial for trial in corpus])


CORPUS = with_one_subject_inverted(study(subjects=3, seconds=8))


@pytest.fixture
def registered(own_registries):
    models.register("filter", network())


@pytest.fixture(scope="module")
def folds():
    corpus, pooled = folds_of(CORPUS, only=2)
    return corpus, pooled, fine_tuning.subject_folds(corpus, pooled)


def both_stages(model, folds):
    return [list(fits.values()) for fits in fine_tuning.fit_both_stages(model, "pcc", *folds, seed=0)]


@settings(max_examples=8)
@given(st.lists(st.permutations(range(7)), min_size=2, max_size=3), st.integers(4, 7), st.sampled_from([3, "auto"]))
def test_no_stage_trains_on_test_audio_or_on_what_the_second_validates_on(orders, trials, count):
    heard = [(f"S{n}", number) for n, order in enumerate(orders) for number in order[:trials]]
    corpus, pooled = folds_of(listening([[story(n, 8)] for _, n in heard], [name for name, _ in heard]), folds=count)
    parts, model, shared = fine_tuning.subject_folds(corpus, pooled), network(), SharedAudio(corpus)
    assert sorted(span for part in parts for span in part.test) == sorted(span for fold in pooled for span in fold.test)
    second_folds = fine_tuning._second_stage_folds(model, corpus, pooled, parts)
    assert second_folds
    for part, second in second_folds.items():
        [first] = fine_tuning._first_stage_fold(model, corpus, pooled[part.number - 1]).inner
        [(train, validation)] = second.inner
        assert (train | validation | part.train).subjects(corpus) == {part.subject}
        assert not shared.echoes(first.train | first.validation | train | validation, among=part.test)
        assert not shared.echoes(first.train | train, among=validation)


def test_the_first_stage_is_a_pooled_run_and_the_second_does_not_depend_on_the_grouping(folds):
    [pooled], alone = both_stages(network(), folds)
    assert_same_fit(pooled, fit_folds(network(), "pcc", *folds[:2], seed=0)[0])
    for one, other in zip(alone, both_stages(network(group_size=2), folds)[1], strict=True):
        assert_same_fit(one, other)


def test_epochs_that_only_do_harm_leave_the_pooled_weights(folds, monkeypatch):
    # The second stage climbs the loss, and would keep its last epoch if it followed `patience`.
    rate = FoldTraining.learning_rate.fget
    climbing = property(lambda training: rate(training) * (1 if training.initial is None else -1))
    monkeypatch.setattr(FoldTraining, "learning_rate", climbing)
    [pooled], tuned = both_stages(network(patience="off"), folds)
    for fit in tuned[:2]:
        assert [row["epoch"] for row in fit.curve] == [0, 1, 2, 3, 4]
        assert fit.details["best_epoch"] == 0
        assert fit.details["validation_loss"] == fit.details["initial_validation_loss"]
        jax.tree.map(np.testing.assert_array_equal, fit.variables, pooled.variables)


def test_a_run_rescues_the_odd_subject_says_what_it_did_and_resumes(registered, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_study(tmp_path / "study", CORPUS)
    brief = {"split.only": 2, "windows_s": 2, "training.fine_tune_factor": 2}
    keywords = {"settings": brief, "progress": False}
    pooled = jaxaad.cross_validate(jaxaad.load("study"), "filter", pooled=True, **keywords)
    tuned = jaxaad.cross_validate(jaxaad.load("study"), ["ridge", "filter"], fine_tune=True, **keywords)
    assert pooled.subjects["r_attended"].iloc[2] < -0.5
    assert tuned.subjects["r_attended"].min() > 0.7
    assert tuned.fits["subject"].tolist() == ["S1", "S2", "S3"] * 2
    pd.testing.assert_frame_equal(tuned.folds, pooled.folds)
    first_stage = tuned.curves[tuned.curves["subject"] == ""]
    assert first_stage["validation_loss"].tolist() == pooled.curves["validation_loss"].tolist()
    assert set(tuned.curves.query("subject != '' and epoch > 0")["learning_rate"]) == {0.04}

    steps, end_step = [], FoldTraining.end_step

    def interrupted_once(training, loss):
        steps.append(training.name)
        if steps.count("subject S2, fold 2") == 25 and training.name == "subject S2, fold 2":
            raise KeyboardInterrupt
        return end_step(training, loss)

    monkeypatch.setattr(FoldTraining, "end_step", interrupted_once)
    monkeypatch.setattr("jaxaad.training.progress_store.ProgressStore.save_if_due", saving_late_in(steps))
    line = ["run", "study", "--model", "ridge", "--model", "filter", "--fine-tune", "--out", "run"]
    line += [f"--set={key}={value}" for key, value in (brief | {"checkpoint_s": 0}).items()]
    for status in (130, 0):
        steps_before = len(steps)
        with pytest.raises(SystemExit) as stop:
            main(line)
        assert stop.value.code == status
    assert set(steps[steps_before:]) == {"subject S2, fold 2", "subject S3, fold 2"}
    resumed = jaxaad.load_results("run")
    for table in ("subjects", "fits", "curves"):
        numbers = (getattr(results, table).select_dtypes("number") for results in (resumed, tuned))
        pd.testing.assert_frame_equal(*numbers, rtol=1e-5)
    assert "pooled and then fine-tuned per subject" in capsys.readouterr().out
    assert "fine-tuned at a learning rate of 0.04" in (tmp_path / "run" / "report.html").read_text()
    assert json.loads((tmp_path / "run" / "summary.json").read_text())["split"]["fine_tune"]
    assert resolve(file="run/config.toml").run.fine_tune


def saving_late_in(steps):
    """One checkpoint, after the second subject's first epoch."""

    def save_if_due(store, live=dict):
        if steps.count("subject S2, fold 2") == 22:
            store.save(live())

    return save_if_due


def test_a_subject_without_training_data_keeps_the_pooled_weights(registered, caplog):
    roles = ["train"] * 3 + ["validation", "test"]
    labelled = [dataclasses.replace(trial, conditions={"split": roles[n % 5]}) for n, trial in enumerate(CORPUS)]
    corpus = Corpus([trial for trial in labelled if trial.subject != "S2" or trial.conditions["split"] == "test"])
    results = jaxaad.cross_validate(corpus, "filter", split="official", fine_tune=True, progress=False)
    assert results.fits.set_index("subject")["fine_tuned"].to_dict() == {"S1": True, "S2": False, "S3": True}
    assert "no data to fine-tune on: (subject S2, fold 1)" in caplog.text
    assert results.summary["means"][0]["unseen_subjects"] == ["S2"]
    assert np.isfinite(results.summary["means"][0]["r_unseen"])
    with pytest.raises(InputError, match=r"ridge.*subject S2, fold 1 has too little training data.*--pooled"):
        jaxaad.cross_validate(corpus, ["filter", "ridge"], split="official", fine_tune=True)


def test_audio_that_a_trial_split_lets_in_through_other_subjects_is_a_leak(registered):
    corpus = listening([[story((n + n // 5) % 5, 8)] for n in range(10)], list("aaaaabbbbb"))
    kinds = {
        (kind, fine_tune): [leak.kind for leak in make_plan(corpus, resolve(table)).leaks]
        for kind in ("trial", "audio")
        for fine_tune in (False, True)
        if (table := {"models": "filter", "split.kind": kind, "fine_tune": fine_tune})
    }
    assert kinds.pop(("trial", True)) == ["shared_audio"]
    assert not any(kinds.values())


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"split": "subject"}, "holds the tested subjects out. Use the 'audio' split"),
        ({"split": "subject+audio"}, "holds the tested subjects out"),
        ({"train_where": "subject=S1", "test_where": "subject=S2"}, "these folds hold them out"),
        ({"where": "subject=S1"}, "there is only S1.*--init"),
        ({"models": "ridge"}, "there is none among ridge"),
    ],
)
def test_what_cannot_be_fine_tuned_is_refused(registered, keywords, message):
    with pytest.raises(InputError, match=message):
        jaxaad.cross_validate(CORPUS, **{"models": "filter", "fine_tune": True} | keywords)


def test_a_decoder_is_not_fine_tuned(registered):
    with pytest.raises(InputError, match="--init DECODER --where subject=NAME"):
        jaxaad.fit(CORPUS, "filter", settings={"fine_tune": True})


@pytest.mark.slow
def test_two_devices_share_the_pooled_batch_and_then_the_subjects(tmp_path):
    brief = {"split.only": 2, "training.epochs": 1, "training.fine_tune_epochs": 1, "model.vlaai-small.slope": 1}
    table = TINY_NETWORK | brief
    here = jaxaad.cross_validate(CORPUS, "vlaai-small", fine_tune=True, settings=table, progress=False)
    script = (
        "import jaxaad; from tests.training.test_fine_tuning import CORPUS; "
        f"print(jaxaad.cross_validate(CORPUS, 'vlaai-small', fine_tune=True, settings={table}).curves.to_csv())"
    )
    with (tmp_path / "curves.csv").open("w") as file:
        environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
        subprocess.run([sys.executable, "-c", script], env=environment, stdout=file, check=True)
    there = pd.read_csv(tmp_path / "curves.csv")
    np.testing.assert_allclose(there["validation_loss"], here.curves["validation_loss"], atol=2e-4)
