import json
from pathlib import Path

import flax.linen as nn
import numpy as np
import pandas as pd
import pytest

from jaxaad._registry import Registry
from jaxaad.cli import main, model_table
from jaxaad.models import registry
from tests.synthetic import TINY_NETWORK, listening, story, study, write_study


@pytest.fixture
def jaxaad(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_study(tmp_path / "study", study())

    def call(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        out, err = capsys.readouterr()
        assert stop.value.code == status, err
        return out if status == 0 else err

    return call


def test_a_simulated_run_is_labelled_and_repeats_from_its_config(jaxaad, tmp_path):
    out = jaxaad("run simulated --set simulator.subjects=1 --set simulator.duration_s=5 --folds 4 --out first")
    assert "The EEG is simulated" in out
    assert json.loads((tmp_path / "first/summary.json").read_text())["simulated"]
    jaxaad("run --config first/config.toml --out second")
    for name in ("subjects.csv", "windows.csv", "config.toml"):
        assert (tmp_path / "first" / name).read_text() == (tmp_path / "second" / name).read_text()


def test_a_leak_is_stated_in_the_terminal_and_the_summary(jaxaad, tmp_path):
    write_study(tmp_path / "same", listening([[story(0, 12)]] * 5))
    out = jaxaad("run same --split trial --out run")
    [leak] = json.loads((tmp_path / "run/summary.json").read_text())["leaks"]
    assert "LEAK: 100 % of the test data (60 of 60 s" in out
    assert (leak["kind"], leak["fraction"]) == ("shared_audio", 1)
    assert "match-mismatch" in out


def test_train_then_decode_finds_a_switch_of_attention(jaxaad, tmp_path):
    a, b = story(80, 40), story(81, 40)
    np.savez("new.npz", eeg=listening([[np.r_[a[:1280], b[1280:]]]])[0].eeg, a=a, b=b)
    jaxaad("train study/trials.csv --model ridge --out decoder")
    out = jaxaad("decode decoder new.npz#eeg --rate 64 --talker new.npz#a --talker new.npz#b --out heard.csv")
    assert "attended in 2 of 4 windows" in out
    assert pd.read_csv("heard_attention.csv")["attended"].tolist() == [1, 1, 2, 2]
    jaxaad("decode decoder new.npz#eeg --rate 64 --out heard.npy")
    np.testing.assert_allclose(np.load("heard.npy"), pd.read_csv("heard.csv")["envelope"], atol=1e-6)

    np.save("short.npy", a[:640])
    assert "--rate" in jaxaad("decode decoder new.npz#eeg --out x.csv", status=2)
    assert "10.00 s" in jaxaad("decode decoder new.npz#eeg --rate 64 --talker short.npy --out x.csv", status=2)
    assert "overwrites nothing" in jaxaad("decode decoder new.npz#eeg --rate 64 --out heard.csv", status=2)
    assert not list(tmp_path.glob("x*"))


def test_check_shows_bad_channels_and_shared_audio(jaxaad, tmp_path):
    corpus = study(channels=8, noise=0.7)
    corpus[1].eeg[:, 6] = 0
    corpus[1].eeg[:, 3] *= 50
    write_study(tmp_path / "flawed", corpus)
    out = jaxaad("check flawed")
    assert out.splitlines()[2].split()[-5:] == ["3,", "6", "2", "100%", "78"]
    assert "10 of 10 trials share audio with another; there are 5 groups" in out
    assert "--split audio: 5 folds, test spans of up to 12.0 s, no leak" in out


def test_the_stored_list_of_models_is_true(jaxaad):
    listed = json.loads(jaxaad("models --json"))
    assert listed == list(map(registry.listing, registry.names())), "Run: python -m jaxaad.cli.model_table"
    stored = json.loads(Path(model_table.__file__).with_suffix(".json").read_bytes())
    assert [row["name"] for row in stored] == [name for name in registry.names() if name in registry._MODELS._built_in]
    sizes = {entry["name"]: entry["parameters"] for entry in listed}
    assert (sizes["ridge"], sizes["vlaai"]) == (17 * 64 + 1, 1_740_289)


def test_a_registered_model_is_listed_with_its_size(jaxaad, monkeypatch):
    class Weighted(nn.Module):
        @nn.compact
        def __call__(self, eeg, *, train):
            return nn.Dense(1)(eeg)[..., 0]

    monkeypatch.setattr(registry, "_MODELS", Registry("model", {"ridge": "jaxaad.linear.ridge:Ridge"}))
    registry.register("weighted", Weighted())
    _, ridge, weighted = (line.split(maxsplit=2) for line in jaxaad("models").splitlines())
    assert ridge[:2] == ["ridge", "1,089"]
    assert weighted == ["weighted", "65", "A registered Flax module."]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run nowhere --out run", "no file or folder nowhere"),
        ("run --out run", "No DATA"),
        ("run study --set epochs --out run", "KEY=VALUE"),
        ("run study --set split.gap=1 --out run", "Unknown setting split.gap"),
        ("run study --config none.toml --out run", "Cannot read none.toml"),
        ("run study --split subject --out run", "Too little data"),
        ("run study --out study", "study exists"),
        ("run study --out study/trials.csv/run", "not a writable folder"),
        ("train study --model ridge --model vlaai --out run", "one model"),
        ("decode study study/S1_0.npz#eeg --out run.csv", "not a decoder"),
    ],
)
def test_bad_input_gets_status_2_and_one_message(jaxaad, tmp_path, line, message):
    [printed] = jaxaad(line, status=2).splitlines()
    assert message in printed
    assert [path.name for path in tmp_path.iterdir()] == ["study"]


