"""jaxaad as users get it: installed into a new environment, and run from another folder."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.datasets import miniatures

pytestmark = pytest.mark.install

ROOT = Path(__file__).parents[2]
PINS = ROOT / "constraints" / "python{}.{}.txt".format(*sys.version_info)
CHECK = """
import importlib.metadata, pathlib, sys, jaxaad
distribution = importlib.metadata.distribution("jaxaad")
folders = {file.parts[0] for file in distribution.files if not file.parts[0].endswith((".dist-info", ".."))}
assert folders == {"jaxaad", "jaxaad_configs", "jaxaad_datasets"}, folders
assert pathlib.Path(jaxaad.__file__).is_relative_to(sys.prefix)
assert pathlib.Path(jaxaad.__file__).with_name("py.typed").exists()
assert {"cuda", "tpu"} < set(distribution.metadata.get_all("Provides-Extra"))
"""


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_the_simulator_a_named_config_and_a_builder(source, tmp_path):
    def run(*command):
        environment = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "XLA_FLAGS")}
        environment["TFDS_DATA_DIR"] = str(tmp_path / "built")
        return subprocess.run(
            command, cwd=tmp_path, env=environment, check=True, stdout=subprocess.PIPE, text=True
        ).stdout

    python, jaxaad = (tmp_path / "env" / "bin" / name for name in ("python", "jaxaad"))
    run(sys.executable, "-m", "venv", "env")
    # Older pips cannot give an extra to a git+file address, so its packages are named.
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    wanted = [f"git+{ROOT.as_uri()}", *extras["datasets"]]
    if source == "wheel":
        run(python, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", "dist", ROOT)
        wanted = [f"{next(tmp_path.glob('dist/*.whl'))}[datasets]"]
    pins = ["--constraint", PINS] if PINS.exists() else []
    run(python, "-m", "pip", "install", "--quiet", "--no-compile", *pins, *wanted)

    run(python, "-c", CHECK)
    small = ["--set", "simulator.subjects=1", "--set", "simulator.duration_s=5"]
    assert "report.html" in run(jaxaad, "run", "simulated", *small, "--out", "first")
    (tmp_path / "files").mkdir()
    miniatures.dtu_single(tmp_path / "files")
    run(jaxaad, "prepare", "dtu_single", "--from", "files")
    run(
        jaxaad,
        "run",
        "dtu_single",
        "--config",
        "decaf-benchmark",
        "--model",
        "ridge",
        "--set",
        "model.ridge.lags_s=0,0.1",
        "--out",
        "second",
    )
    assert "Thakkar" in (tmp_path / "second" / "report.html").read_text()
