"""Scores of given outputs, against plain loops. No model is fitted."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxaad
from jaxaad import Corpus
from jaxaad.data.spans import Span, Spans
from jaxaad.evaluation import controls
from jaxaad.evaluation.decisions import silence_notes
from jaxaad.evaluation.envelope_scores import Scores, task_of
from jaxaad.evaluation.repeats import Group, Repeats
from jaxaad.evaluation.rotations import Rotated, at_every_rotation
from jaxaad.evaluation.switch_delays import switch_delays
from jaxaad.models.matching import Match
from jaxaad.splits.folds import Fold
from jaxaad.splits.shared_audio import SharedAudio
from tests.synthetic import RATE, folds_of, listening, story, study


def r_of(first, second):
    return np.corrcoef(first, second)[0, 1]


def match_of(output, talkers):
    return Match(output[:, None], talkers[:, None], np.ones(1), np.ones(1))


def scored(corpus, outputs, windows_s=(1,), **keywords):
    """Every trial but the last is tested, by a model that was trained on the last."""
    *test, train = Spans.whole(corpus)
    fold = Fold(None, 1, Spans([train]), Spans(test) - Spans.excluded(corpus), (), uncut_test=Spans(test))
    scores = Scores(corpus, windows_s, Repeats(corpus, [fold], SharedAudio(corpus)), **keywords)
    for span, output in zip(test, outputs, strict=True):
        scores.add(span, match_of(output, span.talkers(corpus)), fold.test.by_trial()[span.trial])
    return scores


def with_training_trial(scenes, subjects=None):
    return listening([*scenes, [story(999, 4)]], subjects and [*subjects, "other"], channels=1)


@given(st.integers(0, 99), st.integers(64, 300), st.integers(2, 30), st.integers(0, 20))
def test_correlations_under_rotation_are_those_of_a_loop(seed, length, window, start):
    rng = np.random.default_rng(seed)
    brain, speech = rng.standard_normal((length, 2)), 5 + rng.standard_normal((length, 2, 3))
    rotations = Group(Span(0, 0, 0), int(rng.integers(64, 400))).even_rotations()
    r = Rotated(speech, rotations).correlations(brain, slice(start, length), window)
    assert r.shape == (len(rotations), (length - start) // window, 2, 3)
    for number in rng.integers(len(rotations), size=3):
        last = slice(start + (r.shape[1] - 1) * window, start + r.shape[1] * window)
        rotated = np.roll(speech, -rotations[number], axis=0)
        assert r[number, -1, 1, 2] == pytest.approx(r_of(brain[last, 1], rotated[last, 1, 2]), abs=5e-3)
    every = at_every_rotation(Match(brain, speech, np.array([0.0, 1.0]), np.ones(2)), [slice(0, length)])
    assert every[start] == pytest.approx(r_of(brain[:, 1], np.roll(speech[:, 1, 0], -start)))


def test_match_mismatch_accuracy_is_that_against_every_imposter():
    speech, window = story(0, 40), 2 * RATE
    output = speech + 4 * story(1, 40)
    windows = np.lib.stride_tricks.sliding_window_view(np.r_[speech, speech[: window - 1]], window)
    wins = []
    for start in range(0, len(speech), window):
        r = jaxaad.metrics.pearson(output[None, start : start + window], windows)
        wins.append(np.mean(r[start] > np.roll(r, -start)[RATE:-RATE]))
    [row] = scored(with_training_trial([[speech]]), [output], [2]).windows().itertuples()
    assert 0.6 < row.accuracy == pytest.approx(np.mean(wins), abs=0.01)
    assert abs(row.r_unattended) < 0.03


def test_chance_follows_the_number_of_talkers():
    scenes = [[story(10 * talkers + n, 100) for n in range(talkers)] for talkers in (1, 2, 4)]
    corpus = with_training_trial(scenes, list("abc"))
    table = scored(corpus, [scene[0] for scene in scenes], [1, 200]).windows()
    assert table[["n_windows", "accuracy"]].to_numpy().tolist() == [[100, 1]] * 3
    # A mean over imposters varies less than one decision does. The others start at the binomial bounds.
    assert (table["chance_95"] - [0.54, 0.58, 0.32]).between(0, 0.04).all()
    assert task_of(corpus) == "mixed"


@pytest.mark.parametrize("talkers", [1, 2])
def test_copies_of_a_trial_add_no_certainty_and_new_stories_do(talkers):
    def evidence(seeds):
        scenes = [[story(10 * seed + talker, 30) for talker in range(talkers)] for seed in seeds]
        outputs = [story(10 * seed, 30) + 12 * story(500 + seed, 30) for seed in seeds]
        scores = scored(with_training_trial(scenes, ["a"] * len(seeds)), outputs)
        return scores.subjects()["p_value"].item(), scores.windows()["chance_95"].item()

    once, repeated, new = evidence([1]), evidence([1] * 8), evidence(range(1, 9))
    assert repeated[0] == once[0] > 10 * new[0]
    assert repeated[1] == pytest.approx(once[1], abs=0.04)
    assert repeated[1] - 0.5 > 2 * (new[1] - 0.5)


def test_spans_are_repeats_if_their_attended_audio_overlaps():
    long, other = story(0, 60), story(1, 60)
    corpus = listening([[long, other], [0.5 * long[: 20 * RATE]], [other, long], [story(2, 4)]], channels=1)
    *test, train = Spans.whole(corpus)
    groups = Repeats(corpus, [Fold(None, 1, Spans([train]), Spans(test), ())], SharedAudio(corpus)).groups
    assert groups[test[0]] == groups[test[1]] != groups[test[2]]


@pytest.mark.parametrize(
    ("split", "reuse"),
    [
        ({"pooled": False}, (1, 0)),
        ({}, (1 / 3, 2 / 3)),
        ({"kind": "subject+audio"}, (0, 1)),
        ({"pooled": False, "only": 1}, (0, 0)),
    ],
)
def test_how_much_of_the_training_data_other_folds_test(split, reuse):
    corpus, folds = folds_of(study(subjects=3, seconds=3), **split)
    assert Repeats(corpus, folds, SharedAudio(corpus)).reuse["S2"] == pytest.approx(reuse)


def test_a_span_in_pieces_counts_once_and_each_piece_by_its_length():
    speech = [story(0, 20), story(1, 20)]
    first, *rest = with_training_trial([[envelope] for envelope in speech])
    corpus = Corpus([dataclasses.replace(first, excluded_s=[(3, 5)]), *rest])
    outputs = [speech[0] + story(2, 20) * np.linspace(0, 4, 20 * RATE), story(3, 20)]
    outputs[0][3 * RATE : 5 * RATE] = 1e3
    short, long = (r_of(outputs[0][piece], speech[0][piece]) for piece in (slice(3 * RATE), slice(5 * RATE, None)))
    scores = scored(corpus, outputs, [2, 16])
    expected = ((3 * short + 15 * long) / 18 + r_of(outputs[1], speech[1])) / 2
    assert scores.subjects()["r_attended"].item() == pytest.approx(expected)
    assert scores.windows()["n_windows"].tolist() == [1 + 7 + 10, 1]


def test_the_null_of_a_span_in_pieces_has_the_spread_of_its_score():
    pieces = [slice(start, start + 2 * RATE) for start in range(0, 30 * RATE, 4 * RATE)]
    nulls = [at_every_rotation(match_of(story(n, 30), story(n + 900, 30)[:, None]), pieces) for n in range(150)]
    assert np.std(np.array(nulls)[:, 0]) == pytest.approx(np.std(nulls), rel=0.15)


@pytest.mark.parametrize("talkers", [1, 2])
def test_a_window_in_which_nobody_speaks_is_no_decision(talkers):
    scene = [story(talker, 20) * (np.arange(20 * RATE) >= 4 * RATE) for talker in range(talkers)]
    corpus, output = with_training_trial([scene]), scene[0] + 0.01 * story(9, 20)
    table = scored(corpus, [output], [1, 2, 5]).windows()
    assert table[["n_windows", "accuracy"]].to_numpy().tolist() == [[16, 1], [8, 1], [4, 1]]
    [kept] = scored(corpus, [output], exclude=False).windows().itertuples()
    assert (kept.n_windows, kept.accuracy < 0.95) == (20, True)
    [note] = silence_notes(corpus, [Fold(None, 1, Spans(), Spans([(0, 0, 20 * RATE)]), ())], [1, 2, 5])
    assert note.endswith("left out: 4 of 20 at 1 s, 2 of 10 at 2 s")


def test_decoupling_leaves_excluded_time_where_it_is():
    [trial] = listening([[story(0, 10)]])
    trial.eeg[2 * RATE : 4 * RATE] = 0
    [rotated] = controls.decoupled(Corpus([dataclasses.replace(trial, excluded_s=[(2, 4)])]), 0)
    np.testing.assert_array_equal(rotated.eeg == 0, trial.eeg == 0)
    np.testing.assert_array_equal(np.sort(rotated.eeg, axis=0), np.sort(trial.eeg, axis=0))
    assert np.mean(rotated.eeg == trial.eeg) == 0.2


def test_a_switch_is_followed_once_the_decision_stays_right():
    attended, usable = np.repeat([0, 1, 0, 1], [20, 20, 20, 4]), np.ones(64, bool)
    is_right = np.ones(64, bool)
    is_right[[20, 21, 24]] = is_right[40:60] = False
    assert switch_delays(is_right, attended, usable, 0.5) == [2.5, 10]
    usable[50] = False
    assert switch_delays(is_right, attended, usable, 0.5) == [2.5]


def test_a_run_follows_switches_and_leaves_out_excluded_time_and_absent_channels():
    def changed(trial):
        lacks = trial.subject == "S2"
        eeg = trial.eeg.copy()
        eeg[RATE : 2 * RATE] *= 1000
        return dataclasses.replace(
            trial,
            eeg=eeg[:, : 4 - lacks],
            channels=["Fz", "Cz", "Pz", "Oz"][: 4 - lacks],
            excluded_s=[(0.9, 2.1)],
            switches_s=() if lacks else (5.0,),
        )

    results = jaxaad.cross_validate(Corpus(map(changed, study())), ["ridge", "trf"], progress=False)
    ridge, trf = (results.subjects.query(f"model == '{name}'") for name in ("ridge", "trf"))
    assert (ridge["r_attended"] > 0.7).all()
    assert ridge["n_switches"].tolist() == [5, 0]
    assert 0.5 <= ridge["switch_delay_s"].iloc[0] <= 2
    assert 0.75 < ridge["tracker_accuracy"].iloc[0] < 1
    assert "The tracker of ridge follows a switch of attention after" in repr(results)
    by_channel = results.components.query("subject == 'S2'").set_index("component")["r_attended"]
    assert list(by_channel.index) == ["Fz", "Cz", "Pz"]
    assert trf["r_attended"].iloc[1] == pytest.approx(by_channel.mean())
