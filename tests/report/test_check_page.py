import base64
import re

import mne
import numpy as np
import pytest

from jaxaad.cli import main
from tests.recordings import response
from tests.synthetic import story

NAMES = ["Fz", "Cz", "Pz", "Oz", "C3", "C4"]


def check(*arguments, status=0):
    with pytest.raises(SystemExit, match=f"^{status}$"):
        main(["check", *arguments])


def write_recording(copy_of_the_sound=0.0):
    """Three trials of 20 s behind the triggers 11 to 13. Oz is flat, and 2 s are marked bad."""
    speech = story(0, 64)
    eeg = response(speech, 64, 6) + copy_of_the_sound * speech[:, None]
    eeg[:, 3] = 0
    raw = mne.io.RawArray(1e-6 * eeg.T, mne.create_info(NAMES, 64, "eeg"), verbose=False)
    raw.set_annotations(mne.Annotations([1, 22, 43, 30], [0, 0, 0, 2], ["11", "12", "13", "BAD_cough"]))
    raw.save("s_raw.fif", verbose=False)
    rows = ["subject,trial,eeg,attended,trigger"]
    for number, onset in enumerate([1, 22, 43]):
        np.save(f"{number}.npy", speech[64 * onset :][: 64 * 20])
        rows.append(f"<i>S$1,t{number},s_raw.fif,{number}.npy,{11 + number}")
    np.savetxt("trials.csv", rows, "%s")


def test_the_page_shows_triggers_trials_excluded_time_bad_channels_and_the_delay(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_recording()
    check(".", "--out", "look")
    page = (tmp_path / "look/check.html").read_text()
    timeline, spectrum, scalp, delay = (base64.b64decode(svg).decode() for svg in re.findall('base64,([^"]+)', page))
    assert {"s_raw.fif", "t0", "t2", "11", "13"} < {text.strip() for text in re.findall(">([^<]+)</text>", timeline)}
    assert ("Frequency (Hz)" in spectrum, "Oz 100%" in scalp, "Peak at 125 ms" in delay) == (True, True, True)
    assert ("2.0 s marked BAD_cough" in page, "<i>" in page, "LEAK" in page) == (True, False, False)
    check(".", "--out", "look", status=2)
    assert "overwrites nothing" in capsys.readouterr().err


def test_check_finds_the_sound_in_the_eeg(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_recording(copy_of_the_sound=20)
    check(".")
    out = capsys.readouterr().out
    assert ("LEAK (stimulus_in_eeg)" in out, "no leak" in out) == (True, False)
