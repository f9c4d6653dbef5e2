"""From BDF files, WAV files and a spreadsheet to scores, a decoder and its decisions."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from jaxaad.cli import main
from tests.recordings import response, write_bdf, write_voice
from tests.synthetic import story

LABELS = [*(f"{bank}{number}" for bank in "AB" for number in range(1, 33)), "EXG1"]
STEPS = "--set preprocess.band_hz=1,9 --set preprocess.reference=average --set model.ridge.lags_s=0.1,0.15"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, book = tmp_path_factory.mktemp("raw"), openpyxl.Workbook()
    book.active.append(["Subject", "Trial", "EEG", "Trigger", "Attended", "Unattended"])
    for number in range(12):
        write_voice(folder / "audio" / f"{number}.wav", number, 12, 22_050)
    for subject, late in [("007", 0), ("008", 128)]:
        eeg = np.concatenate([np.pad(response(story(2 * n, 12), 256, 65, n), [(256, 256), (0, 0)]) for n in range(5)])
        eeg[:, 47] = 0
        write_bdf(folder / f"{subject}.bdf", eeg + 900, 256, LABELS, {3584 * n + 256 - late: 1 for n in range(5)})
        for n in range(5):
            book.active.append([subject, n + 1, f"{subject}.bdf", 1, f"audio\\{2 * n}.wav", f"audio\\{2 * n + 1}.wav"])
    book.save(folder / "trials.xlsx")
    write_bdf(folder / "new.bdf", response(story(11, 12), 512, 65)[:, ::-1], 512, LABELS[::-1], {})
    return folder


@pytest.fixture
def jaxaad(folder, capsys, monkeypatch):
    monkeypatch.chdir(folder)

    def call(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        out, err = capsys.readouterr()
        assert stop.value.code == 0, err
        return out

    return call


def test_check_shows_duration_bad_channels_shared_audio_and_delay(jaxaad):
    lines = jaxaad("check .").splitlines()
    rows = [dict(zip(lines[0].split(), line.split(), strict=True)) for line in lines[1:11]]
    assert {(row["duration_s"], row["bad_channels"], row["shared"]) for row in rows} == {("12.0", "Cz", "100%")}
    assert [row["delay_ms"] for row in rows] == ["125"] * 5 + ["625"] * 5
    assert any("Check the onsets and triggers of 008" in line for line in lines)


def test_one_run_scores_the_study(jaxaad):
    jaxaad(f"run . {STEPS} --out run")
    scores = pd.read_csv("run/subjects.csv", dtype={"subject": str}).set_index("subject")["r_attended"]
    assert scores["007"] > 0.7 > 0.2 > scores["008"]


def test_a_decoder_repeats_its_preprocessing_on_a_new_recording(jaxaad):
    jaxaad(f"train trials.xlsx {STEPS} --out decoder")
    jaxaad("decode decoder new.bdf --talker audio/10.wav --talker audio/11.wav --window 4 --out new.csv")
    decisions = pd.read_csv("new_attention.csv")
    assert decisions["attended"].tolist() == [2, 2, 2]
    assert decisions["r_2"].mean() > 0.6
