"""Every notebook from top to bottom, with smaller parameters and local data."""

import os
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from tests.datasets import miniatures

pytestmark = pytest.mark.manual

NOTEBOOKS = sorted((Path(__file__).parents[2] / "colab").glob("*.ipynb"))
BRIEF = {"training.epochs": 1, "training.steps_per_epoch": 2, "training.batch_size": 4}
TINY_EXTRACTOR = {"model.neurospex-plus-small": {"eeg_blocks": 1, "stacks": 1, "blocks": 1}}
SHRUNK = {
    "1-real-eeg": {"FILES": "dtu_single", "MODELS": ["ridge", "trf"]},
    "2-your-recordings": {"SUBJECTS": 1, "TRIAL_S": 10},
    "3-your-model": {
        "STUDY": {"subjects": 1, "trials": 5, "duration_s": 8},
        "PUBLISHED": ["ridge"],
        "EPOCHS": 1,
        "STEPS": 3,
    },
    "4-reproduce-a-paper": {
        "FILES": "kul",
        "FOLDER": "drive",
        "SETTINGS": BRIEF
        | {"models": "vlaai", "model.vlaai.preset": "vlaai-small", "training.window_s": 1, "preprocess.ica": False},
    },
    "5-hear-the-talker": {
        "STUDY": {"subjects": 2, "trials": 8, "duration_s": 5},
        "SETTINGS": BRIEF | TINY_EXTRACTOR,
        "TRIAL_S": 20,
    },
}


def shrunk(path, folder):
    if name := SHRUNK[path.stem].get("FILES"):
        (folder / name).mkdir()
        getattr(miniatures, name)(folder / name)
    notebook = nbformat.read(path, 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    [parameters] = [cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ())]
    for name, value in SHRUNK[path.stem].items():
        assert name in parameters.source
        parameters.source += f"\n{name} = {value!r}"
    return notebook


def execute(notebook, folder):
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": folder}}).execute()


def require_drawn_without_complaint(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    printed = "".join(output.get("text", "") for output in outputs)
    assert not [word for word in ("Error", "Warning", "not found") if word in printed], printed


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws(path, tmp_path, monkeypatch):
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "built"))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    notebook = shrunk(path, tmp_path)
    execute(notebook, tmp_path)
    require_drawn_without_complaint(notebook)


def test_the_first_cells_differ_only_in_their_extras():
    assert len({nbformat.read(path, 4).cells[1].source.rpartition("(")[0] for path in NOTEBOOKS}) == 1
