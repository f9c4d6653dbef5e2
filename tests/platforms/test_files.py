"""Writing where the system is stricter than Linux."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxaad
from jaxaad import InputError, _files
from jaxaad.models.contract import Fit
from jaxaad.training import progress_store
from tests.platforms import windows
from tests.synthetic import study

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the emulation finds open files in /proc")


@pytest.fixture
def on_windows(monkeypatch):
    monkeypatch.setattr(_files, "_ON_WINDOWS", True)
    monkeypatch.setattr(_files, "_PATIENCE_S", (0, 0))
    monkeypatch.setattr(os, "replace", windows.replace)


def test_a_folder_takes_the_place_of_an_empty_one_and_of_no_other(on_windows, tmp_path):
    def write(text):
        with _files.atomic(tmp_path / "decoder") as draft:
            _files.write_text(draft / "file", text)

    (tmp_path / "decoder").mkdir()
    write("first")
    with pytest.raises(OSError, match="not empty"):
        write("second")
    assert [path.read_text() for path in tmp_path.rglob("file")] == ["first"]


def test_a_table_that_is_open_is_waited_for_and_then_named(on_windows, tmp_path, monkeypatch):
    table = tmp_path / "subjects.csv"
    _files.write_text(table, "old")
    with table.open() as spreadsheet:
        with pytest.raises(InputError, match=r"subjects.csv, which another program has open"):
            _files.write_text(table, "new")
        assert (list(tmp_path.iterdir()), spreadsheet.read()) == ([table], "old")
        monkeypatch.setattr(_files.time, "sleep", lambda _: spreadsheet.close())
        _files.write_text(table, "new")
    assert table.read_text() == "new"


@pytest.mark.parametrize("name", ["heard 12:30.csv", "12:30/run", "aux", "NUL.csv", "com1.tar.gz", "run.", "a?"])
def test_only_windows_refuses_its_forbidden_names(name, tmp_path, monkeypatch):
    _files.require_unused(tmp_path / name, folder=False)
    monkeypatch.setattr(_files, "_ON_WINDOWS", True)
    _files.require_unused(Path("../auxiliary/com10/.con/Étude #1.csv"), folder=False)
    with pytest.raises(InputError, match="Windows does not allow"):
        _files.require_unused(tmp_path / name, folder=False)


@pytest.mark.parametrize(("names", "message"), [(["aux"], "does not allow"), (["mine", "Mine"], "would be one file")])
def test_models_that_cannot_have_a_file_each_are_refused_at_once(names, message, on_windows, own_registries, tmp_path):
    for name in names:
        jaxaad.models.register(name, jaxaad.models.get("vlaai-small"))
    (tmp_path / ".LOCK").symlink_to(".lock")  # As if letter case made no difference.
    (tmp_path / "identity.json").touch()
    with pytest.raises(InputError, match=message):
        jaxaad.cross_validate(study(subjects=1), names, out=tmp_path)


def test_checkpoints_stay_apart_while_the_clock_stands_still(tmp_path, monkeypatch):
    monkeypatch.setattr(progress_store.time, "time_ns", lambda: 10**18)
    store, later = progress_store.ProgressStore(tmp_path), progress_store.ProgressStore(tmp_path)
    for name in "ab":
        store.finish(name, Fit({"w": np.ones(1)}, frozenset(), {}, [], None))
        store.save({})
    later.load()
    assert set(later.done) == {"a", "b"}
