import pickle
import unicodedata
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import jaxaad
from jaxaad import InputError
from tests.synthetic import story

HEADER = "subject,trial,eeg,attended,rate"
ROW = "007,1,t.npz#eeg,a.npy,64"
EEG = np.random.default_rng(0).standard_normal((640, 3)).astype("f4")


@pytest.fixture
def load(tmp_path):
    np.savez(tmp_path / "t.npz", eeg=EEG, other=story(1, 10), third=story(2, 10)[None])
    np.savez(tmp_path / "named.npz", eeg=EEG, channels=["Fz", "Cz", "Pz"], rate=64)
    np.save(tmp_path / "a.npy", story(0, 10))
    np.save(tmp_path / "short.npy", story(0, 4))
    np.save(tmp_path / "pickled.npy", np.array([{}, {}]))
    (tmp_path / "broken.npz").write_bytes((tmp_path / "t.npz").read_bytes()[:200])

    def load(text, encoding="utf-8"):
        (tmp_path / "trials.csv").write_bytes(text.encode(encoding))
        return jaxaad.load(tmp_path)

    return load


def test_labels_stay_text_and_other_columns_become_conditions(load):
    [trial] = load(f"{HEADER},unattended,unattended_2,side\n{ROW},t.npz#other,t.npz#third,NA")
    assert (trial.subject, trial.trial, trial.conditions) == ("007", "1", {"side": "NA"})
    np.testing.assert_array_equal(trial.eeg, EEG)
    np.testing.assert_allclose(trial.talkers, np.c_[story(0, 10), story(1, 10), story(2, 10)], rtol=1e-6)


def test_an_npz_can_state_its_channels_and_rate(load):
    [trial] = load("subject,trial,eeg,attended\nS1,1,named.npz,a.npy")
    assert (trial.channels, trial.rate) == (("Fz", "Cz", "Pz"), 64)


