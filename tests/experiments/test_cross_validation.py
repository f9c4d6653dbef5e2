import dataclasses
import json

import flax.linen as nn
import jax
import numpy as np
import pandas as pd
import pytest

import jaxaad
from jaxaad import Corpus, InputError
from jaxaad.results.results import FORMAT_VERSION
from jaxaad.training import fitting
from jaxaad.training.checkpoints import load_tree
from tests.synthetic import TINY_NETWORK, listening, story, study, write_study

BOTH = {"models": ["ridge", "vlaai-small"], "settings": TINY_NETWORK, "pooled": True, "progress": False}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return jaxaad.cross_validate(study(), **BOTH, out=folder), folder


def test_both_kinds_of_model_find_a_planted_response(run):
    results, _ = run
    assert (results.subjects["r_attended"] > 0.7).all()
    assert (results.subjects["r_unattended"].abs() < 0.15).all()
    assert (results.windows.query("window_s == 10")["accuracy"] == 1).all()
    assert results.summary["task"] == "attention"


def test_the_run_folder_holds_what_the_results_do(run):
    results, folder = run
    pd.testing.assert_frame_equal(pd.read_csv(folder / "subjects.csv"), results.subjects)
    pd.testing.assert_frame_equal(pd.read_csv(folder / "windows.csv"), results.windows)
    assert (
        " ".join(results.windows) == "model loss subject window_s n_windows r_attended r_unattended accuracy chance_95"
    )
    assert results.windows["n_windows"][:4].tolist() == [60, 30, 10, 5]
    summary = json.loads((folder / "summary.json").read_text())
    assert (summary["format_version"], summary["leaks"], summary["complete"]) == (FORMAT_VERSION, [], True)
    assert summary["data"]["fingerprint"] == study().fingerprint()
    assert (
        len(load_tree(folder / "checkpoints" / "vlaai-small.pcc")["params"]["head"]["bias"])
        == len(results.fits) / 2
        == 5
    )
    assert pd.read_csv(folder / "curves.csv")["epoch"].max() == 4


def test_scores_can_be_worked_out_again_from_the_stored_folds_and_predictions(run):
    results, folder = run
    tests = pd.read_csv(folder / "folds.csv").query("role == 'test' and subject == 'S2'")
    with np.load(folder / "predictions" / "ridge.mse.npz") as stored:
        envelopes = np.split(stored["envelope"], np.cumsum(stored["n_samples"]))
    r = []
    for row in tests.itertuples():
        span = slice(round(row.start_s * 64), round(row.stop_s * 64))
        r.append(np.corrcoef(envelopes[row.trial][span], study()[row.trial].talkers[span, 0])[0, 1])
    assert results.subjects["r_attended"][1] == pytest.approx(np.mean(r), abs=1e-6)


def test_the_stored_config_repeats_the_run(run):
    results, folder = run
    again = jaxaad.cross_validate(study(), config=folder / "config.toml", progress=False)
    pd.testing.assert_frame_equal(again.windows, results.windows, check_exact=True)


