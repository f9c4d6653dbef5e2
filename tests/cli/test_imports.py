"""A command is quick only if it leaves alone the libraries that it does not need."""

import subprocess
import sys

import pytest

from tests.synthetic import study, write_study

NOT_FOR_RIDGE = (
    "grain h5py matplotlib mne optax orbax scipy.optimize scipy.signal scipy.stats sklearn tensorflow_datasets"
)


def output_and_imports(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "jaxaad", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return done.stdout, {line.split("|")[-1].strip() for line in done.stderr.splitlines()}


@pytest.mark.parametrize(("line", "shown"), [("--help", "decode"), ("run --help", "--folds"), ("models", "1,740,289")])
def test_help_and_the_list_of_models_import_nothing_heavy(line, shown):
    output, imported = output_and_imports(*line.split())
    assert shown in output
    assert "typer" in imported
    assert not imported & {"jax", "numpy", "pandas", "rich", "jaxaad._settings"}
    # Typer itself takes pydantic to parse a command's arguments.
    assert line != "--help" or "pydantic" not in imported


@pytest.mark.slow
def test_a_ridge_run_imports_only_the_libraries_that_it_needs(tmp_path):
    write_study(tmp_path / "study", study())
    output, imported = output_and_imports("run", tmp_path / "study", "--model", "ridge", "--out", tmp_path / "run")
    assert "report.html" in output
    assert "jax" in imported
    assert not imported & set(NOT_FOR_RIDGE.split())
