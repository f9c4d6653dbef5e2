import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from jaxaad import InputError
from jaxaad.data.spans import Spans
from jaxaad.splits.audit import audit
from jaxaad.splits.folds import Split, make_folds
from jaxaad.splits.shared_audio import SharedAudio
from tests.synthetic import RATE, folds_of, listening, story, study

STORIES = [story(seed, 70) for seed in range(12)]


@st.composite
def designs(draw):
    """Trials cut from a few stories, with the truth: (story, first sample) for each talker.

    Cuts lie 10 s apart, so that an overlap is either absent or long enough to be found.
    """
    subjects, sources, scenes = [], [], []
    pool = draw(st.integers(2, len(STORIES)))
    for subject in range(draw(st.integers(3, 4))):
        for _ in range(draw(st.integers(3, 5))):
            length, start = 10 * RATE * draw(st.integers(2, 4)), 10 * RATE * draw(st.integers(0, 2))
            stories = draw(st.lists(st.integers(0, pool - 1), min_size=1, max_size=2, unique=True))
            talkers = [(number, start + 10 * RATE * draw(st.sampled_from([0, 0, 0, 1]))) for number in stories]
            gain = draw(st.sampled_from([1, 0.3]))
            subjects.append(subject)
            sources.append(talkers)
            scenes.append([gain * STORIES[number][first : first + length] for number, first in talkers])
    return listening(scenes, subjects, channels=1), sources


def heard(spans, sources, margin=0):
    played = np.zeros((len(STORIES), 80 * RATE), bool)
    for trial, start, stop in spans:
        for number, first in sources[trial]:
            played[number, max(first + start - margin, 0) : first + stop + margin] = True
    return played


@given(
    designs(),
    st.sampled_from(["audio", "trial", "subject", "subject+audio"]),
    st.sampled_from([2, 3, "auto"]),
    st.booleans(),
)
def test_nothing_held_out_overlaps_what_is_trained_on(design, kind, count, pooled):
    corpus, sources = design
    try:
        corpus, folds = folds_of(corpus, kind=kind, folds=count, pooled=pooled)
    except InputError:
        assume(False)
    everything = Spans.whole(corpus)
    assert Spans(span for fold in folds for span in fold.test) == everything
    assert sum(fold.test.samples for fold in folds) == everything.samples

    for fold in folds:
        assert fold.subject is None or (fold.train | fold.test).subjects(corpus) == {fold.subject}
        assert not any((train | validation) - fold.train for train, validation in fold.inner)
        for train, held_out in [(fold.train, fold.test), *fold.inner]:
            assert train
            assert not train & held_out
            if "audio" in kind:
                assert not (heard(train, sources) & heard(held_out, sources)).any()
            if kind == "audio":
                assert not train & held_out.widened(RATE)
            if kind == "trial":
                assert not train.by_trial().keys() & held_out.by_trial().keys()
            if "subject" in kind:
                assert not train.subjects(corpus) & held_out.subjects(corpus)

    leaked = any((heard(fold.train, sources) & heard(fold.test, sources)).any() for fold in folds)
    assert bool(audit(corpus, SharedAudio(corpus), folds)) == leaked


def seconds(spans, trial):
    return [(span.start / RATE, span.stop / RATE) for span in spans if span.trial == trial]


def test_one_recording_is_cut_into_blocks_with_a_guard_on_every_side():
    _, folds = folds_of(listening([[story(0, 50)]] * 3))
    for trial in range(3):
        assert [seconds(fold.test, trial) for fold in folds] == [[(n, n + 10)] for n in range(0, 50, 10)]
        assert seconds(folds[1].train, trial) == [(0, 9), (21, 50)]
        assert seconds(folds[1].inner[0].validation, trial) == [(21, 30)]
        assert seconds(folds[1].inner[0].train, trial) == [(0, 9), (31, 50)]


def test_blocks_follow_the_audio_when_trials_start_at_different_places():
    long = story(0, 60)
    _, folds = folds_of(listening([[long[: 50 * RATE]], [long[10 * RATE :]]]), folds=2)
    assert (seconds(folds[0].test, 0), seconds(folds[0].test, 1)) == ([(0, 30)], [(0, 20)])


def test_a_design_like_kul_holds_out_whole_parts_and_drops_nothing():
    parts = [[story(2 * part, 40), story(2 * part + 1, 40)] for part in range(4)]
    repeats = [[talker[: 12 * RATE] for talker in part] for part in parts]
    corpus, folds = folds_of(listening(parts + [part[::-1] for part in parts] + repeats))
    assert [list(fold.test.by_trial()) for fold in folds] == [[n, n + 4, n + 8] for n in range(4)]
    assert all(fold.train | fold.test == Spans.whole(corpus) for fold in folds)


