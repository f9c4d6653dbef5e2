import json
import shutil
import subprocess
import sys
import zipfile
from functools import partial

import numpy as np
import pandas as pd
import pytest

import jaxaad
from jaxaad import InputError
from jaxaad.io import built_datasets
from jaxaad_datasets import prepare
from tests.datasets import miniatures
from tests.recordings import voice
from tests.synthetic import study, write_study

# Few lags and one penalty: the planted response is strong, and this compiles less.
QUICK = {"model.ridge.lags_s": [0.11, 0.14], "model.ridge.penalties": 1}


@pytest.fixture
def build(tmp_path, monkeypatch):
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "tfds"))
    (tmp_path / "files").mkdir()

    def build(name, write, allow_pickle=False, **options):
        write(tmp_path / "files", **options)
        prepare(name, tmp_path / "files", allow_pickle=allow_pickle)
        return jaxaad.load(name)

    return build


def assert_attention_decodes(corpus, **options):
    results = jaxaad.cross_validate(corpus, settings=QUICK, progress=False, **options)
    assert (results.subjects["r_attended"] > 0.7).all()
    assert (results.windows.query("window_s == 2")["accuracy"] > 0.95).all()
    return results


def test_a_second_copy_of_a_file_is_refused_unless_it_is_a_hidden_draft(build, tmp_path):
    def with_copy(folder):
        miniatures.kul(folder)
        (folder / "copy").mkdir()
        shutil.copy(next(folder.rglob("S1.mat")), folder / "copy")

    with pytest.raises(InputError, match=r"holds subject S1, trial \w+ twice"):
        build("kul", with_copy)
    (tmp_path / "files/copy").rename(tmp_path / "files/.writing-1")
    assert "S1" in build("kul", lambda folder: None).subjects


def test_kul(build):
    corpus = build("kul", miniatures.kul)
    results = assert_attention_decodes(corpus)
    assert (results.summary["split"]["n_folds"], results.leaks) == (4, [])
    assert corpus[9].conditions == {"ear": "L", "condition": "hrtf", "experiment": "3", "part": "2", "repetition": "1"}
    assert np.asarray(corpus[0].audio).shape == (16 * 16_000, 2)
    assert jaxaad.cross_validate(corpus, split="trial", settings=QUICK, progress=False).leaks


def test_dtu(build):
    corpus = build("dtu", miniatures.dtu)
    assert_attention_decodes(corpus)
    assert [trial.conditions["attended_sex"] for trial in corpus] == ["male"] * 3 + ["female"] * 3
    assert (corpus.n_channels, corpus[0].external_channels) == (64, ("EXG1", "EXG2"))


@pytest.mark.parametrize("table", ["object", "struct", "exported"])
def test_raw_dtu(build, table):
    corpus = build("dtu/raw", miniatures.dtu_raw, table=table)
    assert_attention_decodes(corpus)
    assert all("Status" in trial.notes[0] for trial in corpus)
    assert [len(trial.notes) for trial in corpus] == [1, 1, 2, 1, 1]
    assert "end trigger is missing" in corpus[2].notes[1]
    assert corpus[0].conditions == {"attended_sex": "female", "side": "left", "room": "mild reverberation"}


def test_av_gc(build):
    corpus = build("av_gc", miniatures.av_gc)
    assert_attention_decodes(corpus)
    assert [trial.conditions["attended_story"] for trial in corpus] == ["l0.wav", "é1.wav", "l2.wav", "é3.wav"] * 2
    assert (corpus.channels, corpus[4].notes) == (tuple(miniatures.CAP), ("not recorded, and interpolated: P9",))
    np.testing.assert_array_equal(corpus[4].eeg[:, 24:], corpus[0].eeg[:, 24:])


@pytest.mark.parametrize("generation", [2023, 2024])
def test_sparrkulee(build, generation, tmp_path):
    if generation == 2023:
        with pytest.raises(InputError, match="--allow-pickle"):
            build("sparrkulee", miniatures.sparrkulee, generation=generation)
        prepare("sparrkulee", tmp_path / "files", allow_pickle=True)
    corpus = jaxaad.load("sparrkulee") if generation == 2023 else build("sparrkulee", miniatures.sparrkulee)
    assert corpus.subjects == ("sub-002", "sub-072")
    assert [len(trial.eeg) for trial in corpus] == [5090] * 3 + [636] * 6
    assert assert_attention_decodes(corpus, split="official").leaks == []
    heard = voice(1, 100, 4000)[round(5090 / 64 * 4000) :][: round(636 / 64 * 4000)]
    np.testing.assert_allclose(np.asarray(corpus[3].audio)[:, 0], heard, atol=1e-4)
    assert corpus[4].audio is None