def test_a_nan_in_a_file_is_traced_to_its_trial(jaxaad, tmp_path):
    corpus = study()
    corpus[7].eeg[100:200, 2] = np.nan
    write_study(tmp_path / "gap", corpus)
    jaxaad("run gap --out run")
    notes = json.loads((tmp_path / "run/summary.json").read_text())["notes"]
    assert "subject S2, trial 7: left out 1.6 s of 12.0 s (1.6 s missing)" in notes
    spans = pd.read_csv("run/folds.csv").query("subject == 'S2' and trial == 7")
    assert set(spans["role"]) == {"train", "validation", "test"}
    assert ((spans["stop_s"] <= 100 / 64) | (spans["start_s"] >= 200 / 64)).all()


def test_decode_makes_no_decision_in_a_gap_or_in_silence(jaxaad):
    a, b = story(80, 40), story(81, 40)
    a[: 10 * 64] = b[: 10 * 64] = 0
    eeg = listening([[a]])[0].eeg
    eeg[24 * 64 : 28 * 64] = eeg[34 * 64 : 35 * 64] = np.nan
    np.savez("new.npz", eeg=eeg, a=a, b=b)
    jaxaad("train study --where subject=S1 --out decoder")
    out = jaxaad("decode decoder new.npz#eeg --rate 64 --talker new.npz#a --talker new.npz#b --out heard.csv")
    assert "attended in 2 of 2 windows" in out
    assert pd.read_csv("heard_attention.csv")["attended"].fillna(0).tolist() == [0, 1, 0, 1]
    assert pd.read_csv("heard.csv").query("excluded == 1")["time_s"].agg(["min", "count"]).tolist() == [24, 320]
    in_the_gap = pd.read_csv("heard_tracking.csv").query("24 <= time_s <= 28")["p_1"]
    assert in_the_gap.is_monotonic_decreasing
    assert in_the_gap.min() > 0.9


def test_a_run_trains_on_some_trials_and_tests_on_others(jaxaad):
    jaxaad("run study --pooled --train-where subject=S1 --test-where subject=S2 --out run")
    roles = pd.read_csv("run/folds.csv").groupby("role")["subject"].agg(set).to_dict()
    assert roles == {"train": {"S1"}, "validation": {"S1"}, "test": {"S2"}}
    assert "no trial has that value" in jaxaad("check study --where subject=S3", status=2)


@pytest.mark.slow
def test_training_that_diverged_can_be_repeated_at_a_lower_rate(jaxaad):
    line = "train study --model vlaai-small --out decoder"
    line += "".join(f" --set {key}={value}" for key, value in TINY_NETWORK.items())
    assert "diverged in its first epoch" in jaxaad(f"{line} --set training.learning_rate=1e38", status=2)
    assert "decoder" in jaxaad(line)


def test_check_describes_every_fold_whichever_are_to_be_run(jaxaad):
    assert "5 folds, test spans" in jaxaad("check study --set split.only=3")
