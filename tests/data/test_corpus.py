import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxaad import Corpus, InputError, Trial
from jaxaad.data.exclusions import excluded_mask
from jaxaad.data.spans import Spans
from jaxaad.preprocessing.pipeline import Preprocess
from jaxaad.preprocessing.trials import preprocess_corpus
from jaxaad.signal.masks import runs
from tests.synthetic import story, study

EEG = np.random.default_rng(0).standard_normal((640, 3))
SPEECH = story(0, 10)


def trial(**changes):
    return Trial(**{"subject": "S7", "trial": "b", "eeg": EEG, "talkers": SPEECH, "rate": 64} | changes)


def with_value(array, place, value):
    array = array.copy()
    array[place] = value
    return array


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"eeg": with_value(EEG, (17, 2), np.inf)}, "infinite value at sample 17, column 2.*put NaN"),
        ({"excluded_s": [(3, 2)]}, r"excluded_s has \(3, 2\)"),
        ({"excluded_s": [3]}, "excluded_s has 3"),
        ({"predictors": {"words": SPEECH[:500]}}, r"predictor 'words' lasts 7\.81 s"),
        ({"predictors": {"words": np.ones((640, 1, 2))}}, r"shape \(640, 1, 2\), beside 1 talker"),
        ({"predictors": {"Onsets": SPEECH}}, "name of a built-in feature"),
        ({"talkers": with_value(SPEECH, 3, np.inf)}, "envelope has an infinite value at sample 3"),
        ({"eeg": EEG[:500]}, r"7\.81 s.*10\.00 s.*Check the sampling rates"),
        ({"eeg": np.ones((640, 3000))}, "channels in the EEG is 3,000, and the limit is 2,048"),
        ({"talkers": None}, "no speech"),
        ({"eeg": EEG[None]}, r"shape \(1, 640, 3\)"),
        ({"eeg": EEG + 1j}, "complex128.*real numbers"),
        ({"eeg": np.ones((640, 3))}, "every EEG channel is constant"),
        ({"talkers": np.c_[SPEECH, np.zeros(640)]}, "unattended envelope is 0 throughout"),
        ({"rate": 0}, "rate is 0.*hertz"),
        ({"channels": ["Cz", "Fz"]}, "3 channels but 2 channel names"),
        ({"channels": ["Cz", "Fz", "cz"]}, "names repeat: Cz, cz"),
    ],
)
def test_a_bad_trial_is_named_with_the_value_and_a_remedy(changes, message):
    with pytest.raises(InputError, match=f"subject S7, trial b: .*{message}"):
        trial(**changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"eeg": EEG.T},
        {"eeg": np.round(1e6 * EEG).astype("i4")},
        {"eeg": 1e-6 * EEG},
        {"talkers": SPEECH[None]},
        {"talkers": SPEECH[:, None]},
    ],
)
def test_arrays_in_any_layout_type_and_unit_are_prepared_alike(changes):
    [found], [expected] = (preprocess_corpus(Corpus([trial(**fields)]), Preprocess()) for fields in (changes, {}))
    np.testing.assert_allclose(found.eeg, expected.eeg, atol=1e-5)
    np.testing.assert_array_equal(found.talkers, expected.talkers)


def test_a_short_gap_and_a_flat_channel_are_handled_and_reported():
    flawed = with_value(with_value(EEG, np.s_[64:70, 0], np.nan), np.s_[:, 1], 3)
    [prepared] = preprocess_corpus(
        Corpus([trial(eeg=flawed, channels=["Fz", "Cz", "Pz"])]), Preprocess(standardise=False)
    )
    np.testing.assert_allclose(prepared.eeg[63:71, 0], np.linspace(EEG[63, 0], EEG[70, 0], 8), atol=1e-6)
    assert not prepared.eeg[:, 1].any()
    assert prepared.notes == ("bridged 6 samples of NaN in the EEG, from 1.00 s", "flat or bad, and set to zero: Cz")


