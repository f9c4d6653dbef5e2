import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d

from jaxaad import simulate
from jaxaad.data.spans import Spans
from jaxaad.preprocessing.pipeline import Preprocess
from jaxaad.preprocessing.trials import preprocess_corpus
from jaxaad.signal.envelopes import power_law_envelope
from jaxaad.splits.shared_audio import SharedAudio
from tests.synthetic import RATE, listening, story


def echoes(*scenes, of=0, within=1, seconds=None, rate=RATE):
    """In seconds, where one trial repeats another."""
    corpus = preprocess_corpus(listening(scenes, channels=1), Preprocess(rate=rate))
    whole = list(Spans.whole(corpus))
    heard = whole[of] if seconds is None else (of, *(round(rate * time) for time in seconds))
    found = SharedAudio(corpus).echoes(Spans([heard]), among=Spans([whole[within]]))
    return [(span.start / rate, span.stop / rate) for span in found]


def assert_covers(found, start, stop):
    [(first, last)] = found
    assert start - 3 <= first <= start + 0.2
    assert stop - 0.2 <= last <= stop + 3


@pytest.mark.parametrize("seconds", [2, 40])
def test_identical_trials_at_another_gain(seconds):
    assert echoes([story(0, seconds)], [0.01 * story(0, seconds) + 3]) == [(0, seconds)]


def test_a_trial_that_repeats_the_first_two_minutes_of_another():
    long = story(0, 390)
    assert echoes([long], [long[: 120 * RATE]], of=1, within=0) == [(0, 120)]


def test_a_story_attended_here_and_ignored_there():
    assert echoes([story(0, 30), story(1, 30)], [story(2, 30), story(3, 30), story(0, 30)]) == [(0, 30)]


@given(st.integers(0, 999), st.integers(0, 20 * RATE), st.integers(0, 20 * RATE), st.integers(7, 20))
def test_an_excerpt_is_found_at_any_offset_among_other_speech(seed, source, target, seconds):
    original, other = story(seed, 40), story(seed + 1000, 45)
    other[target : target + seconds * RATE] = 0.6 * original[source : source + seconds * RATE]
    assert_covers(echoes([original], [other]), target / RATE, target / RATE + seconds)


@pytest.mark.parametrize("rate", [20, 64, 128])
def test_offsets_are_exact_at_any_working_rate(rate):
    long = story(0, 60)
    assert echoes([long], [long[13 * RATE : 50 * RATE]], seconds=(20, 30), rate=rate) == [(7, 17)]


def test_excerpts_of_one_story_share_only_where_they_overlap():
    long = story(0, 90)
    scenes = [long[: 40 * RATE]], [long[25 * RATE : 60 * RATE]], [long[60 * RATE :]], [long]
    assert echoes(*scenes) == [(0, 15)]
    assert echoes(*scenes, within=2) == []


def test_a_loop_within_one_trial():
    looped = np.tile(story(0, 10), 4)
    assert echoes([looped], within=0, seconds=(32, 35)) == [(2, 5), (12, 15), (22, 25), (32, 35)]


def test_a_long_pause_does_not_end_a_match_and_silence_alone_is_none():
    paused, other = story(0, 50), story(1, 50)
    paused[20 * RATE : 30 * RATE] = other[20 * RATE : 30 * RATE] = 0
    assert echoes([paused], [paused[RATE:]]) == [(0, 49)]
    assert echoes([paused], [other]) == []


@pytest.mark.parametrize("smoothing", [0.1, 8, 20])
def test_unrelated_envelopes_share_nothing_however_slow(smoothing):
    scenes = [[gaussian_filter1d(story(seed, 120), smoothing)] for seed in range(20)]
    corpus = listening(scenes, channels=1)
    assert len(SharedAudio(corpus).timelines(Spans.whole(corpus))) == 20


def test_switching_attention_does_not_hide_a_scene():
    corpus = simulate(subjects=3, trials=2, duration_s=40, switch_every_s=12)
    shared, (first, *_, same_scene, _) = SharedAudio(corpus), Spans.whole(corpus)
    assert shared.echoes(Spans([first]), Spans([same_scene])).samples > 0.95 * same_scene.length
    assert len(shared.timelines(Spans.whole(corpus))) == 2


@pytest.mark.slow
def test_real_speech_is_found_when_shifted_between_samples_and_noisy_but_not_otherwise(real_data):
    corpus = simulate(subjects=1, trials=5, duration_s=60, speech=real_data / "speech")
    assert len(SharedAudio(corpus).timelines(Spans.whole(corpus))) == 5
    rng = np.random.default_rng(0)
    for trial in corpus:
        audio = trial.audio[80_060:320_060, 1]
        copy = power_law_envelope(audio + 0.1 * audio.std() * rng.standard_normal(len(audio)), 8000, RATE)
        assert_covers(echoes([copy], list(trial.talkers.T)), 10, 40)
