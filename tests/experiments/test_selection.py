import dataclasses

import numpy as np
import pytest

from jaxaad import Corpus, InputError, Trial
from jaxaad.data.montages import montage, positions
from jaxaad.experiments.config import resolve
from jaxaad.experiments.plan import make_plan
from jaxaad.experiments.selection import selected_corpus
from jaxaad.preprocessing.trials import preprocess_corpus
from tests.synthetic import story, study

CAP = list(montage("biosemi64"))
# Fields that are smooth over the head, as those of EEG are.
EEG = np.random.default_rng(0).standard_normal((640, 3)) @ positions(CAP).T


def recorded(subject, label, lacking=(), **conditions):
    kept = [name not in lacking for name in CAP]
    signals = {"eeg": EEG[:, kept], "channels": np.array(CAP)[kept], "talkers": story(0, 10)}
    return Trial(subject=subject, trial=label, rate=64, conditions=conditions, **signals)


CORPUS = Corpus(
    [
        recorded("S1", "a", side="left"),
        recorded("S1", "b", ["Pz"], side="Right"),
        recorded("S2", "a", ["Cz"], side="left"),
        recorded("S3", "a", ["F3"], side="front"),
    ]
)


def select(settings, corpus=CORPUS, pooled=False):
    return selected_corpus(corpus, resolve(settings).run, pooled=pooled)


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("side=left", ["S1 a", "S2 a"]),
        (["Side = right", "side=front"], ["S1 b", "S3 a"]),
        ({"side": ["left", "right"], "subject": "S1"}, ["S1 a", "S1 b"]),
    ],
)
def test_values_of_one_column_are_alternatives_and_all_columns_must_hold(where, expected):
    assert [f"{trial.subject} {trial.trial}" for trial in select({"where": where})] == expected


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"where": "left"}, "where is 'left': should be of the form COLUMN=VALUE"),
        ({"where": "sde=left"}, "no column 'sde'. Did you mean 'side'"),
        ({"where": "side=up"}, "no trial has that value. Give one of left, right, front"),
        ({"where": ["side=front", "subject=S1"]}, "no trial has all of that"),
        ({"channels.exclude": "Czz"}, "channels.exclude names 'Czz'"),
        ({"triggers.mask": 255}, "not read with it"),
    ],
)
def test_a_selection_that_matches_nothing_says_what_would(settings, message):
    with pytest.raises(InputError, match=message):
        select(settings)


def test_channels_are_chosen_by_name_and_the_dropped_ones_are_listed():
    assert select({"channels.include": ["oz", "Fz", "Pz"], "channels.exclude": "Pz"}).channels == ("Oz", "Fz")
    [note] = select({"channels.exclude": "T7"})[0].notes
    assert "T7" in note


def test_one_model_for_all_gets_the_channels_that_every_subject_has():
    assert select({}) is CORPUS
    pooled = select({}, pooled=True)
    assert set(CAP) - set(pooled.channels) == {"Cz", "F3"}
    assert pooled[0].notes == ("dropped since not all subjects have them: F3, Cz",)
    other_cap = dataclasses.replace(CORPUS[0], subject="S4", channels=[f"E{n}" for n in range(64)])
    with pytest.raises(InputError, match=r"Subject S4 has the channels E0.*common channels"):
        select({}, Corpus([*CORPUS, other_cap]), pooled=True)


def test_or_the_others_are_interpolated_on_request():
    run = resolve({"preprocess.missing_channels": "interpolate"}).run
    whole, _, lacking, _ = preprocess_corpus(selected_corpus(CORPUS, run, pooled=True), run.preprocess)
    assert (lacking.notes, lacking.absent_channels) == (("interpolated: Cz",), ())
    assert np.corrcoef(lacking.eeg[:, CAP.index("Cz")], whole.eeg[:, CAP.index("Cz")])[0, 1] > 0.99


@pytest.mark.parametrize(("every_s", "noted"), [(3, True), (12, False)])
def test_a_note_says_when_excluded_time_leaves_no_long_window(every_s, noted):
    blinks = [(start, start + 0.25) for start in range(2, 12, every_s)]
    corpus = Corpus(dataclasses.replace(trial, excluded_s=blinks) for trial in study(subjects=1))
    assert ("no test span over 2.8 s" in make_plan(corpus, resolve({})).notes[0]) == noted
