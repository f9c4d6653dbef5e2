"""Folds of chosen trials, and of trials with excluded time."""

import dataclasses

import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxaad
from jaxaad import Corpus, InputError
from jaxaad.data.spans import Spans
from jaxaad.experiments.plan import grouped_notes
from jaxaad.splits.folds import Split, make_folds
from jaxaad.splits.shared_audio import SharedAudio
from tests.synthetic import RATE, folds_of, listening, story, study

NOISE = ["quiet"] * 5 + ["loud"] * 5


def two_conditions():
    """Each of five stories is heard in quiet and in noise."""
    return listening([[story(n % 5, 8)] for n in range(10)], conditions={"noise": NOISE})


def test_training_on_one_condition_and_testing_on_another_still_holds_the_audio_out():
    _, folds = folds_of(two_conditions(), train_where="noise=quiet", test_where="noise=loud")
    assert sorted(span.trial for fold in folds for span in fold.test) == [5, 6, 7, 8, 9]
    for fold in folds:
        [tested] = fold.test.by_trial()
        assert set(fold.train.by_trial()) == set(range(5)) - {tested - 5}
        assert not any((holdout.train | holdout.validation) - fold.train for holdout in fold.inner)


def test_the_keywords_of_cross_validate_choose_trials():
    results = jaxaad.cross_validate(
        two_conditions(),
        where={"trial": [0, 1, 2, 3, 4, 5, 6]},
        train_where={"noise": "quiet"},
        test_where=["noise=LOUD"],
        progress=False,
    )
    trials = results.folds.groupby("role")["trial"].agg(set)
    assert (trials["train"], trials["test"]) == (set("01234"), set("56"))
    assert results.config["split"]["train_where"] == ["noise=quiet"]
    with pytest.raises(InputError, match=r"split\.test_where is 'noise=soft'.*quiet"):
        jaxaad.cross_validate(two_conditions(), test_where="noise=soft")


def test_a_note_on_many_trials_is_one_line():
    notes = {"everywhere": range(15), "one": [7], "subject": range(5), "some": [5, 6], "mixed": [0, 14]}
    corpus = Corpus(
        dataclasses.replace(trial, notes=tuple(note for note, trials in notes.items() if number in trials))
        for number, trial in enumerate(study(subjects=3, seconds=2))
    )
    assert set(grouped_notes(corpus)) == {
        "all 15 trials: everywhere",
        "subject S2, trial 7: one",
        "subject S1, all trials: subject",
        "subject S2, trials 5, 6: some",
        "2 trials of subjects S1, S3: mixed",
    }


def excluding(corpus, stretches):
    return Corpus(dataclasses.replace(trial, excluded_s=stretches.get(n, ())) for n, trial in enumerate(corpus))


def raw_folds(corpus, **split):
    """Without preprocessing, which would widen the exclusions."""
    return make_folds(corpus, SharedAudio(corpus), Split(**split), pooled=False)


@given(
    st.sampled_from(["audio", "trial"]),
    st.booleans(),
    st.dictionaries(st.integers(0, 4), st.lists(st.tuples(st.floats(0, 20), st.floats(0, 3)), max_size=3)),
)
def test_excluded_time_is_in_no_fold_and_moves_no_boundary(kind, repeated, stretches):
    clean = listening([[story(0 if repeated else n, 20)] for n in range(5)], channels=1)
    corpus = excluding(
        clean, {n: [(start, start + length) for start, length in found] for n, found in stretches.items()}
    )
    excluded = Spans.excluded(corpus)
    for before, fold in zip(raw_folds(clean, kind=kind), raw_folds(corpus, kind=kind), strict=True):
        assert (fold.train, fold.test) == tuple(
            (spans - excluded).at_least(RATE) for spans in (before.train, before.test)
        )
        assert not any((holdout.train | holdout.validation) - fold.train for holdout in fold.inner)
        assert all(
            whole in before.test and Spans([piece]) & Spans([whole]) for piece, whole in fold.whole_spans().items()
        )


def test_what_is_excluded_altogether_is_not_tested():
    corpus, everything = study(seconds=4), [(0, 4)]
    folds = raw_folds(excluding(corpus, dict.fromkeys([0, 5, 6, 7, 8, 9], everything)))
    assert [(fold.subject, fold.number) for fold in folds] == [("S1", 2), ("S1", 3), ("S1", 4), ("S1", 5)]
    with pytest.raises(InputError, match=r"subject S1: of 20\.0 s \(16\.0 s of them excluded\)"):
        raw_folds(excluding(corpus, dict.fromkeys(range(4), everything)))
    with pytest.raises(InputError, match="All the test data is excluded"):
        raw_folds(excluding(corpus, dict.fromkeys(range(10), everything)))