def test_the_challenges_test_set_score_and_submission(build, tmp_path):
    corpus = build("sparrkulee", miniatures.sparrkulee, test_set=True)
    trained = {(trial.subject, trial.conditions["stimulus"]) for trial in corpus if trial.conditions["split"] != "test"}
    assert trained == {("sub-002", "audiobook_1")}
    results = assert_attention_decodes(corpus, split="official", out=tmp_path / "run")

    means = []
    with zipfile.ZipFile(tmp_path / "run" / "submissions" / "ridge.mse.zip") as submission:
        for name in ("sub-002.json", "sub-072.json"):
            labels = json.loads((tmp_path / "files" / "labels_regression" / name).read_text())
            submitted = json.loads(submission.read(name))
            r = [np.corrcoef(submitted[key], np.ravel(envelope))[0, 1] for key, (envelope, _) in labels.items()]
            means.append(np.mean(r))
    assert results.summary["means"][0]["challenge_score"] == pytest.approx(2 / 3 * means[0] + means[1] / 3, abs=1e-5)


def test_a_users_study_gives_the_manifests_numbers(build, tmp_path, monkeypatch):
    # Past this size, 1 GB by default, TFDS's own writer needs TensorFlow.
    monkeypatch.setattr("tensorflow_datasets.core.shuffle.MAX_MEM_BUFFER_SIZE", 1000)
    corpus = build("my_study", lambda folder: write_study(folder, study()))
    assert corpus.on_disk
    assert corpus.fingerprint() == jaxaad.load(tmp_path / "files").fingerprint()
    assert "built already" in prepare("my_study", tmp_path / "files")


@pytest.mark.slow
def test_plain_tfds_serves_windows_without_jaxaad_or_tensorflow(build):
    build("kul", miniatures.kul)
    script = """
import sys, tensorflow_datasets as tfds
source = tfds.data_source("kul/windows", split="train")
window = source[4]
shapes = [window[name].shape for name in ("eeg", "envelopes", "audio")]
print(len(source), window["subject"], window["trial"], window["start_sample"], *shapes)
print(source.dataset_info.redistribution_info.license, {"jaxaad", "tensorflow"} & set(sys.modules))
"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert (
        printed.replace("b'", "").replace("'", "")
        == "32 S1 2 320 (320, 64) (320, 2) (80000, 2)\nCC BY-NC-SA 4.0 set()\n"
    )


@pytest.mark.slow
def test_the_simulated_data_set_stays_labelled(build, monkeypatch):
    monkeypatch.setattr("jaxaad_datasets.simulated.simulate", partial(jaxaad.simulate, subjects=2, trials=2))
    prepare("simulated")
    loaders = built_datasets.built_loaders(built_datasets.built_folder("simulated"))
    assert (len(loaders), loaders[0]().simulated) == (4, True)
    np.testing.assert_array_equal(loaders[0]().eeg, jaxaad.simulate(subjects=1, trials=1)[0].eeg)


@pytest.mark.slow
def test_dtu_single_gives_the_manifests_scores(build, real_data, dtu_single):
    prepare("dtu_single", real_data / "dtu-single")
    corpora = jaxaad.load("dtu_single"), dtu_single
    assert corpora[0].fingerprint() == corpora[1].fingerprint()
    scores = [jaxaad.cross_validate(corpus, pooled=True, settings=QUICK, progress=False).subjects for corpus in corpora]
    pd.testing.assert_frame_equal(*scores)


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("kul", miniatures.dtu_raw, "no variable 'trials'. DTU's raw files"),
        ("dtu", miniatures.av_gc, "holds no S1_data_preproc.mat"),
        ("Kul!", miniatures.dtu, "Unknown data set"),
        ("mine", miniatures.dtu, "holds no trials.csv"),
    ],
)
def test_wrong_files_build_nothing(build, name, write, message):
    with pytest.raises(InputError, match=message):
        build(name, write)
    with pytest.raises(InputError, match=r"not built.*jaxaad prepare kul"):
        jaxaad.load("kul")
