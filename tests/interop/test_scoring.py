import dataclasses

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxaad
from jaxaad import InputError
from jaxaad.experiments.config import resolve
from tests.synthetic import listening, story, study

QUICK = {"model.ridge.lags_s": [0.06, 0.09], "model.ridge.penalties": 1, "seed": 3, "windows_s": [1, 2, 4]}


def two_talkers():
    return jaxaad.Corpus(
        dataclasses.replace(trial, conditions={"side": "LR"[index % 2]}, excluded_s=[(3, 4)] * (index == 1))
        for index, trial in enumerate(study(seconds=8, noise=8))
    )


def one_story():
    return listening([[story(1, 24)]] * 6, ["S1", "S2", "S3"] * 2, noise=8)


def stored_predictions(folds, run):
    """A run's held-out envelopes, in the order that a script would have them."""
    with np.load(run / "predictions" / "ridge.mse.npz") as stored:
        places = zip(stored["subject"], stored["trial"], stored["start_sample"], strict=True)
        envelopes = dict(zip(places, np.split(stored["envelope"], np.cumsum(stored["n_samples"])[:-1]), strict=True))

    def envelope_of(span):
        trial = folds.corpus[span["trial"]]
        return envelopes[trial.subject, trial.trial, span["start_sample"]]

    return [[envelope_of(span) for span in fold.test.spans()] for fold in folds]


@pytest.mark.parametrize(
    ("corpus", "options"), [(two_talkers, {}), (one_story, {"split": "subject", "folds": 3, "pooled": True})]
)
def test_a_runs_own_predictions_give_its_results(corpus, options, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxaad.report.write_report", lambda results, folder: None)
    run = jaxaad.cross_validate(corpus(), settings=QUICK, out=tmp_path, progress=False, **options)
    folds = jaxaad.make_folds(corpus(), settings=QUICK, **options)
    script = jaxaad.score_predictions(folds, stored_predictions(folds, tmp_path), name="ridge")
    for name in ("subjects", "windows", "conditions", "spectra", "folds"):
        tables = (getattr(results, name).drop(columns="loss", errors="ignore") for results in (script, run))
        pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert script.summary | {"means": None} == run.summary | {"means": None}
    assert script.summary["means"][0]["parameters"] is None
    of_the_model = dict.fromkeys(["loss", "description", "parameters", "elapsed_s"])
    assert script.summary["means"][0] | of_the_model == run.summary["means"][0] | of_the_model
    assert bool(script.leaks) == bool(folds.leaks) == bool(options)


@pytest.fixture(scope="module")
def folds():
    return jaxaad.make_folds(study(subjects=1, seconds=6), settings={"windows_s": 2})


def delayed_channel(folds):
    return [[np.roll(span["eeg"][:, 0], -5) for span in fold.test.spans()] for fold in folds]


@pytest.mark.slow
def test_the_folder_opens_and_compares_and_does_not_pass_for_a_model_of_that_name(folds, tmp_path):
    results = jaxaad.score_predictions(folds, delayed_channel(folds), name="vlaai", out=tmp_path / "run")
    assert "jaxaad audited the folds and not the training" in (tmp_path / "run" / "report.html").read_text()
    pd.testing.assert_frame_equal(jaxaad.load_results(tmp_path / "run").subjects, results.subjects)
    assert not (tmp_path / "run" / "checkpoints").exists()
    reversed_ = jaxaad.score_predictions(folds, -np.array(delayed_channel(folds)), name="reversed")
    table = jaxaad.compare({"a": tmp_path / "run", "b": reversed_}).table()
    assert table["r_attended"][0] == pytest.approx(-table["r_attended"][1]) == pytest.approx(0.5**0.5, abs=0.05)
    with pytest.raises(InputError, match="Unknown model 'script'"):
        resolve(file=tmp_path / "run" / "config.toml")
    with pytest.raises(InputError, match="overwrites nothing"):
        jaxaad.score_predictions(folds, delayed_channel(folds), out=tmp_path / "run")


def test_an_accelerators_arrays_are_taken(folds):
    rounded = [[jnp.asarray(envelope, jnp.bfloat16) for envelope in fold] for fold in delayed_channel(folds)]
    r = [jaxaad.score_predictions(folds, given).table()["r_attended"][0] for given in (rounded, delayed_channel(folds))]
    assert r[0] == pytest.approx(r[1], abs=1e-3)


@pytest.mark.parametrize(
    ("last", "message"),
    [
        (lambda envelope: [], "predictions has length 4, for 5 folds"),
        (lambda envelope: [[]], r"subject S1, fold 5: predictions\[4\] has length 0, for 1 test span"),
        (lambda envelope: [envelope], r"predictions\[4\] has length 384, for 1 test span"),
        (lambda envelope: [None], r"predictions\[4\] is of type NoneType"),
        (lambda envelope: [[envelope[:-1]]], r"predictions\[4\]\[0\] has shape \(383,\).*trial 4, from 0 s.*384"),
        (lambda envelope: [[np.c_[envelope, envelope]]], r"has shape \(384, 2\)"),
        (lambda envelope: [[np.r_[envelope[:-1], np.nan]]], "has NaN at sample 383"),
    ],
)
def test_predictions_that_miss_or_do_not_fit_are_refused(folds, last, message, tmp_path):
    *others, [envelope] = delayed_channel(folds)
    with pytest.raises(InputError, match=message):
        jaxaad.score_predictions(folds, [*others, *last(envelope)], out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_some_of_the_folds_are_not_taken_for_all(folds):
    with pytest.raises(InputError, match=r"not a list.*split\.only"):
        jaxaad.score_predictions(folds[:2], delayed_channel(folds)[:2])
