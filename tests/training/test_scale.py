"""Devices, hosts and sweeps. Scores must be those of one device."""

import os
import re
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w

import jaxaad
from jaxaad import InputError, losses
from jaxaad._settings import nested
from jaxaad.cli import main
from jaxaad.experiments.sweeps import sweep
from jaxaad.training import memory
from jaxaad.training.fitting import fit_folds
from jaxaad.training.step import Learner
from tests.isolation import run_isolated
from tests.models.test_contract import SIGNALS
from tests.synthetic import TINY_NETWORK, folds_of, study, write_study
from tests.training.test_training import assert_same_fit, small

# Without kinks in the activation, rounding stays rounding.
SETTINGS = nested(
    TINY_NETWORK
    | {
        "models": ["ridge", "vlaai-small"],
        "data": "study",
        "model.vlaai-small.dropout": 0.1,
        "model.vlaai-small.slope": 1,
    }
)
COMMAND = [sys.executable, "-m", "jaxaad", "run", "--config", "run.toml"]
ONE_FOLD = ["--pooled", "--set", "split.only=2"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scale")
    write_study(folder / "study", study(subjects=2, noise=3))
    (folder / "run.toml").write_text(tomli_w.dumps(SETTINGS))
    corpus, run = (
        jaxaad.load(folder / "study"),
        partial(jaxaad.cross_validate, config=folder / "run.toml", progress=False),
    )
    run(corpus, out=folder / "folds")
    run(corpus, pooled=True, settings={"split.only": 2}, out=folder / "batch")
    return folder


def assert_same_run(folder, name, expected):
    for table in ("subjects.csv", "windows.csv", "curves.csv", "fits.csv"):
        pd.testing.assert_frame_equal(*(pd.read_csv(folder / run / table) for run in (name, expected)), atol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("devices", "arguments", "expected"), [(3, ["--set", "training.group_size=2"], "folds"), (4, ONE_FOLD, "batch")]
)
def test_devices_share_ten_folds_unevenly_or_one_batch(folder, devices, arguments, expected):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_LOG_COMPILES": "1"}
    command = [*COMMAND, *arguments, "--out", f"on{devices}"]
    log = subprocess.run(command, cwd=folder, env=environment, check=True, stderr=subprocess.PIPE, text=True).stderr
    assert_same_run(folder, f"on{devices}", expected)
    assert re.search(rf"Compiling jit\(_?step.*'devices': {devices}", log)


def two_hosts():
    """Each host lacks the other's files."""
    for port, (name, arguments) in enumerate({"hosts": [], "hosts-batch": ONE_FOLD}.items(), start=9000):
        hosts = []
        for host in range(2):
            shutil.copytree(
                "study", f"host{host}/study", ignore=shutil.ignore_patterns(f"S{2 - host}_*"), dirs_exist_ok=True
            )
            shutil.copy("run.toml", f"host{host}")
            flags = [
                "--coordinator",
                f"127.0.0.1:{port}",
                "--hosts",
                "2",
                "--host-id",
                str(host),
                "--out",
                f"../{name}",
            ]
            hosts.append(subprocess.Popen([*COMMAND, *arguments, *flags], cwd=f"host{host}"))
        assert [host.wait() for host in hosts] == [0, 0]


@pytest.mark.slow
def test_two_hosts_each_read_their_share_and_write_one_folder(folder):
    run_isolated(two_hosts, folder)
    assert_same_run(folder, "hosts", "folds")
    assert_same_run(folder, "hosts-batch", "batch")
    assert (folder / "hosts" / "report.html").exists()


def test_a_step_that_cannot_fit_is_refused_and_a_group_is_made_smaller(monkeypatch, caplog):
    learner = Learner(small(group_size=8), SIGNALS, losses.pcc)
    monkeypatch.setattr(memory, "free_bytes", lambda: 3.5 * learner.bytes_per_fold(2))
    assert memory.group_size(learner, 2, 60) == 3
    assert "only 3 fit" in caplog.text
    monkeypatch.setattr(memory, "free_bytes", lambda: 1e9)
    with pytest.raises(InputError, match=r"needs about \d+\.\d GB, and 1\.0 GB are free.* training\.accumulate=\d+"):
        jaxaad.cross_validate(study(), "vlaai-small", settings=TINY_NETWORK | {"training.batch_size": 10**6})


def test_a_fold_that_diverges_spoils_no_neighbour():
    corpus, folds = folds_of(study(), pooled=False)
    model = small(epochs=2, group_size=2)
    [alone] = fit_folds(model, "pcc", corpus, folds[-1:], 0)
    for trial in corpus.trials[:5]:
        trial.eeg[:] = np.inf
    spoilt, beside = fit_folds(model, "pcc", corpus, [folds[0], folds[-1]], 0)
    assert (spoilt.details["diverged"], beside.details["diverged"]) == (True, False)
    assert_same_fit(beside, alone)


@pytest.mark.slow
def test_a_sweep_runs_locally_and_compares(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    for name, lag in [("short", -1), ("long", 0)]:
        Path(f"{name}.toml").write_text(f"[model.ridge]\nlags_s = [{lag}, {lag + 0.25}]")
    with pytest.raises(SystemExit, match="0"):
        main(["sweep", "short.toml", "long.toml", "--data", "study", "--out", "sweep", "--local"])
    assert "There is no clear difference" in capsys.readouterr().out
    assert jaxaad.load_results("sweep/long").subjects.equals(jaxaad.load_results("folds").subjects[:2])


def test_a_local_sweep_needs_no_submitit_leaves_the_gpus_in_sight_and_outlives_a_failure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "submitit", None)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "1,3")
    # `python -m jaxaad` finds this stand-in first.
    Path("jaxaad.py").write_text(
        "import os, sys; print(os.environ['CUDA_VISIBLE_DEVICES']); sys.exit('liang-kul' in sys.argv)"
    )
    jobs = sweep.sweep(["liang-kul", "liang-dtu"], None, [], {}, Path("sweep"), local=True)
    assert sweep.failures(jobs) == [f"liang-kul failed: see {Path('sweep/logs/liang-kul.log')}"]
    assert Path("sweep/logs/liang-dtu.log").read_text() == "1,3\n"


def test_a_sweep_goes_to_slurm_as_one_array(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in ("sbatch", "srun"):
        Path(name).write_text('#!/bin/sh\ncp "$1" submitted\necho Submitted batch job 77\n')
        Path(name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    line = "sweep liang-kul liang-dtu --out sweep --no-wait --slurm"
    with pytest.raises(SystemExit, match="2"):
        main(f"{line} partiton=gpu".split())
    with pytest.raises(SystemExit, match="0"):
        main(f"{line} partition=gpu".split())
    out, err = capsys.readouterr()
    assert ("Job 77_1: sweep/liang-dtu" in out, "Did you mean 'partition'" in err) == (True, True)
    assert {"#SBATCH --partition=gpu", "#SBATCH --array=0-1%2"} < set(Path("submitted").read_text().splitlines())
