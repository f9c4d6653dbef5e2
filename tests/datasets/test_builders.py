import gzip
import json
import re
import shutil
import subprocess
import sys
import zipfile
from collections import Counter
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import soundfile
import tensorflow_datasets as tfds
from hypothesis import given
from hypothesis import strategies as st

import jaxaad
from jaxaad import InputError
from jaxaad.io import built_datasets
from jaxaad_datasets import prepare
from jaxaad_datasets.trigger_codes import certain_matches
from tests.datasets import miniatures
from tests.recordings import response, voice
from tests.synthetic import story, study, write_study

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


def test_audio_that_many_trials_play_is_read_and_resampled_once(build, tmp_path, monkeypatch):
    miniatures.kul(files := tmp_path / "files")
    shutil.copy(files / "S1.mat", files / "S2.mat")
    tone = np.sin(2 * np.pi * 440 * np.arange(17 * 44_100) / 44_100) / 2
    soundfile.write(files / "stimuli" / "part1_track1_dry.wav", tone, 44_100)
    reads, read = Counter(), soundfile.read
    monkeypatch.setattr(soundfile, "read", lambda path, **options: reads.update([path]) or read(path, **options))
    prepare("kul", files)
    assert list(reads.values()) == [1] * 16
    last_second = np.asarray(jaxaad.load("kul")[12].audio)[-16_000:, 0]
    np.testing.assert_allclose(last_second, np.sin(2 * np.pi * 440 * np.arange(16_000) / 16_000) / 2, atol=2e-3)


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


def test_a_lost_start_code_of_raw_dtu_costs_its_own_trial_only(build):
    corpus = build("dtu/raw", miniatures.dtu_raw, lost_event=2)
    assert [trial.trial for trial in corpus] == ["2", "3", "4", "5"]
    assert re.match("trial 1 of S1.mat is left out: .* trigger 150 of row 2", corpus[0].notes[-1])
    np.testing.assert_allclose(np.asarray(corpus[0].eeg), response(story(21, 12), 512, 73, 2)[:, :64], atol=1e-4)


@given(starts=st.lists(st.sampled_from([133, 150, 192]), min_size=8, max_size=20), data=st.data())
def test_one_lost_or_wrong_code_never_pairs_a_trial_with_another(starts, data):
    expected = [code for start in starts for code in (start, 191)]
    recorded, fault = list(enumerate(expected)), data.draw(st.integers(0, len(expected) - 1))
    recorded[fault : fault + 1] = data.draw(st.sampled_from([[], [(fault, 192)], [(None, 7), recorded[fault]]]))
    matches = certain_matches(expected, [code for _, code in recorded])
    assert all(recorded[found][0] == position for position, found in matches.items())
    assert len(matches) >= len(expected) - 3


@pytest.mark.parametrize(
    ("name", "file", "copy"),
    [
        ("kul", "S1.mat", "S2.mat"),
        ("dtu", "DATA_preproc/S1_data_preproc.mat", "S2_data_preproc.mat"),
        ("av_gc", "2024-AV-GC-AAD-sub01_preprocessed.mat", "2024-AV-GC-AAD-sub03_preprocessed.mat"),
        ("dtu_single", "DTU_S1_000.npz", "DTU_S1_007.npz"),
    ],
)
def test_a_damaged_file_is_left_out_with_a_note(tmp_path, name, file, copy):
    getattr(miniatures, name)(tmp_path)
    (tmp_path / copy).write_bytes((tmp_path / file).read_bytes()[:5000])
    builder = tfds.builder(name, data_dir=tmp_path / "tfds")
    assert len(list(builder.read(tmp_path))) == {"kul": 12, "dtu": 6, "av_gc": 8, "dtu_single": 4}[name]
    [left_out] = builder.left_out
    assert re.match(f"{copy} is left out: .* damaged or unreadable", left_out.note)


