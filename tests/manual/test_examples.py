"""The scripts in `examples/`, as a user runs them, on two simulated devices and a planted response."""

import ast
import os
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import jaxaad
from jaxaad_datasets import prepare
from tests.synthetic import study, write_study

pytestmark = pytest.mark.manual

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(script, *arguments):
    command = [sys.executable, EXAMPLES / script, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("study"), study(seconds=12))


def test_training_from_tfds_learns_and_resumes(folder, tmp_path):
    prepare("example", folder, length_s=1, hop_s=0.25)
    arguments = ["example/windows_1s_hop0.25s", "--model", "cnn-small", "--batch-size", 8]
    whole = run("train_from_tfds.py", *arguments, "--epochs", 4, "--out", tmp_path / "whole").splitlines()
    assert [line.partition(":")[0] for line in whole[:4]] == [f"Epoch {n} on 2 devices" for n in (1, 2, 3, 4)]
    assert float(whole[-1].rpartition("test r = ")[2]) > 0.5

    run("train_from_tfds.py", *arguments, "--epochs", 2, "--out", tmp_path / "resumed")
    assert run("train_from_tfds.py", *arguments, "--epochs", 4, "--out", tmp_path / "resumed").splitlines() == whole[2:]


def test_subjects_under_vmap_learn_and_get_a_report(folder, tmp_path):
    sizes = ["--folds", 2, "--window-s", 1, "--epochs", 2, "--steps", 25]
    printed = run("subjects_under_vmap.py", folder, *sizes, "--out", tmp_path / "run")
    assert printed.count("of 2 subjects on 2 devices") == 2
    results = jaxaad.load_results(tmp_path / "run")
    assert (list(results.subjects["subject"]), results.leaks) == (["S1", "S2"], [])
    assert (results.subjects["r_attended"] > 0.5).all()
    assert (tmp_path / "run" / "report.html").exists()


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_an_example_uses_public_names_only(script):
    source = script.read_text()
    assert re.findall(r"^.*import.*jaxaad.*$|^from jaxaad.*$", source, re.MULTILINE) == ["import jaxaad"]
    attributes = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Attribute)]
    assert not [node.attr for node in attributes if re.match("_[a-z]", node.attr)]
    for node in attributes:
        if re.fullmatch(r"jaxaad(\.[a-z]+)?", module := ast.unparse(node.value)):
            assert node.attr in import_module(module).__all__