def test_a_corpus_that_is_streamed_from_disk_gives_the_same_numbers(run, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXAAD_MEMORY_GB", "0.00003")
    corpus = jaxaad.load(write_study(tmp_path, study()))
    assert corpus.on_disk
    assert corpus.fingerprint() == study().fingerprint()
    pd.testing.assert_frame_equal(jaxaad.cross_validate(corpus, **BOTH).windows, run[0].windows, atol=1e-5)


def test_an_official_split_is_followed_and_tells_seen_from_unseen_subjects():
    roles = ["train", "train", "validation", "test", "test"]
    corpus = listening([[story(n, 12)] for n in range(5)], list("aaaab"), conditions={"split": roles})
    results = jaxaad.cross_validate(corpus, split="official", progress=False)
    seen, unseen = results.subjects["r_attended"]
    means = results.summary["means"][0]
    assert (means["r_seen"], means["r_unseen"]) == pytest.approx((seen, unseen))
    assert "challenge_score" not in means
    assert results.windows.query("window_s == 1")["n_windows"].tolist() == [12, 12]
    with pytest.raises(InputError, match="subject S1, trial 0 has the split ''"):
        jaxaad.cross_validate(study(), split="official")


def test_results_show_themselves(run):
    results, _ = run
    for text in (repr(results), results._repr_html_()):
        assert "vlaai-small" in text
        assert "audio split, 5 folds, pooled" in text


def test_noise_scores_at_chance_under_the_default_split():
    corpus = listening([[story(0, 50)]] * 24, list("abc" * 8), gain=0)
    results = jaxaad.cross_validate(corpus, **BOTH)
    # The standard error of these means is about 0.008.
    assert (results.table()["r_attended"].abs() < 0.025).all()
    assert ((results.table()["accuracy_1s"] - 0.5).abs() < 0.05).all()
    assert (results.leaks, results.summary["task"]) == ([], "match-mismatch")


@pytest.mark.slow
def test_the_default_split_stops_a_network_that_learns_the_audio_by_heart():
    """The EEG tells the time in the story and nothing about speech, as slow drifts and evoked responses can."""
    clock = np.stack([story(100 + channel, 25) for channel in range(4)], axis=1)
    corpus = Corpus.from_arrays([clock] * 5, [story(0, 25)] * 5, rate=64)
    settings = TINY_NETWORK | {"model.vlaai-small.widths": [32, 32], "training.epochs": 8}
    leaky, honest = (
        jaxaad.cross_validate(corpus, "vlaai-small", split=split, settings=settings, progress=False)
        for split in ("trial", "audio")
    )
    assert leaky.subjects["r_attended"].item() > 0.6
    assert leaky.leaks[0]["fraction"] == 1
    assert abs(honest.subjects["r_attended"].item()) < 0.2


def test_a_prediction_does_not_depend_on_its_own_envelope(run, tmp_path):
    other_speech = [dataclasses.replace(t, talkers=t.talkers[::-1]) if t.trial in "05" else t for t in study()]
    jaxaad.cross_validate(Corpus(other_speech), **BOTH, out=tmp_path)
    for name in ("ridge.mse.npz", "vlaai-small.pcc.npz"):
        with np.load(run[1] / "predictions" / name) as before, np.load(tmp_path / "predictions" / name) as after:
            np.testing.assert_allclose(after["envelope"][:768], before["envelope"][:768], atol=1e-5)
            assert not np.allclose(after["envelope"][768:1536], before["envelope"][768:1536], atol=1e-3)


@pytest.mark.parametrize("split", ["subject", "subject+audio"])
def test_held_out_subjects_are_all_scored_by_pooled_models(split, caplog):
    results = jaxaad.cross_validate(study(subjects=3), split=split, progress=False)
    assert results.subjects["subject"].tolist() == ["S1", "S2", "S3"]
    assert results.summary["split"]["pooled"]
    assert bool(results.leaks) == ("LEAK" in caplog.text) == ("LEAK" in repr(results)) == (split == "subject")


def test_every_model_is_checked_before_any_is_trained(tmp_path, monkeypatch):
    monkeypatch.setattr(fitting, "fit_folds", lambda *_: pytest.fail("training started"))
    with pytest.raises(InputError, match=r"Model vlaai: subject S1, fold 1 .* 4\.00 s, and training\.window_s is 5"):
        jaxaad.cross_validate(study(seconds=4), ["ridge", "vlaai"], out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_an_interrupted_run_keeps_the_models_that_finished(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(fitting, "train", interrupt)
    with pytest.raises(KeyboardInterrupt):
        jaxaad.cross_validate(study(), **BOTH, out=tmp_path)
    assert set(pd.read_csv(tmp_path / "subjects.csv")["model"]) == {"ridge"}
    assert not json.loads((tmp_path / "summary.json").read_text())["complete"]


def test_a_diverged_model_is_not_given_a_score(tmp_path):
    settings = TINY_NETWORK | {"training.learning_rate": 1e30, "training.weight_decay": 1e9, "noise_snr_db": 0}
    results = jaxaad.cross_validate(
        study(), "vlaai-small", settings=settings, pooled=True, out=tmp_path, progress=False
    )
    assert "vlaai-small is not ranked" in (tmp_path / "report.html").read_text()
    assert results.summary["means"][0]["r_attended"] is None
    assert results.windows["accuracy"].isna().all()
    assert "DIVERGED: vlaai-small with pcc, in 5 folds" in repr(results)


class Filter(nn.Module):
    squeeze: bool = True

    @nn.compact
    def __call__(self, eeg, *, train):
        output = nn.Conv(1, (13,))(eeg)
        return output[..., 0] if self.squeeze else output


def test_a_users_own_module_and_loss(own_registries):
    jaxaad.models.register("filter", Filter())
    jaxaad.losses.register("squared", lambda prediction, talkers: jax.numpy.mean((prediction - talkers[..., 0]) ** 2))
    recipe = {key: value for key, value in TINY_NETWORK.items() if key.startswith("training")}
    results = jaxaad.cross_validate(study(), "filter", losses="squared", settings=recipe, progress=False)
    assert (results.subjects["r_attended"] > 0.7).all()
    jaxaad.models.register("filter", Filter(squeeze=False))
    with pytest.raises(InputError, match=r"Model filter: .*\(64, 320, 1\). Make it return \(batch, time\)"):
        jaxaad.cross_validate(study(), "filter")
