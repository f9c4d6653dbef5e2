"""What a built data set keeps of its trials, and the windows that are cut from them."""

import dataclasses
import itertools

import numpy as np
import pytest
import tensorflow_datasets as tfds
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxaad
from jaxaad import InputError
from jaxaad.data.spans import Spans
from jaxaad.experiments.config import resolve
from jaxaad.preprocessing.pipeline import Preprocess
from jaxaad.preprocessing.trials import preprocess_corpus
from jaxaad.splits.windows import WindowGrid, fold_numbers
from jaxaad_datasets import prepare
from jaxaad_datasets.configs import PAPERS
from jaxaad_datasets.user_study import builder_for_study
from tests.datasets import miniatures
from tests.synthetic import listening, story, study


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "tfds"))
    return tmp_path / "tfds"


@pytest.fixture
def build(folder, tmp_path, monkeypatch):
    """Builds trials, which may have more than a manifest can say, as the study `mine`."""

    def build(trials, **options):
        monkeypatch.setattr("jaxaad_datasets.user_study._Study.read", lambda self, folder: iter(trials))
        return prepare("mine", tmp_path, **options)

    return build


def windows_of(name, folder, split="train"):
    return tfds.data_source(name, split=split, data_dir=folder)


def test_every_field_of_a_trial_comes_back(build):
    rng, plain = np.random.default_rng(0), study(subjects=1, trials=2, seconds=6, channels=4)
    fields = {
        "eeg": plain[0].eeg * [1, 1, 1, 0],
        "stimulus_rate": 64,
        "channels": ["Cz", "Pz", "Fz", "Oz"],
        "conditions": {"side": "left"},
        "audio": rng.uniform(-1, 1, (6000, 2)),
        "audio_rate": 1000,
        "bands": rng.random((384, 3, 2)),
        "external": rng.random((384, 1)),
        "external_channels": ("EOG",),
        "measured_rate": 64.01,
        "switches_s": (2.5,),
        "excluded_s": [(5.5, 5.75, "marked BAD_cough")],
        "predictors": {"words": rng.random((384, 1, 2), "f4"), "spectrum": rng.random((383, 5, 2), "f4")},
        "absent_channels": ("Oz",),
        "simulated": True,
        "notes": ("a note",),
    }
    rich = dataclasses.replace(plain[0], **fields)
    build([rich, dataclasses.replace(plain[1], channels=rich.channels, stimulus_rate=64)], length_s=1)
    loaded, bare = jaxaad.load("mine")
    for name in (field.name for field in dataclasses.fields(rich)):
        found, expected = getattr(loaded, name), getattr(rich, name)
        if isinstance(expected, np.ndarray):
            np.testing.assert_allclose(np.asarray(found), expected, rtol=0, atol=2e-5 * (name == "audio"))
        else:
            np.testing.assert_equal(found, expected, name)
    assert (bare.bands, bare.predictors, bare.excluded_s, bare.audio) == (None, {}, (), None)