def test_subjects_with_their_own_stories_are_all_in_every_pooled_fold():
    corpus, folds = folds_of(listening([[story(n, 10 + n % 4)] for n in range(15)], list("abc" * 5)))
    assert [len(fold.test.subjects(corpus)) for fold in folds] == [3] * 5


def test_leaving_one_out_with_unequal_trial_counts():
    corpus = listening([[story(n, 10)] for n in range(9)], list("aaabbbbbb"))
    for kind in ("trial", "audio"):
        _, folds = folds_of(corpus, kind=kind, folds="loo", pooled=False)
        assert [(fold.subject, len(fold.test)) for fold in folds] == [("a", 1)] * 3 + [("b", 1)] * 6


def test_the_audit_measures_a_partial_leak():
    scenes = [[story(n, 30)] for n in range(4)] + [[story(0, 30)[: 10 * RATE]]]
    corpus, folds = folds_of(listening(scenes), kind="trial")
    [leak] = audit(corpus, SharedAudio(corpus), folds)
    assert (leak.leaked_s, leak.tested_s, leak.folds, leak.subjects) == (20, 130, 2, ("S1",))
    assert "15.4 % of the test data (20 of 130 s, in 2 of 5 folds)" in leak.message


def test_a_subjects_own_model_is_not_blamed_for_what_others_heard():
    scenes = [[story(n, 10)] for n in range(5)]
    corpus = listening(scenes + scenes[1:] + scenes[:1], list("aaaaabbbbb"))
    for pooled in (False, True):
        preprocessed, folds = folds_of(corpus, kind="trial", pooled=pooled)
        assert bool(audit(preprocessed, SharedAudio(preprocessed), folds)) == pooled


@pytest.mark.parametrize(
    ("size", "split", "message"),
    [
        ({"subjects": 2}, {"kind": "subject"}, "has 2 subjects and needs 3"),
        ({"trials": 2}, {"kind": "trial", "pooled": False}, "of subject S1: it has 2 trials and needs 3"),
        ({"trials": 4}, {"kind": "trial", "folds": 10}, "10 folds.* 4 trials.*fewer folds"),
        ({"trials": 1}, {"folds": "loo"}, "all trials share one. Give a number of folds"),
        ({"trials": 1, "seconds": 3}, {}, r"subject S1, trial 0 \(3\.00 s\) would be tested on 0\.59 s"),
        ({"trials": 1}, {"guard_s": 8}, r"cannot be divided .* split\.guard_s"),
    ],
)
def test_too_little_data(size, split, message):
    with pytest.raises(InputError, match=f"Too little data.*{message}"):
        folds_of(study(**size), **split)


def test_leaving_one_out_cuts_no_recording_although_one_is_long_and_a_subject_lacks_one():
    scenes = [[story(n, 40 if n == 0 else 8)] for n in range(5)]
    corpus, folds = folds_of(listening(scenes + scenes[:4], list("aaaaabbbb")), folds="loo")
    assert sorted(span for fold in folds for span in fold.test) == list(Spans.whole(corpus))
    assert len(folds) == 5


@pytest.mark.parametrize(
    ("stories", "count", "n_folds", "whole"),
    [
        ([(0, 1), (1, 0), (2, 3), (3, 2)], "auto", 2, True),
        ([(0, 1), (2, 3), (4, 5)], "auto", 3, True),
        ([(n, n + 1) for n in range(8)], "auto", 5, True),
        ([(0, 1), (1, 0), (2, 3), (3, 2)], 5, 5, False),
        ([(0, 1), (1, 0)], "auto", 5, False),
    ],
)
def test_an_extractors_folds_keep_trials_whole_or_the_audit_says_that_they_do_not(stories, count, n_folds, whole):
    corpus = listening([[story(number, 20) for number in scene] for scene in stories], channels=1)
    shared = SharedAudio(corpus)
    folds = make_folds(corpus, shared, Split(folds=count), pooled=False, whole_trials=True)
    assert len(folds) == n_folds
    assert Spans(span for fold in folds for span in fold.test) == Spans.whole(corpus)
    assert whole != any(fold.train.by_trial().keys() & fold.test.by_trial().keys() for fold in folds)
    assert [leak.kind for leak in audit(corpus, shared, folds, extracts=True)] == ["trial_fingerprint"] * (not whole)
    assert audit(corpus, shared, folds) == []


def test_a_subject_without_a_trial_to_train_on_is_pointed_to_pooling():
    with pytest.raises(InputError, match=r"subject S2 has no such trial.*--pooled"):
        folds_of(study(), pooled=False, train_where="subject=S1", test_where="subject=S2")
