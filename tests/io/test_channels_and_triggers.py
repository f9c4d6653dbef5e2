import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxaad
from jaxaad import InputError
from jaxaad.data.channel_names import ChannelChoice, layout_of, sort_channels
from jaxaad.data.corpus import origin_of
from jaxaad.decoders.input_files import Sources, read_inputs
from jaxaad.io.mne_objects import trials_from_mne
from jaxaad.io.triggers import trigger_events
from tests.io.writers import EEG, NAMES, RATE, SPEECH, assert_in_place, load, raw_of, write_brainvision, write_xdf
from tests.recordings import write_bdf

COPIES = "StimTrak,StimTrack_L,AUD,aud2,L_AUD,AudioLeft,Left audio,Sound,Mic,Envelope,Erg1,Ergo-Left,Trig1,TRIGGER,TRG"
COPIES += ",STI 014,Status,DIN1,Marker0,MkIdx,Right AUX,BIP1,ECG,x_dir,Sample Index,Accel Channel 0"


def test_copies_of_the_sound_and_of_the_triggers_are_dropped_and_listed():
    layout, [note] = sort_channels(["Cz", *COPIES.split(",")])
    assert (layout, [name for name in COPIES.split(",") if name not in note]) == (({"Cz": 0}, {}), [])


@pytest.mark.parametrize(
    "names",
    [
        ["ELA", "ELB", "ELE", "ELG", "ERA", "ERB", "ERE", "ERG"],
        [f"EXG{number}" for number in range(1, 9)],
        ["L1", "L04a", "R4b", "R8", "Temporal L", "left ear", "ExG Channel 0", "Ch1", "E128", "M1", "65"],
    ],
)
def test_electrodes_in_and_around_the_ear_are_eeg(names):
    assert list(layout_of([*names, "Status"]).scalp) == names


@pytest.mark.parametrize("montage", ["spherical_1005", "biosemi256", "GSN-HydroCel-257", "easycap-M10"])
def test_no_electrode_of_a_standard_cap_is_dropped(montage):
    names = mne.channels.make_standard_montage(montage).ch_names
    assert list(layout_of(names).scalp) == names


def test_the_users_word_comes_before_types_and_names():
    names, types = ["Fz", "Cz", "EXG1", "EXG2", "AUX1", "Status"], ["eeg", "eeg", "eog", "eeg", "misc", "stim"]

    def scalp(*choice):
        return list(sort_channels(names, types, ChannelChoice(*choice))[0].scalp)

    assert scalp(["exg*", "aux1"]) == ["EXG1", "EXG2", "AUX1"]
    assert scalp(["*"], ["E*"]) == ["Fz", "Cz", "AUX1"]
    assert scalp([], ["Fz"], ["EXG2", "Oz"]) == ["Cz", "EXG2"]


def test_channels_are_chosen_alike_by_every_way_in(tmp_path, caplog):
    eeg, names = np.c_[EEG[:, 2], EEG], ["loop", *NAMES]
    write_brainvision(tmp_path / "a.vhdr", eeg, names=names)
    np.save(tmp_path / "a.npy", eeg)
    corpus = load(tmp_path, "a.vhdr", {"onset": 2}, exclude_channels="loop", trigger_mask=255)
    [from_mne] = trials_from_mne(raw_of(eeg, names), [SPEECH], None, [2], None, RATE, "S1", channels=NAMES)
    [by_number] = load(tmp_path, "a.npy", {"onset": 2, "rate": RATE}, exclude_channels=[1])
    for trial in (corpus[0], from_mne, by_number):
        assert_in_place(trial, 2)
    assert corpus[0].notes == ("dropped channels: loop (in channels.exclude)",)
    assert origin_of(corpus) == {
        "data": str(tmp_path / "trials.csv"),
        "channels": {"include": [], "exclude": ["loop"]},
        "triggers": {"mask": 255},
    }
    assert read_inputs(Sources(str(tmp_path / "a.vhdr"), exclude_channels=["loop"])).eeg["channels"] == NAMES
    assert "dropped channels: loop" in caplog.text
    with pytest.raises(InputError, match=r"channels\.exclude names 'lop', and no recording has such a channel"):
        load(tmp_path, "a.vhdr", {"onset": 2}, exclude_channels="lop")


def test_a_decoders_channels_are_eeg_wherever_the_file_has_them(tmp_path):
    write_brainvision(tmp_path / "a.vhdr", EEG, names=["Cz", "AUX1", "AUX2"])
    inputs = read_inputs(Sources(str(tmp_path / "a.vhdr")), decoder_channels=["aux2", "Oz"])
    assert inputs.eeg["channels"] == ["Cz", "AUX2"]


def test_channels_without_a_position_are_electrodes_where_none_has_one(tmp_path):
    write_brainvision(tmp_path / "a.vhdr", EEG, more="[Coordinates]\nCh1=0,0,0\nCh2=0,0,0\nCh3=0,0,0\n")
    assert_in_place(load(tmp_path, "a.vhdr", {"onset": 2})[0], 2)


def test_trials_and_channels_of_simulated_data_are_chosen_too(monkeypatch):
    whole = jaxaad.simulate(subjects=2, trials=2, duration_s=6)
    monkeypatch.setattr("jaxaad.io.study.simulate", lambda: whole)
    corpus = jaxaad.load("simulated", channels=["Cz", "Fz"], where="subject=S2")
    assert (corpus.subjects, corpus.channels) == (("S2",), ("Fz", "Cz"))
    np.testing.assert_array_equal(corpus[0].eeg[:, 1], whole[2].eeg[:, whole.channels.index("Cz")])