def test_windows_have_static_shapes_and_avoid_excluded_time(build, folder):
    first, second, *others = study(seconds=8)
    audio = np.linspace([0, 0], [1, -1], 8000)
    first = dataclasses.replace(first, excluded_s=[(3, 3.5)], audio=audio, audio_rate=1000)
    trials = [first, dataclasses.replace(second, talkers=second.talkers[:, :1]), *others]
    assert "as mine/windows_2s_hop1s_av-gc. They are in 5 folds." in build(trials, length_s=2, hop_s=1, preset="av-gc")
    source = windows_of("mine/windows_2s_hop1s_av-gc", folder)
    shapes = {name: source.dataset_info.features[name].shape for name in ("eeg", "envelopes", "audio")}
    assert shapes == {"eeg": (40, 4), "envelopes": (40, 2), "audio": (2000, 2)}

    windows = list(source)
    assert {(window["subject"], window["subject_number"]) for window in windows} == {(b"S1", 0), (b"S2", 1)}
    expected = preprocess_corpus(jaxaad.Corpus(trials), Preprocess(rate=20, band_hz=(1, 9), filter_envelopes=True))
    of_first = [window for window in windows if (window["subject"], window["trial"]) == (b"S1", b"0")]
    assert {window["start_sample"] // 70 for window in of_first} == {0, 1}
    for window in of_first:
        start = window["start_sample"]
        assert start + 40 <= 60 or start >= 70
        np.testing.assert_allclose(window["eeg"], expected[0].eeg[start:][:40], atol=1e-6)
        np.testing.assert_allclose(window["envelopes"], expected[0].talkers[start:][:40], atol=1e-6)
        np.testing.assert_allclose(window["audio"] * window["audio_gain"], audio[50 * start :][:2000], atol=2e-5)
    lone = windows[len(of_first)]
    assert (lone["envelopes"][:, 1].any(), lone["audio"].any(), lone["audio_rate"]) == (False, False, 0)


def assert_apart(story_times):
    """Each fold's samples of one story."""
    for first, second in itertools.combinations(story_times.values(), 2):
        assert np.abs(np.unique(first)[:, None] - np.unique(second)).min() > 60


def test_folds_share_no_audio_when_all_trials_play_one_story(build, folder):
    starts = {b"0": 0, b"1": 0, b"2": 500}
    # In the last trial it is the ignored talker.
    scenes = [[story(1, 60), story(2, 60)], [story(1, 60), story(3, 60)], [story(4, 60)[500:], story(1, 60)[500:]]]
    assert "had to be left out" in build(listening(scenes, ["S1", "S2", "S2"]))
    story_times = {}
    for window in windows_of("mine/windows", folder):
        story_times.setdefault(window["fold"], []).append(
            starts[window["trial"]] + window["start_sample"] + np.r_[:320]
        )
    assert set(story_times) == {1, 2, 3, 4, 5}
    assert_apart(story_times)


@settings(max_examples=12)
@given(st.lists(st.integers(0, 900), min_size=1, max_size=3), st.integers(64, 640), st.integers(32, 640))
def test_folds_share_no_audio_at_any_offset_length_and_hop(starts, length, hop):
    corpus = preprocess_corpus(listening([[story(1, 30)[start:]] for start in starts]), Preprocess())
    story_times = {}
    for window, fold in fold_numbers(corpus, WindowGrid(Spans.whole(corpus), length, hop)).items():
        story_times.setdefault(fold, []).append(starts[window.trial] + np.r_[window.start : window.stop])
    assert list(story_times) == list(range(1, len(story_times) + 1)) != []
    assert_apart(story_times)


@pytest.mark.parametrize(
    ("paper", "config"),
    [
        ("liang", "liang-kul"),
        ("lin", "lin-ablation"),
        ("sdn_net", "sdn-net-decoders"),
        ("decaf", "decaf-benchmark"),
        ("neurospex", "neurospex-envelopes"),
    ],
)
def test_a_papers_windows_are_those_of_its_run(paper, config):
    resolved = resolve(file=config)
    network = resolved.models["vlaai" if "vlaai" in resolved.models else "s4-unet"]
    assert (PAPERS[paper].preprocess, PAPERS[paper].length_s) == (resolved.run.preprocess, network.training.window_s)


def test_an_official_split_keeps_its_held_out_windows_whole(folder, tmp_path):
    miniatures.sparrkulee(tmp_path)
    prepare("sparrkulee", tmp_path, paper="decaf")
    train, validation, test = windows_of("sparrkulee/decaf", folder, ["train", "validation", "test"])
    assert [part[1]["start_sample"] for part in (train, validation, test)] == [38, 38, 192]
    assert (len(validation), len(test)) == (3 * (1 + (636 - 192) // 38), 3 * (636 // 192))
    assert (train[0]["fold"], validation[0]["fold"], test[0]["fold"], test[0]["audio"].shape) == (1, 0, 0, (1, 1))


def test_tfds_alone_can_build_a_papers_windows(build, folder):
    build(study(subjects=1, seconds=6))
    builder = builder_for_study("mine")(config="neurospex", data_dir=folder)
    builder.download_and_prepare()
    assert [window["eeg"].shape for window in builder.as_data_source("train")] == [(512, 4)] * 15


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"paper": "lian"}, "Unknown paper 'lian'. Did you mean 'liang'"),
        ({"preset": "none"}, "Unknown preprocess.preset 'none'"),
        ({"length_s": 0}, "length_s is 0"),
        ({"hop_s": 0.001}, "hop_s is 0.001"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_read(build, folder, options, message):
    with pytest.raises(InputError, match=message):
        build([], **options)
    assert not folder.exists()


def test_windows_longer_than_the_trials_are_refused(build):
    with pytest.raises(InputError, match=r"windows last 10 s.*6\.00 s.*shorter length"):
        build(study(subjects=1, seconds=6), length_s=10)
    assert len(jaxaad.load("mine")) == 5
