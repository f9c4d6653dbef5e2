"""What a study says of its trials: switches, predictors and selection in a manifest, and BIDS and CND folders."""

import numpy as np
import pytest
import scipy.io
import soundfile

import jaxaad
from jaxaad import InputError
from jaxaad.io.formats.tables.rows import parse_times
from tests.io.writers import EEG, NAMES, RATE, SPEECH, assert_in_place, load, without, write_brainvision, write_table
from tests.recordings import cell, struct_array

OTHERS = np.random.default_rng(2).random((3, 600, 4)).astype("f4")
AUDIO = np.random.default_rng(3).uniform(-1, 1, (2, 6 * 4000)).astype("f4")


@pytest.fixture
def trial_of(tmp_path):
    np.savez(tmp_path / "a.npz", eeg=EEG[:600], rate=RATE)
    np.savez(tmp_path / "s.npz", b=OTHERS[0, :, 0], c=OTHERS[1, :, 0], x=OTHERS[0], y=OTHERS[1], z=OTHERS[2])
    np.savez(tmp_path / "slow.npz", wave=np.sin(np.arange(300) / 10), rate=50)
    for name, audio in zip("ab", AUDIO, strict=True):
        soundfile.write(tmp_path / f"{name}.wav", audio, 4000, "FLOAT")
    return lambda **cells: load(tmp_path, "a.npz", cells)[0]


def test_the_first_talker_follows_the_switches(trial_of):
    talkers = {"unattended": "s.npz#b", "unattended_2": "s.npz#c", "switches_s": "1; 2.5; 5.5", "duration": 5}
    words = {"predictor_w": "s.npz#x", "predictor_w_unattended_2": "s.npz#z", "predictor_w_unattended": "s.npz#y"}
    trial = trial_of(**talkers, **words, predictor_kind="words")
    np.testing.assert_array_equal(
        trial.talkers[:, 0], np.r_[SPEECH[:100], OTHERS[0, 100:250, 0], OTHERS[1, 250:500, 0]]
    )
    np.testing.assert_array_equal(trial.talkers[300], [OTHERS[1, 300, 0], SPEECH[300], OTHERS[0, 300, 0]])
    np.testing.assert_array_equal(
        trial.predictors["w"][..., 0], np.r_[OTHERS[0, :100], OTHERS[1, 100:250], OTHERS[2, 250:500]]
    )
    assert (trial.switches_s, trial.conditions) == ((1, 2.5), {"predictor_kind": "words"})


def test_audio_and_bands_follow_the_switches(trial_of):
    heard = trial_of(attended="a.wav", unattended="b.wav", switches_s=2)
    np.testing.assert_array_equal(heard.audio, np.r_[AUDIO.T[:8000], AUDIO.T[8000:, ::-1]])
    np.testing.assert_array_equal(
        heard.audio.talkers[1].read(7990, 8010), np.r_[AUDIO[1, 7990:8000], AUDIO[0, 8000:8010]]
    )
    banded = trial_of(attended="s.npz#x", unattended="s.npz#y", **{"Switches (s)": 2})
    np.testing.assert_array_equal(banded.bands[..., 0], np.r_[OTHERS[0, :200], OTHERS[1, 200:]])
    np.testing.assert_allclose(banded.talkers, banded.bands.mean(axis=1))
    assert "4 columns, which are taken as bands" in banded.notes[0]
    assert trial_of(switches=3).conditions == {"switches": "3"}


def test_a_predictor_beside_audio_or_at_another_rate(trial_of):
    beside_audio = trial_of(attended="a.wav", predictor_wave="slow.npz", stimulus_rate="")
    assert (beside_audio.stimulus_rate, beside_audio.predictors["wave"].shape) == (50, (300, 1, 1))
    faster = trial_of(predictor_wave="slow.npz").predictors["wave"]
    np.testing.assert_allclose(faster[50:-50, 0, 0], np.sin(np.arange(50, 550) / 20), atol=0.01)


@pytest.mark.parametrize("text", ["2.5;40", "2,5; 40", "2.5 40", "2.5, 40", "2.5,40", "[2.5, 40]", "2.5 s | 40 s;"])
def test_times_as_people_list_them(text):
    assert parse_times("switches_s", text) == (2.5, 40)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"switches_s": 2}, "there is no other talker"),
        ({"switches_s": "3 2", "unattended": "s.npz#b"}, "Give rising times"),
        ({"switches_s": 2000, "unattended": "s.npz#b"}, "the speech lasts 6 s"),
        ({"switches_s": "2,5"}, r"one time or two\. Write 2\.5 or 2; 5"),
        ({"switches_s": "half way"}, "Give times in seconds"),
        ({"predictor_w": "s.npz#x", "unattended": "s.npz#b"}, "Fill in predictor_w_unattended"),
        ({"predictor_w": "s.npz#x", "predictor_w_unattended": "s.npz#y"}, "the row has no such talker"),
        ({"predictor_w": "s.npz#x(1:200,:)"}, r"lasts 2\.00 s"),
        ({"attended": "s.npz#x", "unattended": "s.npz#b"}, "has 4 columns but"),
    ],
)
def test_speech_that_does_not_fit(trial_of, cells, message):
    with pytest.raises(InputError, match=f"line 2: .*{message}"):
        trial_of(**cells)


