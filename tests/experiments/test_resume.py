"""However a run is cut short, the same command ends with the numbers of one that was not."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import filelock
import numpy as np
import pandas as pd
import pytest
import tomli_w

import jaxaad
from jaxaad import InputError
from jaxaad._settings import nested
from jaxaad.cli import main
from jaxaad.training.fold_training import FoldTraining
from tests.isolation import run_isolated
from tests.synthetic import TINY_NETWORK, study, write_study

SETTINGS = TINY_NETWORK | {
    "models": ["ridge", "vlaai-small"],
    "data": "study",
    "split.folds": 3,
    "model.vlaai-small.dropout": 0.1,
    "training.steps_per_epoch": 3,
    "training.schedule": "plateau",
    "training.decay_epochs": 1,
    "training.group_size": 2,
}
LINE = ["run", "--config", "run.toml", "--out", "cut"]
EVERY_STEP = ["--set", "checkpoint_s=0"]

# Runs the command line, and sends itself SIGKILL after the given call of the given function.
KILLED = """
import os, pkgutil, signal, sys
owner, name, calls = pkgutil.resolve_name(sys.argv[1]), sys.argv[2], [None] * int(sys.argv[3])
original = getattr(owner, name)
def counted(*arguments, **keywords):
    result = original(*arguments, **keywords)
    calls.pop()
    return result if calls else os.kill(os.getpid(), signal.SIGKILL)
setattr(owner, name, counted)
from jaxaad.cli import main
main(sys.argv[4:])
"""


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    write_study(folder / "study", study(subjects=1, trials=6, noise=3))
    (folder / "run.toml").write_text(tomli_w.dumps(nested(SETTINGS)))
    jaxaad.cross_validate(
        jaxaad.load(folder / "study"), config=folder / "run.toml", out=folder / "whole", progress=False
    )
    return folder


@pytest.fixture
def here(whole, tmp_path, monkeypatch):
    shutil.copytree(whole, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def steps(monkeypatch):
    """The steps that are taken. With a `limit`, the one after so many is interrupted."""

    class Steps(list):
        limit = None

    taken, original = Steps(), FoldTraining.end_step

    def end_step(training, loss):
        if len(taken) == taken.limit:
            taken.limit = None
            taken.clear()
            raise KeyboardInterrupt
        taken.append(training.name)
        return original(training, loss)

    monkeypatch.setattr(FoldTraining, "end_step", end_step)
    return taken


def call(*line, status=0):
    with pytest.raises(SystemExit) as stop:
        main(list(line))
    assert stop.value.code == status


def assert_whole(folder="cut", tolerance=0.0):
    for name in ("subjects.csv", "windows.csv", "curves.csv", "fits.csv"):
        pd.testing.assert_frame_equal(
            pd.read_csv(f"{folder}/{name}"), pd.read_csv(f"whole/{name}"), rtol=0, atol=tolerance + 1e-15
        )
    assert jaxaad.load_results(folder).summary["complete"]
    assert not [*Path(folder).glob("progress"), *Path(folder).rglob(".writing-*")]


@pytest.mark.slow
def test_sigkill_in_training_during_a_save_and_while_the_results_are_written(here, steps):
    for moment, devices in [
        (["jaxaad.training.fold_training:FoldTraining", "end_step", "9"], "1"),
        (["jaxaad.training.checkpoints", "save_bytes", "4"], "3"),
        (["jaxaad.results.files", "write_table", "2"], "1"),
    ]:
        command = [sys.executable, "-c", KILLED, *moment, *LINE, *EVERY_STEP]
        assert subprocess.run(command, env=os.environ | {"JAX_NUM_CPU_DEVICES": devices}).returncode == -signal.SIGKILL
        assert [means["model"] for means in jaxaad.load_results("cut").summary["means"]] == ["ridge"]
    call(*LINE)
    assert steps == []
    assert_whole(tolerance=1e-5)


@pytest.mark.parametrize("damage", [None, "cut", "flip"])
def test_a_resumed_run_is_exact_also_from_the_checkpoint_before_a_damaged_one(here, steps, capsys, damage):
    steps.limit = 10
    call(*LINE, *EVERY_STEP, status=130)
    newest = max(Path("cut/progress/vlaai-small.pcc").glob("live-*"))
    file = newest / "arrays" / "0"
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= damage == "flip"
    file.write_bytes(content[: 99 if damage == "cut" else None])
    call(*LINE)
    assert ("is damaged" in capsys.readouterr().err) == bool(damage)
    assert len(steps) == 3 * 12 - (8 if damage else 10)
    assert_whole()


def on_a_full_disk():
    Path("small").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=4m", "none", "small"], check=True)
    original, steps = FoldTraining.end_step, []

    def fill_after_some_steps(training, loss):
        steps.append(training.name)
        if len(steps) == 7:
            subprocess.run(["cp", "/dev/zero", "small/ballast"], capture_output=True)
        return original(training, loss)

    FoldTraining.end_step = fill_after_some_steps
    line = [*LINE[:-1], "small/cut"]
    call(*line, *EVERY_STEP, status=1)
    assert (len(steps), jaxaad.load_results("small/cut").summary["complete"]) == (36, False)
    Path("small/ballast").unlink()
    call(*line)
    assert len(steps) == 36 + 36 - 6
    assert_whole("small/cut")


@pytest.mark.slow
def test_a_full_disk_loses_nothing_that_was_saved(here, capfd):
    run_isolated(on_a_full_disk, Path.cwd())
    printed = capfd.readouterr().err
    assert ("No checkpoint could be written" in printed, "the disk is full" in printed) == (True, True)


def test_only_the_same_run_is_resumed_and_never_two_at_once(here, steps, capsys):
    again, before = [*LINE[:-1], "whole"], Path("whole/subjects.csv").read_bytes()
    call(*again, "--set", "training.group_size=1")
    assert (steps, "There is no clear difference" in capsys.readouterr().out) == ([], True)
    call(*again, "--set", "training.epochs=5", status=2)
    assert "training.epochs was 4 and is 5" in capsys.readouterr().err
    with filelock.FileLock("whole/.lock"), pytest.raises(InputError, match="Another run is using whole"):
        jaxaad.cross_validate(jaxaad.load("study"), config="run.toml", out="whole")
    write_study(Path("study"), study(subjects=1, trials=6, noise=2))
    call(*again, status=2)
    assert "a run on other data" in capsys.readouterr().err
    assert Path("whole/subjects.csv").read_bytes() == before


def test_train_resumes_too(here, steps, caplog):
    line = ["train", "--config", "run.toml", "--model", "vlaai-small", *EVERY_STEP, "--out"]
    steps.limit = 7
    call(*line, "cut", status=130)
    call(*line, "cut")
    assert (len(steps), Path("cut.unfinished").exists()) == (5, False)
    assert not [record for record in caplog.records if record.name == "absl"]
    expected = jaxaad.fit(jaxaad.load("study"), "vlaai-small", config="run.toml", progress=False)
    eeg = study()[0].eeg
    np.testing.assert_array_equal(jaxaad.load_decoder("cut").predict(eeg, rate=64), expected.predict(eeg, rate=64))
