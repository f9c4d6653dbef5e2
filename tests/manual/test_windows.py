"""The core commands under Windows' restrictions, with names that its code page lacks."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.synthetic import TINY_NETWORK, listening, story, study, write_study

pytestmark = [pytest.mark.manual, pytest.mark.skipif(sys.platform != "linux", reason="the emulation reads /proc")]

PROGRAM = "from tests.platforms import windows; windows.emulate(); from jaxaad.cli import main; main()"
SUBJECT = "Łucja-被试"


def test_check_run_train_decode_and_stream(tmp_path):
    folder = tmp_path / "Étude 100% #1 脑电"
    folder.mkdir()

    def jaxaad(line, *more, **variables):
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[2]), *sys.path])}
        command = [sys.executable, "-c", PROGRAM, *line.split(), *more]
        done = subprocess.run(command, cwd=folder, env=environment | variables, capture_output=True, encoding="cp1252")
        assert done.returncode == 0, done.stderr
        return done.stdout

    manifest = write_study(folder / "study", study()) / "trials.csv"
    manifest.write_text(manifest.read_text().replace("\nS1,", f"\n{SUBJECT},"), "utf-8-sig", newline="\r\n")
    a, b = story(80, 40), story(81, 40)
    np.savez(folder / "new.npz", eeg=listening([[np.r_[a[:1280], b[1280:]]]])[0].eeg, a=a, b=b)
    for name in ("run", "decoder"):
        (folder / name).mkdir()

    assert "ucja" in jaxaad("check study --out checked")
    # With so little memory, the study goes to the cache and is streamed from there.
    brief = TINY_NETWORK | {"training.epochs": 1, "training.steps_per_epoch": 2, "checkpoint_s": 0, "split.folds": 2}
    settings = [f"--set={name}={value}" for name, value in brief.items()]
    for _ in range(2):
        jaxaad("run study --model ridge --model vlaai-small --pooled --out run", *settings, JAXAAD_MEMORY_GB="0.0001")
    jaxaad("train study --model ridge --set preprocess.causal=true --out decoder")
    inputs = "decoder new.npz#eeg --rate 64 --talker new.npz#a --talker new.npz#b"
    jaxaad(f"decode {inputs} --out 听.csv")
    jaxaad(f"stream {inputs} --at-once --out live.csv")

    scores = pd.read_csv(folder / "run/subjects.csv").set_index(["model", "subject"])
    assert scores.loc[("ridge", SUBJECT), "r_attended"] > 0.5
    assert SUBJECT in (folder / "run/report.html").read_text("utf-8")
    assert pd.read_csv(folder / "听_attention.csv")["attended"].tolist() == [1, 1, 2, 2]
    assert pd.read_csv(folder / "live_tracking.csv")["p_2"].iloc[-1] > 0.9
    written = [path for path in folder.rglob("*") if path != manifest]
    assert not [path for path in written if path.name.startswith((".writing", "progress", "decoder.unfinished"))]
    assert not [path for path in written if path.suffix in (".csv", ".toml") and b"\r" in path.read_bytes()]