def test_rows_are_selected_unread_and_keep_their_trigger(tmp_path):
    write_brainvision(tmp_path / "a.vhdr", EEG, ["Stimulus,S  1,201,1,0", "Stimulus,S  1,2001,1,0"])
    rows = [{"trigger": 1, "side": "left", "attended": "gone.npy"}, {"trigger": 1, "side": "Right"}]
    [trial] = load(tmp_path, "a.vhdr", *rows, where=["side=right"])
    assert_in_place(trial, 20)


@pytest.fixture
def bids(tmp_path):
    """Writes events for one recording, and loads the folder."""
    write_brainvision(
        tmp_path / "sub-1/ses-a/eeg/sub-1_ses-a_task-x_eeg.vhdr", np.c_[EEG, EEG], names=[*NAMES, "EXG1", "65", "66"]
    )
    (tmp_path / "stimuli").mkdir()
    np.save(tmp_path / "stimuli" / "a.npy", SPEECH)
    for name, audio in [("t.wav", AUDIO[0]), ("m.wav", AUDIO[1]), ("beep.wav", AUDIO[0, :800])]:
        soundfile.write(tmp_path / "stimuli" / name, audio, 4000, "FLOAT")

    def load_events(*events, place="sub-1/ses-a/eeg/sub-1_ses-a_task-x", **options):
        rows = [dict(zip(("onset", "duration", "trial_type", "stim_file"), event, strict=True)) for event in events]
        write_table(tmp_path / f"{place}_events.tsv", rows, "\t")
        return jaxaad.load(tmp_path, **options)

    return load_events


def test_bids_tables_are_inherited_from_the_nearest_that_applies(bids, tmp_path):
    types = {"Fz": "EEG", "CZ": "EEG", "Pz": "EEG", "EXG1": "EEG", "65": "AUDIO", "66": "MISC"}
    rows = [{"name": name, "type": kind, "status": "bad" if name == "Pz" else "n/a"} for name, kind in types.items()]
    write_table(tmp_path / "sub-1/sub-1_task-x_channels.tsv", rows, "\t")
    for other in ("task-x", "sub-1/ses-a/eeg/sub-1_ses-a_task-y", "sub-1/sub-1"):
        write_table(tmp_path / f"{other}_channels.tsv", [row | {"type": "ECG"} for row in rows], "\t")
    [trial] = bids((2, "n/a", "story", "a.npy"), place="task-x")
    assert trial.channels == ("Fz", "Cz", "Pz", "EXG1")
    np.testing.assert_array_equal(trial.eeg, np.c_[EEG, EEG[:, 0]][200:800] * [1, 1, 0, 1])
    assert "dropped channels: 65 (sound); 66 (type misc)" in trial.notes


def test_bids_events_mark_bad_time_and_none_vanishes(bids):
    [trial] = bids(
        (2, 0.01, "story", "stimuli/t.wav"),
        (3, 1, "BAD_movement", "n/a"),
        (4, 0, "probe", "beep.wav"),
        (10, 6, "story", "b.m4a"),
        (17, 1, "cue", "cross.png"),
        ("n/a", 6, "story", "t.wav"),
    )
    assert trial.excluded_s == ((1, 2, "marked BAD_movement"),)
    lines = sorted(note.partition("on line ")[2][0] for note in trial.notes if "left out" in note)
    assert lines == ["3", "4", "5", "6", "7"]


def test_a_cut_that_only_the_bids_events_know(bids, tmp_path):
    write_brainvision(tmp_path / "sub-1/ses-a/eeg/sub-1_ses-a_task-x_eeg.vhdr", without((5, 6)))
    assert_in_place(bids((2, 6, "story", "a.npy"), (4.995, 100, "boundary", "n/a"))[0], 2, 3)