@pytest.mark.parametrize(
    ("runs", "mask", "expected"),
    [
        ([(1, 1), (3, 20)], 0, [(11, 3)]),
        ([(2, 1), (6, 1), (7, 5), (4, 2)], 0, [(12, 7)]),
        ([(9, 2), (4, 20)], 0, [(12, 4)]),
        ([(1, 1), (0, 1), (2, 1)], 0, [(10, 1), (12, 2)]),
        ([(1, 50), (257, 5), (1, 50)], 0, [(10, 1), (60, 257)]),
        ([(1, 50), (129, 5), (193, 5), (129, 5), (1, 50)], 0, [(10, 1), (60, 129), (65, 193)]),
        ([(1, 50), (3, 50), (1, 50)], 0, [(10, 1), (60, 3), (110, 1)]),
        ([(256, 5), (257, 5), (1, 50)], 0, [(10, 256), (15, 257), (15, 1)]),
        ([(64, 5), (65, 5), (1, 50), (33, 5), (32, 5)], 31, [(15, 1)]),
        ([(70_000, 5)], 2**24 - 1, [(10, 70_000)]),
    ],
)
def test_glitches_and_buttons_on_a_port(runs, mask, expected):
    codes, lengths = zip((0, 10), *runs, (0, 30), strict=True)
    assert trigger_events(np.repeat(codes, lengths), mask) == [(sample, str(code)) for sample, code in expected]


@given(st.lists(st.tuples(st.integers(1, 255), st.integers(3, 9), st.integers(0, 255), st.integers(0, 2)), max_size=8))
def test_codes_are_found_however_their_bits_settle(pulses):
    channel, expected = [0] * 5, []
    for code, length, early_bits, settling in pulses:
        channel += [code & early_bits & (code - 1)] * settling
        expected.append((len(channel), str(code)))
        channel += [code] * length + [code & ~early_bits] * settling + [0] * 4
    assert trigger_events(np.array(channel) | 0x9CFF00) == expected


def pulses(*codes_at):
    channel = np.zeros(len(EEG))
    for code, second in codes_at:
        channel[second * RATE :][:3] = code
    return channel


def test_triggers_are_found_in_every_trigger_channel(tmp_path):
    ports = [pulses((5, 2), (5, 10)), pulses((5, 20)), pulses((1, 2), (5, 10), (2, 20)), pulses((8, 12), (2, 14))]
    names = [*NAMES, "STI001", "STI002", "STI101", "STI102"]
    raw_of(np.c_[EEG, *ports], names, ["eeg"] * 3 + ["stim"] * 4).save(tmp_path / "a_raw.fif", verbose="error")
    wanted = {"5": 10, "8": 12, "2": 20, "STI102/2": 14, "STI002": 20}
    for trial, second in zip(
        load(tmp_path, "a_raw.fif", *({"trigger": c} for c in wanted)), wanted.values(), strict=True
    ):
        assert_in_place(trial, second)


def test_triggers_in_a_channel_that_its_file_calls_eeg(tmp_path):
    eeg = np.c_[pulses((2, 4)), EEG]
    write_xdf(tmp_path / "a.xdf", eeg, np.arange(len(EEG)) / RATE, [], [(name, "EEG") for name in ("Trig1", *NAMES)])
    write_brainvision(tmp_path / "a.vhdr", eeg, ["Stimulus,S  2,402,1,0"], ["TRIGGER", *NAMES])
    in_xdf, in_both = load(tmp_path, "a.xdf", {"trigger": 2}, {"eeg": "a.vhdr", "trigger": 2})
    assert_in_place(in_xdf, 4)
    assert_in_place(in_both, 4.01)


def test_a_failed_match_lists_times_and_a_mask_mends_it(tmp_path):
    write_bdf(tmp_path / "a.bdf", EEG, RATE, NAMES, {200: 0x101, 900: 2, 1200: 2})
    with pytest.raises(InputError, match=r"257 at 2\.000 s; 2 at 9\.000, 12\.000 s.*triggers\.mask"):
        load(tmp_path, "a.bdf", {"trigger": 1})
    with pytest.raises(InputError, match=r"occurs 2 times.*at 9\.000, 12\.000 s"):
        load(tmp_path, "a.bdf", {"trigger": 2})
    assert_in_place(load(tmp_path, "a.bdf", {"trigger": 1}, trigger_mask=255)[0], 2)
    assert read_inputs(Sources(str(tmp_path / "a.bdf"), trigger="1", trigger_mask=255)).eeg["eeg"][0, 0].round() == 200
    with pytest.raises(InputError, match=r"triggers\.mask is -1"):
        load(tmp_path, "a.bdf", trigger_mask=-1)


def test_analog_inputs_are_eeg_only_where_nothing_else_is():
    inputs = ["Ana1", "ADC2", "AIN3", "POL DC01"]
    assert list(layout_of(["Cz", *inputs, "1-Erg1", "Voice", "Line In", "AudEnv", "Evt", "Pupil"]).scalp) == ["Cz"]
    assert list(layout_of([*inputs, "Status"]).scalp) == inputs


def test_a_sidecar_is_believed_where_a_name_could_be_an_electrodes():
    names = ["Cz", "ERG", "BIP1", "Ana1", "Erg1", "StimTrak"]
    assert list(sort_channels(names, declared_eeg=names)[0].scalp) == names[:4]


def test_channels_that_are_kept_aside_are_listed():
    _, [note] = sort_channels(["Cz", "VEOG", "1-EXG1"])
    assert note == "dropped channels: VEOG, 1-EXG1 (used only for cleaning)"