def test_onset_and_duration_cut_a_longer_recording(load):
    first, second = load(f"{HEADER},onset,duration\nS1,1,t.npz#eeg,short.npy,64,5,\nS1,2,t.npz#eeg,a.npy,64,1,2")
    np.testing.assert_array_equal(first.eeg, EEG[320:576])
    np.testing.assert_array_equal(second.eeg, EEG[64:192])
    np.testing.assert_allclose(second.talkers[:, 0], story(0, 10)[:128], rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (f"{HEADER}\r\n{ROW}\r\n", "utf-8-sig"),
        (f"{HEADER}\n{ROW}".replace(",", "\t"), "utf-16"),
        (f"{HEADER}\n{ROW}", "utf-16-be"),
        (f"{HEADER}\n=\"007\",'1',T.NPZ#EEG,A.npy,64 Hz", "utf-8"),
        ("sep=;\nsubject;trial;eeg;attended;rate\n007;1;t.npz#eeg;a.npy;64,0", "utf-8"),
        ('My study,,\n\n Subject ,TRIAL, "EEG",Attended,Rate,\n,,,,\n"007", 1 ,.\\t.npz#eeg,a.npy,64,\n\n', "utf-8"),
    ],
)
def test_files_as_people_save_them(load, text, encoding):
    assert load(text, encoding).fingerprint() == load(f"{HEADER}\n{ROW}").fingerprint()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("gone.npy,a.npy,64", r"no file .*gone\.npy"),
        ("t.npz#egg,a.npy,64", "no array 'egg'. Did you mean 'eeg'"),
        ("t.npz,a.npy,64", "Say which one"),
        ("t.npz#eeg,a.npy#x,64", "Remove '#x'"),
        ("pickled.npy,a.npy,64", "pickled"),
        ("broken.npz#eeg,a.npy,64", "damaged"),
        ("t.npz#eeg,short.npy,64", r"10\.00 s.*4\.00 s"),
        ("t.npz#eeg,t.npz#eeg,64", r"shape \(640, 3\). Give one talker's envelope"),
        ("t.npz#eeg,a.npy,", "column 'rate'"),
        ("t.npz#eeg,a.npy,fast", "rate is 'fast'"),
        ('t.npz#eeg,a.npy,"1,024"', "may mean 1024 or 1.024"),
        ("named.npz,a.npy,128", "128 Hz, but the file says 64 Hz"),
    ],
)
def test_a_bad_row_is_named_with_its_line(load, row, message):
    with pytest.raises(InputError, match=f"line 3: subject S2, trial x: .*{message}"):
        load(f"{HEADER}\n{ROW}\nS2,x,{row}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (HEADER, "no trials"),
        ("subject,trial,eeg,envelope\n", "no column 'attended'"),
        (f"{HEADER},rate\n{ROW},64", "more than one column called rate"),
        (f"{HEADER}\n{ROW},5", "6 cells under a header of 5"),
        (f"{HEADER}\n,1,t.npz#eeg,a.npy,64", "'subject' is empty"),
        (f"{HEADER},unatended\n{ROW},t.npz#other", "'unatended' names the file"),
        (f"{HEADER},onset\n{ROW},3", "runs from 3 s to 13 s"),
    ],
)
def test_a_bad_table_says_why(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text, "cp1252")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_accents_in_labels_and_file_names(load, tmp_path, encoding, caplog):
    (tmp_path / "a.npy").rename(tmp_path / unicodedata.normalize("NFD", "café.npy"))
    assert load(f"{HEADER}\nJosé,1,t.npz#eeg,café.npy,64", encoding).subjects == ("José",)
    assert ("line 2 is not UTF-8, and is read as Windows-1252" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize(("label", "encoding"), [("Ирина", "cp1251"), ("被试", "gbk"), ("JosÃ© é", "cp1252")])
def test_other_code_pages_and_mixtures_are_not_guessed(load, label, encoding):
    with pytest.raises(InputError, match=r"line 2: .*encoding cannot be told\. Save it as UTF-8"):
        load(f"{HEADER}\n{label},1,t.npz#eeg,a.npy,64", encoding)


def test_between_semicolons_a_comma_is_the_decimal_sign(load):
    [trial] = load("subject;trial;eeg;attended;rate;onset\nS1;1;t.npz#eeg;short.npy;64;2,125")
    np.testing.assert_array_equal(trial.eeg, EEG[136:392])


def test_a_workbook_is_read_as_it_shows(load, tmp_path):
    expected = load(f"{HEADER}\n{ROW}").fingerprint()
    book = openpyxl.Workbook()
    sheet = book.create_sheet("trials")
    for row in [
        ["Pilot"],
        [],
        ["Subject", "Trial", "EEG", "Attended", "Rate (Hz)"],
        [7, 1.0, "t.npz#eeg", "a.npy", 64],
    ]:
        sheet.append(row)
    sheet["A4"].number_format = "000"
    book.save(tmp_path / "trials.xlsx")
    assert jaxaad.load(tmp_path / "trials.xlsx").fingerprint() == expected
    with pytest.raises(InputError, match=r"both trials\.csv and trials\.xlsx"):
        jaxaad.load(tmp_path)


def test_a_pickle_is_only_opened_when_allowed(load, tmp_path):
    class Marker:
        def __reduce__(self):
            return Path.touch, (tmp_path / "opened",)

    (tmp_path / "t.pkl").write_bytes(pickle.dumps({"eeg": EEG, "marker": Marker()}))
    with pytest.raises(InputError, match="--allow-pickle"):
        load(f"{HEADER}\nS1,1,t.pkl#eeg,a.npy,64")
    assert not (tmp_path / "opened").exists()
    np.testing.assert_array_equal(jaxaad.load(tmp_path, allow_pickle=True)[0].eeg, EEG)


def test_an_array_that_declares_terabytes_is_refused_unread(load, tmp_path):
    with (tmp_path / "huge.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**10, 64)})
    with pytest.raises(InputError, match="is 5,120,000,000,000, and the limit is"):
        load(f"{HEADER}\nS1,1,huge.npy,a.npy,64")


def test_real_recordings(dtu_single):
    assert str(dtu_single) == "12 subjects, 120 trials, 100.0 min, 64 channels"
    assert dtu_single[0].trial == "000"


def test_an_onset_into_a_recording_that_its_speech_fills_gets_a_note(tmp_path):
    np.savez(tmp_path / "s.npz", eeg=np.random.default_rng(0).standard_normal((640, 2)), speech=story(0, 10), rate=64)
    rows = [f"S,{onset},s.npz#eeg,s.npz#speech,{onset},5" for onset in (0, 5)]
    (tmp_path / "trials.csv").write_text("\n".join(["subject,trial,eeg,attended,onset,duration", *rows]))
    first, second = jaxaad.load(tmp_path)
    assert (first.notes, "switches_s" in second.notes[0]) == ((), True)