@pytest.mark.parametrize(
    ("target", "masker"), [("targetonset", "maskeronset"), ("story", "distractor"), ("attended", "unattended")]
)
@pytest.mark.parametrize("delay_s", [0, 1.5, -1])
def test_a_bids_masker_is_the_unattended_talker_of_its_target(bids, target, masker, delay_s):
    events = sorted([(2, "n/a", target, "t.wav"), (2 + delay_s, "n/a", masker, "m.wav"), (20, "n/a", target, "m.wav")])
    two, one = bids(*events)
    assert (two.eeg[0, 0], one.eeg[0, 0], one.n_talkers) == (200, 2000, 1)
    late = np.pad(AUDIO[1], 8000)[8000 - round(delay_s * 4000) :][:24_000]
    np.testing.assert_array_equal(two.audio, np.c_[AUDIO[0], late])


def test_bids_sounds_whose_roles_are_not_given(bids):
    assert len(bids((2, 6, "quiet", "t.wav"), (20, 6, "masker", "m.wav"))) == 2
    at_once = [(2, 6, "left", "t.wav"), (2, 6, "right", "m.wav")]
    with pytest.raises(InputError, match="line 2 and line 3 play at the same time"):
        bids(*at_once)
    assert len(bids(*at_once, where="trial_type=left")) == 1


def write_stimuli(path, envelope):
    path.parent.mkdir(exist_ok=True)
    scipy.io.savemat(path, {"stim": {"names": cell(["envelope"]), "fs": RATE, "data": cell([envelope[:, None]])}})


@pytest.mark.parametrize(
    ("name", "stored", "fields"),
    [
        ("dataSub1", EEG[100:900], {"paddingStartSample": 100}),
        ("pre_dataSub1", EEG[100:900], {"paddingStartSample": 100, "processingPipeline": cell(["LPF"])}),
        ("dataSub1", EEG[200:990], {"paddingStartSample": 100, "processingPipeline": cell(["LPF", "PaddingRemoval"])}),
        ("pre_dataSub1", EEG[200:800], {"paddingStartSample": 100}),
        ("dataSub1", EEG[200:800], {"paddingStartSample": 100}),
        (
            "dataParticipant_01",
            EEG[200:800],
            {"chanlocs": struct_array([{"labels": n} for n in (*NAMES, "COMNT", "SCALE")])},
        ),
        ("dataSub1", EEG[200:800], {"chanlocs": {"label": cell([*NAMES, "COMNT", "SCALE"]), "pos": np.ones((5, 2))}}),
    ],
)
def test_cnd_padding_and_layouts(tmp_path, name, stored, fields):
    scipy.io.savemat(tmp_path / f"{name}.mat", {"eeg": {"data": cell([stored]), "fs": RATE} | fields})
    write_stimuli(tmp_path / "dataStim.mat", SPEECH)
    [trial] = jaxaad.load(tmp_path)
    assert_in_place(trial, 2)
    assert trial.channels == (tuple(NAMES) if "chanlocs" in fields else None)


@pytest.mark.parametrize(
    ("second", "named"),
    [
        ("stimCND/dataStim1_unattended.mat", ()),
        ("stimCND/dataStimUnatt1.mat", ()),
        ("stimCND_ignored/dataStim1.mat", ()),
        ("stimCND/dataStimB1.mat", "dataStimB.envelope"),
    ],
)
def test_cnd_with_the_ignored_talker_in_a_second_file(tmp_path, second, named):
    (tmp_path / "dataCND").mkdir()
    scipy.io.savemat(tmp_path / "dataCND/dataSub1.mat", {"eeg": {"data": cell([EEG[:600]]), "fs": RATE}})
    write_stimuli(tmp_path / "stimCND/dataStim1.mat", SPEECH)
    write_stimuli(tmp_path / second, OTHERS[0, :, 0])
    write_stimuli(tmp_path / second.replace("1", "11"), OTHERS[1, :, 0])
    np.testing.assert_array_equal(
        jaxaad.load(tmp_path, cnd_unattended=named)[0].talkers, np.c_[SPEECH, OTHERS[0, :, 0]]
    )
    assert not named or "set cnd.unattended=dataStimB.NAME" in jaxaad.load(tmp_path)[0].notes[0]


def test_a_bids_column_may_say_which_of_two_sounds_is_attended(tmp_path):
    write_brainvision(tmp_path / "sub-1/eeg/sub-1_eeg.vhdr", EEG)
    (tmp_path / "stimuli").mkdir()
    for name, envelope in {"a": SPEECH, "b": SPEECH[::-1]}.items():
        np.save(tmp_path / f"stimuli/{name}.npy", envelope)
    events = [
        {"onset": 2, "duration": 6, "stim_file": f"{n}.npy", "attended": a} for n, a in (("b", "no"), ("a", "yes"))
    ]
    write_table(tmp_path / "sub-1/eeg/sub-1_events.tsv", events, "\t")
    [trial] = jaxaad.load(tmp_path)
    assert_in_place(trial, 2)
    np.testing.assert_array_equal(trial.talkers[:, 1], SPEECH[::-1])
