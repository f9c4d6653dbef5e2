import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
import soundfile

import jaxaad
from jaxaad.cli import main
from tests.recordings import response, write_voice
from tests.synthetic import story, study

FILES = "eeg.npy --rate 256 --talker a.wav --talker b.wav"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay")
    write_voice(folder / "a.wav", 80, 30, 8000)
    write_voice(folder / "b.wav", 81, 30, 11_025)
    heard = np.r_[story(80, 30)[:960], story(81, 30)[960:]]
    np.save(folder / "eeg.npy", response(heard, 256, channels=4) * [1, 1, 0, 0])
    for model in ("ridge", "auto"):
        corpus = study(subjects=1, delay=8, noise=2)
        jaxaad.fit(corpus, model, settings={"preprocess.causal": True}, progress=False).save(folder / model)
    return folder


def call(line, status=0):
    with pytest.raises(SystemExit, match=str(status)):
        main(line.split())


@pytest.mark.parametrize("model", ["ridge", "auto"])
def test_a_replay_decides_as_decode_does_and_follows_the_switch(folder, monkeypatch, model):
    monkeypatch.chdir(folder)
    call(f"decode {model} {FILES} --out {model}.csv --remix {model}.wav")
    call(f"stream {model} {FILES} --at-once --out live/{model}.csv")
    for name in (f"{model}.csv", f"{model}_tracking.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(f"live/{name}"), pd.read_csv(name), atol=1e-3)
    attended = pd.read_csv(f"{model}_tracking.csv").set_index("time_s")["attended"]
    assert (set(attended[4.0:15.0]), set(attended[21.0:])) == ({1}, {2})
    assert "Talker 2: b.wav" in (folder / f"{model}_tracking.svg").read_text()

    (remix, rate), b = soundfile.read(f"{model}.wav"), soundfile.read("b.wav")[0]
    early, late = (np.polyfit(b[s * rate :][: 5 * rate], remix[s * rate :][: 5 * rate], 1)[0] for s in (9, 25))
    assert 20 * np.log10(late / early) == pytest.approx(12, abs=1.5)


def test_bad_input_leaves_no_log(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    call("stream ridge eeg.npy --rate 256 --talker a.wav --out x.csv", 2)
    call("stream ridge eeg.npy --rate 128 --talker a.wav --talker b.wav --out x.csv", 2)
    call("decode ridge eeg.npy --rate 256 --talker a.wav --remix x.wav --out x.csv", 2)
    only, duration, remix = capsys.readouterr().err.splitlines()
    assert ("only talker" in only, "lasts 60.00 s" in duration, "two or more" in remix) == (True, True, True)
    assert not list(folder.glob("x*"))


@pytest.mark.slow
def test_a_replay_keeps_real_time_and_ctrl_c_leaves_a_complete_log(folder):
    command = [sys.executable, "-m", "jaxaad", *f"stream ridge {FILES} --out cut.csv".split()]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        log = folder / "cut_tracking.csv"
        while process.poll() is None and not (log.exists() and log.read_text().count("\n") > 3):
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        seconds = float(process.communicate()[0].split("decoded ")[1].split()[0])
    assert process.returncode == 0
    assert 1.5 < seconds < 29
    assert len(pd.read_csv(folder / "cut.csv").dropna()) == pytest.approx(64 * seconds, abs=4)
    assert pd.read_csv(log).dropna()["time_s"].iloc[-1] > seconds - 0.6