def test_the_trial_with_the_odd_channel_count_is_blamed_even_when_first():
    with pytest.raises(InputError, match="trial a: the EEG has 2 channels, against 3 in 2 other trials"):
        Corpus([trial(trial="a", eeg=EEG[:, :2]), trial(trial="b"), trial(trial="c")])


def test_a_label_cannot_be_used_twice():
    with pytest.raises(InputError, match="subject S7, trial b appears 2 times"):
        Corpus([trial(), trial()])


def test_channels_are_brought_into_one_order_by_name():
    shuffled = trial(trial="c", eeg=EEG[:, [2, 0, 1]], channels=["OZ", "Fz", "Cz"])
    corpus = Corpus([trial(channels=["Fz", "Cz", "Oz"]), shuffled])
    np.testing.assert_array_equal(corpus[1].eeg, corpus[0].eeg)
    with pytest.raises(InputError, match=r"trial c: the EEG has the channels OZ, Fz, Cz, but trial b has A1, A2, Cz"):
        Corpus([trial(channels=["A1", "A2", "Cz"]), shuffled])


def test_a_channel_that_a_trial_lacks_is_zero_and_goes_when_no_trial_has_it():
    corpus = Corpus([trial(channels=["Fz", "Cz", "Pz"]), trial(subject="S8", channels=["oz", "fz", "cz"])])
    assert corpus.channels == ("Fz", "Cz", "Pz", "oz")
    assert [each.absent_channels for each in corpus] == [("oz",), ("Pz",)]
    np.testing.assert_array_equal(corpus[1].eeg, np.float32(np.c_[EEG[:, 1:], np.zeros(640), EEG[:, 0]]))
    assert Corpus(corpus).trials == corpus.trials
    alone = Corpus([corpus[1]])
    assert (alone.channels, alone[0].absent_channels) == (("Fz", "Cz", "oz"), ())


def test_long_gaps_are_excluded_and_a_channel_of_nan_is_bad():
    flawed = with_value(with_value(EEG, np.s_[64:128, 2], np.nan), np.s_[200:, 0], np.nan)
    repaired = trial(eeg=with_value(flawed, np.s_[320:448], np.nan), channels=["Fz", "Cz", "Pz"])
    assert repaired.excluded_s == ((1, 2, "missing"), (5, 7, "missing"))
    assert repaired.notes == ("NaN for over 20% of the trial, and so bad: Fz",)
    assert not repaired.eeg[:, 0].any()


@given(st.lists(st.tuples(st.integers(0, 639), st.integers(1, 200), st.sampled_from([0, 1, 2, slice(None)]))))
def test_whatever_is_missing_is_briefly_bridged_excluded_or_in_a_bad_channel(gaps):
    eeg = EEG.copy()
    for start, length, columns in gaps:
        eeg[start : start + length, columns] = np.nan
    repaired = trial(eeg=eeg)
    used = ~excluded_mask(repaired.excluded_s, 640, 64)
    assert np.isfinite(repaired.eeg).all()
    for column in np.flatnonzero(repaired.eeg.any(axis=0)):
        missing = np.isnan(eeg[:, column])
        np.testing.assert_array_equal(repaired.eeg[~missing, column], np.float32(eeg[~missing, column]))
        assert np.diff(runs(missing & used)).max(initial=0) <= 32


def test_from_arrays_takes_unequal_trials_and_goes_by_position():
    corpus = Corpus.from_arrays(
        [EEG, EEG[:320], EEG[:100]],
        [SPEECH[:, None], SPEECH[:320], SPEECH[:100]],
        [None, story(1, 5), np.c_[story(1, 5), story(2, 5)][:100]],
        rate=64,
        subjects=pd.Series(["007", "007", "b"], index=[2, 1, 0]),
        conditions={"side": pd.Series(["L", "R", "R"], index=[2, 1, 0])},
    )
    assert corpus.subjects == ("007", "b")
    assert [t.talkers.shape for t in corpus] == [(640, 1), (320, 2), (100, 3)]
    assert [t.conditions["side"] for t in corpus] == ["L", "R", "R"]