@pytest.mark.parametrize(
    ("package", "platform", "message"),
    [
        ("tensorflow_datasets", "linux", r"need TFDS.*\[datasets\]"),
        ("array_record.python.array_record_module", "linux", r"need array-record.*\[datasets\]"),
        ("array_record.python.array_record_module", "win32", "need array-record.*WSL"),
    ],
)
def test_a_missing_package_is_named(monkeypatch, package, platform, message):
    monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.setattr(built_datasets, "sys", SimpleNamespace(platform=platform))
    for call in (prepare, jaxaad.load):
        with pytest.raises(InputError, match=message):
            call("dtu_single")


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
    assert [trial.conditions.get("snr") for trial in corpus] == [None, "5", None] * 3


def test_the_challenges_test_set_score_and_submission(build, tmp_path, caplog):
    corpus = build("sparrkulee", miniatures.sparrkulee, test_set=True)
    trained = {(trial.subject, trial.conditions["stimulus"]) for trial in corpus if trial.conditions["split"] != "test"}
    assert trained == {("sub-002", "audiobook_1")}
    results = assert_attention_decodes(corpus, split="official", out=tmp_path / "run")

    means = []
    with zipfile.ZipFile(tmp_path / "run" / "submissions" / "ridge.mse.zip") as submission:
        for name in ("sub-002.json", "sub-019.json", "sub-072.json"):
            labels = json.loads((tmp_path / "files" / "labels_regression" / name).read_text())
            submitted = json.loads(submission.read(name))
            r = [np.corrcoef(submitted[key], np.ravel(envelope))[0, 1] for key, (envelope, _) in labels.items()]
            means.append(np.mean(r))
    [found] = results.summary["means"]
    assert found["challenge_score"] == pytest.approx((means[0] + means[1]) / 3 + means[2] / 3, abs=1e-5)
    assert (found["r_seen"], found["r_unseen"]) == pytest.approx((np.mean(means[:2]), means[2]), abs=1e-5)
    assert found["challenge_missing_subjects"] == [f"sub-{n:03}" for n in range(3, 86) if n not in (19, 72)]
    by_the_scorer = 2 / 3 * (means[0] + means[1]) / 70 + means[2] / 14 / 3
    assert re.search(rf"lacks 81 subjects here: sub-003, .* would give {by_the_scorer:.4f}", caplog.text)


def test_sparrkulees_files_are_opened_once_and_a_damaged_one_is_left_out(build, tmp_path, monkeypatch):
    miniatures.sparrkulee(files := tmp_path / "files", test_set=True)
    [good] = files.rglob("sub-002*audiobook_1_eeg.npy")
    shutil.copy(good, good.with_name(good.name.replace("run-01", "run-07")))
    shutil.copy(good, good.with_name(good.name.replace("audiobook_1", "audiobook_1_artefact")))
    good.with_name(good.name.replace("run-01", "run-08")).write_bytes(good.read_bytes()[:5000])
    (files / "preprocessed_eeg_test" / "sub-019.json").unlink()
    opened = Counter()

    def counting(function):
        def count(path, *arguments, **options):
            if isinstance(path, Path) and path.is_relative_to(files):
                opened[path] += 1
            return function(path, *arguments, **options)

        return count

    monkeypatch.setattr(Path, "open", counting(Path.open))
    monkeypatch.setattr(gzip, "open", counting(gzip.open))
    message = prepare("sparrkulee", files)
    prepare("sparrkulee", files, paper="decaf")
    assert {path.suffix for path in opened} == {".npy", ".json", ".gz"}
    assert set(opened.values()) == {1}
    corpus = jaxaad.load("sparrkulee")
    assert Counter(trial.conditions["split"] for trial in corpus) == {"train": 2, "validation": 2, "test": 4}
    for note in ("run-08.*is left out.*damaged", "earphones", "sub-006.*not aligned", "sub-019 is left out: its EEG"):
        assert re.search(note, message)
        assert re.search(note, "\n".join(corpus[0].notes))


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
