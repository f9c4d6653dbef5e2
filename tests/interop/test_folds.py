import dataclasses
import itertools

import grain
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxaad
from jaxaad import InputError
from jaxaad.data.deferred import Deferred
from jaxaad.data.spans import Span, Spans
from jaxaad.splits.windows import WindowGrid
from tests.synthetic import listening, story, study, write_study


@pytest.fixture(scope="module")
def folds():
    return jaxaad.make_folds(study(seconds=8))


def samples_of(source):
    return {
        (int(item["trial"]), sample)
        for item in source
        for sample in range(item["start_sample"], item["start_sample"] + len(item["eeg"]))
    }


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 30), st.integers(0, 30))), st.integers(1, 9), st.integers(1, 9)
)
def test_the_grid_is_that_of_a_plain_loop(stretches, length, hop):
    spans = Spans(stretches)
    expected = [
        Span(trial, first, first + length)
        for trial, start, stop in spans
        for first in range(start, stop - length + 1, hop)
    ]
    grid = WindowGrid(spans, length, hop)
    assert list(grid) == expected == [grid[index] for index in range(-len(grid), 0)]


def test_windows_are_the_preprocessed_signals(folds):
    fold = folds[5]
    assert (len(folds), fold.subject, fold.number, folds.leaks, folds.signals.channels) == (10, "S2", 1, [], 4)
    windows = fold.train.windows(2, hop_s=1)
    assert (len(windows), len(fold.validation.windows(2)), len(list(fold.test.windows(3)))) == (3 * 7, 4, 2)
    window = windows[np.int64(8)]
    trial = folds.corpus[window["trial"]]
    assert (trial.subject, window["subject"], window["start_sample"]) == ("S2", 1, 64)
    np.testing.assert_array_equal(window["eeg"], trial.eeg[64:192])
    np.testing.assert_array_equal(window["envelopes"], trial.talkers[64:192])
    window["eeg"][:] = 0
    assert windows[8]["eeg"].any()


def test_one_story_is_divided_by_its_own_time_with_a_guard():
    starts = [0, 300, 700, 0]
    corpus = listening([[story(1, 50)[start:]] for start in starts], ["S1", "S1", "S2", "S2"])
    tested = []
    for fold in jaxaad.make_folds(corpus, pooled=True):
        parts = [samples_of(part.windows(2, hop_s=0.5)) for part in (fold.train, fold.validation, fold.test)]
        story_times = [np.unique([starts[trial] + sample for trial, sample in part]) for part in parts]
        for first, second in [(0, 1), (0, 2), (1, 2)]:
            assert np.abs(story_times[first][:, None] - story_times[second]).min() > 60
        tested += samples_of(fold.test.spans())
    assert len(tested) == len(set(tested)) == sum(len(trial.eeg) for trial in corpus)


def test_a_leak_is_reported_and_unseen_subjects_have_no_number(caplog):
    folds = jaxaad.make_folds(study(subjects=3, trials=1), split="subject", folds="loo")
    assert (len(folds), folds.leaks[0]["kind"], folds[0].subject) == (3, "shared_audio", None)
    assert caplog.text.count("LEAK") == 1
    numbers = [part.windows(2)[0]["subject"] for part in (folds[0].train, folds[0].validation, folds[0].test)]
    assert numbers == [2, -1, -1]


def test_no_window_covers_excluded_time_and_all_have_the_same_talkers():
    first, *others = study(subjects=1, seconds=8)
    first = dataclasses.replace(first, excluded_s=[(3, 4)], talkers=first.talkers[:, :1])
    used = set()
    for fold in jaxaad.make_folds(jaxaad.Corpus([first, *others])):
        for part in (fold.train, fold.validation, fold.test):
            windows = part.windows(1, hop_s=0.25)
            used |= {sample for trial, sample in samples_of(windows) if trial == 0}
            assert all(window["envelopes"][:, 1].any() == (window["trial"] != 0) for window in windows)
    assert used.isdisjoint(range(3 * 64, 4 * 64))
    assert {64, 6 * 64} < used


def test_grain_batches_windows_that_stay_on_disk(folds, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXAAD_MEMORY_GB", "0")
    on_disk = jaxaad.make_folds(jaxaad.load(write_study(tmp_path, study(seconds=8))))
    assert all(isinstance(trial.eeg, Deferred) for trial in on_disk.corpus)
    batches = [grain.MapDataset.source(each[0].train.windows(2)).shuffle(1).batch(5) for each in (folds, on_disk)]
    assert batches[1][0]["eeg"].shape == (5, 128, 4)
    for in_memory, streamed in zip(*(dataset.to_iter_dataset() for dataset in batches), strict=True):
        for name in in_memory:
            np.testing.assert_allclose(streamed[name], in_memory[name], atol=1e-6)


@pytest.mark.parametrize("length_s", [0.3, 3, 11])
def test_predict_covers_every_sample_in_place_and_hides_the_speech(folds, length_s):
    batches = []

    def first_channel(batch):
        batches.append({name: values.shape for name, values in batch.items()})
        return batch["eeg"][..., 0] + batch["subject"][:, None]

    part = folds[5].train
    for envelope, span in zip(part.predict(first_channel, length_s), part.spans(), strict=True):
        np.testing.assert_allclose(envelope, span["eeg"][:, 0] + 1, atol=1e-6)
    assert all(set(shapes) == {"eeg", "subject"} for shapes in batches)
    assert all(first == second for first, second in itertools.pairwise(batches))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda part: part.windows(9), "length_s is 9, and the longest span of the test data of subject S1, fold 1"),
        (lambda part: part.windows(0), r"length_s is 0\. At 64 Hz, give at least"),
        (lambda part: part.windows(2, hop_s=-1), "hop_s is -1"),
        (lambda part: part.windows("2"), "length_s is '2'"),
        (lambda part: part.predict(lambda batch: batch["eeg"], 2), r"into shape \(16, 128, 4\)"),
        (lambda part: jaxaad.make_folds(study(), settings={"null": True}), "null is True.*use cross_validate"),
    ],
)
def test_what_cannot_be_done_is_refused(folds, call, message):
    with pytest.raises(InputError, match=message):
        call(folds[0].test)
