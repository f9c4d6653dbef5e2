import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from jaxaad import InputError, _cache
from jaxaad.preprocessing.cache import cached
from jaxaad.training.compile_cache import caching_compiled_code

# An entry is a little over 100 kB.
SHAPE = (2500, 10)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXAAD_CACHE", str(tmp_path))
    monkeypatch.setenv("JAXAAD_CACHE_GB", "0.00035")
    return tmp_path


@pytest.fixture
def computed():
    return []


@pytest.fixture
def entry(folder, computed):
    def entry(number):
        # File times are coarse, so everything else is made older instead.
        for path in folder.rglob("*"):
            age(path, 10)
        return cached(number, lambda: (computed.append(number) or np.full(SHAPE, number), []))[0]

    return entry


def age(path, seconds):
    status = path.stat()
    os.utime(path, (status.st_atime - seconds, status.st_mtime - seconds))


def stored(folder):
    return sorted(int(np.load(path)[0, 0]) for path in folder.glob("prepared/*/*.npy"))


def write(path, size=200_000, age_s=1e6):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(bytes(size))
    age(path, age_s)
    age(path.parent, age_s)
    return path


def test_the_entry_that_was_used_longest_ago_goes_first(folder, entry, computed):
    for number in (1, 2, 3, 1, 4):
        entry(number)
    assert (stored(folder), computed) == ([1, 3, 4], [1, 2, 3, 4])
    assert len(list(folder.rglob("*.json"))) == 3


def test_a_run_keeps_what_it_holds_however_small_the_limit(folder, entry, computed):
    held = [entry(number) for number in range(5)]
    assert [signal[:1][0, 0] for signal in held] == computed == stored(folder)
    del held
    _cache.trim()
    assert len(stored(folder)) == 3


def test_an_entry_that_another_process_removes_is_made_again(folder, entry, computed):
    signal = entry(7)
    signal[:1]
    script = "from jaxaad import _cache; _cache.trim()"
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"JAXAAD_CACHE_GB": "0"}, check=True)
    assert stored(folder) == []
    np.testing.assert_array_equal(signal[10:20], np.full((10, 10), 7))
    np.testing.assert_array_equal(signal, np.full(SHAPE, 7))
    assert computed == [7, 7]


def test_a_file_that_windows_will_not_delete_is_passed_over(folder, entry, monkeypatch):
    entry(1)
    [opened], unlink = folder.rglob("*.npy"), Path.unlink

    def refusing(path, **options):
        if path == opened:
            raise PermissionError(13, "The process cannot access the file")
        unlink(path, **options)

    monkeypatch.setattr(Path, "unlink", refusing)
    for number in (2, 3, 4):
        entry(number)
    assert stored(folder) == [1, 3, 4]


def test_compiled_code_counts_and_other_files_stay(folder, monkeypatch):
    key = "a" * 64
    names = ["thesis.npy", f"{key}.npy", "prepared/aa/mine.npy", f"prepared/mine/{key}.npy", "compiled/my-cache"]
    others = {write(folder / name) for name in [*names, "unpacked/mine/a.bdf"]}
    monkeypatch.setenv("JAXAAD_CACHE_GB", "0")
    before = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_compilation_cache_dir", None)
    try:
        with caching_compiled_code():
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
            jax.jit(lambda x: x * 20.25)(1.0)
            assert list(folder.glob("compiled/jit*"))
    finally:
        jax.config.update("jax_compilation_cache_dir", before)
    assert {path for path in folder.rglob("*") if path.is_file()} == others


def test_what_a_killed_process_left_goes_after_a_day(folder):
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        prefix = _cache.process_prefix().replace(f"-{os.getpid()}-", f"-{ended.pid}-")
    old = [write(folder / place / "a") for place in (f"unpacked/{prefix}abcd_123", "prepared/aa/.writing-abcd_123")]
    alive = write(folder / f"unpacked/{_cache.process_prefix()}abcd_123/a")
    recent = write(folder / "prepared/aa/.writing-abcd_124/a", age_s=60)
    _cache.trim()
    assert [path.exists() for path in (*old, alive, recent)] == [False, False, True, True]


def test_a_run_that_adds_nothing_does_not_list_the_cache(folder, entry, monkeypatch):
    monkeypatch.delenv("JAXAAD_CACHE_GB")
    entry(1)
    monkeypatch.setattr(_cache, "_bytes_written", {})
    listed = []
    monkeypatch.setattr(_cache, "_listing", lambda *given: listed.append(given) or [])
    with caching_compiled_code():
        entry(1)
    assert listed == []
    entry(2)
    assert listed


@pytest.mark.parametrize("given", ["20 GB", "-1", "nan"])
def test_a_limit_that_is_no_size(monkeypatch, given):
    monkeypatch.setenv("JAXAAD_CACHE_GB", given)
    with pytest.raises(InputError, match=f"JAXAAD_CACHE_GB is '{given}'"), caching_compiled_code():
        pass
