"""The notebooks in a new environment that has Colab's versions, and that gets jaxaad from their first cell alone."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient.exceptions import CellExecutionError

from tests.manual.test_notebooks import NOTEBOOKS, execute, require_drawn_without_complaint, shrunk

pytestmark = pytest.mark.install

ROOT = Path(__file__).parents[2]
UV = [sys.executable, "-m", "uv"]
# Colab's kernel has imported the first four by itself, and the user may have tried the others.
BEFORE = "import google.protobuf, matplotlib.pyplot, numpy, pandas; import jax, jaxaad"
AFTER = "import sys; assert jaxaad.__file__.startswith(sys.prefix), jaxaad.__file__"
# What leans most on the packages that are older on Colab: stored files, MATLAB's files, the solvers and training.
SAMPLE = ["tests/promises", "tests/io", "tests/linear", "tests/training/test_training.py", "tests/decoders"]


def output(*command, **keywords):
    return subprocess.check_output(command, text=True, **keywords)


def installed(python):
    listed = json.loads(output(*UV, "pip", "list", "--quiet", "--format", "json", "--python", python))
    return {package["name"]: package["version"] for package in listed}


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """Notebooks run in it, whichever Python runs the tests."""
    folder = tmp_path_factory.mktemp("colab")
    python = folder / "env/bin/python"
    output(os.environ.get("COLAB_PYTHON", "python3.13"), "-m", "venv", "--without-pip", folder / "env")
    output(*UV, "pip", "install", "--quiet", "--no-deps", "--python", python, "-r", ROOT / "constraints/colab.txt")
    (folder / "kernels/python3").mkdir(parents=True)
    kernel = {"argv": [str(python), "-m", "ipykernel_launcher", "-f", "{connection_file}"], "language": "python"}
    (folder / "kernels/python3/kernel.json").write_text(json.dumps(kernel))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JUPYTER_PATH", str(folder))
        patch.setenv("PATH", f"{python.parent}{os.pathsep}{os.environ['PATH']}")
        for name in ("PYTHONPATH", "XLA_FLAGS"):
            patch.delenv(name, raising=False)
        yield python
    shutil.rmtree(folder)


@pytest.fixture
def content(tmp_path, monkeypatch):
    """The working folder, with a copy of the source in it as `git clone` leaves one."""
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "built"))
    for name in output("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).split("\0"):
        if (ROOT / name).is_file():
            (tmp_path / "jaxaad" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, tmp_path / "jaxaad" / name)
    return tmp_path


def first_cell(source="", path=NOTEBOOKS[1]):
    notebook = nbformat.read(path, 4)
    notebook.cells = notebook.cells[1:2]
    notebook.cells[0].source = notebook.cells[0].source.replace('SOURCE = ""', f"SOURCE = {source!r}")
    return notebook


@pytest.mark.parametrize("source", ["", "jaxaad"])
def test_without_a_source_the_cell_says_what_to_do_and_asks_no_index(source, python, tmp_path):
    with pytest.raises(CellExecutionError, match=r"FileNotFoundError.* has 0 copies of jaxaad\. Upload"):
        execute(first_cell(source), tmp_path)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_leaves_colabs_versions(path, python, content):
    before, notebook = installed(python), shrunk(path, content)
    notebook.cells = [nbformat.v4.new_code_cell(BEFORE), *notebook.cells, nbformat.v4.new_code_cell(AFTER)]
    execute(notebook, content)
    require_drawn_without_complaint(notebook)
    assert {name for name, _ in before.items() - installed(python).items()} <= {"tensorflow-metadata"}


@pytest.mark.parametrize("kind", ["archive", "git"])
def test_the_cell_installs_an_upload_or_a_repository(kind, python, content):
    output(*UV, "pip", "uninstall", "--quiet", "--python", python, "jaxaad")
    shutil.make_archive(content / "My uploads/jaxaad-main", "zip", content, "jaxaad")
    execute(first_cell(f"git+{ROOT.as_uri()}" if kind == "git" else ""), content / "My uploads")
    assert "ridge" in output(python.with_name("jaxaad"), "models")


def test_every_library_name_in_the_source_exists_in_colabs_versions(python, content):
    execute(first_cell(path=NOTEBOOKS[0]), content)
    assert output(python, Path(__file__).with_name("missing_names.py"), "jaxaad", "datasets", cwd=ROOT) == ""


def test_a_sample_of_the_tests_passes_with_colabs_versions(python, content):
    execute(first_cell(path=NOTEBOOKS[0]), content)
    pins = content / "pins.txt"
    pins.write_text("".join(f"{name}=={version}\n" for name, version in installed(python).items()))
    tools = ["edfio", "gammatone", "hypothesis", "mtrf", "pytest-xdist"]
    output(*UV, "pip", "install", "--quiet", "--python", python, "--constraint", pins, *tools)
    options = ["-q", "-m", "not slow", "--numprocesses", "auto", "--dist", "loadfile", "-p", "no:cacheprovider"]
    assert subprocess.run([python, "-m", "pytest", *options, *SAMPLE], cwd=ROOT).returncode == 0