def test_from_arrays_wants_one_entry_a_trial():
    with pytest.raises(InputError, match="eeg has 2 trials but attended is of length 1"):
        Corpus.from_arrays([EEG, EEG], [SPEECH], rate=64)
    with pytest.raises(InputError, match="Give a list with one array a trial"):
        Corpus.from_arrays(EEG, SPEECH, rate=64)


def test_preparation_aligns_different_rates_and_standardises():
    def wave(rate, seconds):
        return np.sin(2 * np.pi * 2.3 * np.arange(round(seconds * rate)) / rate)

    source = trial(eeg=5 + 1e-3 * wave(500, 10.05), talkers=3 * wave(100, 10), rate=500, stimulus_rate=100)
    [prepared] = preprocess_corpus(Corpus([source]), Preprocess())
    assert (prepared.rate, prepared.eeg.shape, prepared.talkers.shape) == (64, (640, 1), (640, 1))
    assert prepared.talkers.std() == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(prepared.eeg[8:-8], prepared.talkers[8:-8], atol=0.02)


def test_the_fingerprint_follows_the_content():
    assert study().fingerprint() == study().fingerprint() != study(seed=1).fingerprint()


_spans = st.lists(st.tuples(st.integers(0, 2), st.integers(0, 20), st.integers(0, 20)), max_size=6)


@given(_spans, _spans)
def test_spans_behave_as_sets_of_samples(a, b):
    def samples(spans):
        return {(index, t) for index, start, stop in spans for t in range(start, stop)}

    assert samples(Spans(a) | Spans(b)) == samples(a) | samples(b)
    assert samples(Spans(a) & Spans(b)) == samples(a) & samples(b)
    assert samples(Spans(a) - Spans(b)) == samples(a) - samples(b)
    assert Spans(a).samples == len(samples(a))


def test_gaps_in_external_electrodes_are_bridged_and_leave_no_pulse():
    external = np.full((640, 2), 9000.0)
    external[100:300, 0], external[:, 1] = np.nan, np.nan
    trial = Trial(subject="a", trial="1", eeg=EEG, rate=64, talkers=SPEECH, external=external, external_channels="xy")
    np.testing.assert_array_equal(trial.external, np.tile([9000, 0], (640, 1)))


@pytest.mark.parametrize(("shape", "rate"), [((80_000, 1), 16_000), ((80_000, 2), 8000)])
def test_audio_must_fit_the_envelopes_beside_it(shape, rate):
    with pytest.raises(InputError, match=r"but the envelopes have 1 for 10\.0 s\. Check audio_rate"):
        Trial(subject="a", trial="1", eeg=EEG, rate=64, talkers=SPEECH, audio=np.ones(shape), audio_rate=rate)


def test_any_choice_of_simulated_trials_is_still_labelled_simulated():
    simulated = Trial(subject="a", trial="1", eeg=EEG, rate=64, talkers=SPEECH, simulated=True)
    assert (Corpus([simulated]).simulated, study().simulated) == (True, False)


def test_from_arrays_lists_the_channels_that_it_drops():
    [made] = Corpus.from_arrays([EEG], [SPEECH], rate=64, channels=["Cz", "StimTrak", "Pz"])
    assert (made.channels, made.notes) == (("Cz", "Pz"), ("dropped channels: StimTrak (sound)",))


def test_from_mne_takes_the_users_word_on_channels_and_excludes_bad_time():
    raw = mne.io.RawArray(
        1e-6 * EEG.T, mne.create_info(["Cz", "AUX1", "Pz"], 64, ["eeg", "misc", "eeg"]), verbose=False
    )
    raw.set_annotations(mne.Annotations(2, 1, "BAD_blink"))
    [made] = Corpus.from_mne(raw, [SPEECH], channels=["AUX1", "Pz"], exclude_channels="Pz")
    assert (made.channels, made.excluded_s) == (("AUX1",), ((2, 3, "marked BAD_blink"),))
