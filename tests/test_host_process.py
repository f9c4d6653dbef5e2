"""The process belongs to the program that imports jaxaad."""

import logging
import os
import platform
import re
import subprocess
import sys
import warnings

import jax
import pandas as pd
import pytest

import jaxaad
from jaxaad.io.formats.matlab import load_matlab
from tests.matlab_tables import write_with_table
from tests.synthetic import study

glibc_only = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="The arenas are glibc's")

# The libraries come first, since what their own imports do is theirs.
IMPORT_EVERYTHING = """
import ctypes, gc, importlib, logging, os, pkgutil, signal, sys, threading, warnings

def state():
    libraries = [jax.config.values, dict.copy(matplotlib.rcParams), numpy.geterr()] if "jax" in sys.modules else []
    loggers = [(logger.level, list(logger.handlers)) for logger in map(logging.getLogger, ["", "absl", "jaxaad"])]
    return repr([dict(os.environ), warnings.filters, gc.get_threshold(), signal.getsignal(2), loggers, libraries])

before = state()
import jaxaad
assert state() == before
assert not {"jax", "numpy", "pandas"} & set(sys.modules)

import flax.linen, jax, matplotlib, numpy, optax, orbax.checkpoint, pandas, scipy.signal, scipy.stats, sklearn.base
import jinja2, matplotlib.figure, soundfile, typer
before = state()
for module in pkgutil.walk_packages(jaxaad.__path__, "jaxaad."):
    if module.name != "jaxaad.__main__":
        importlib.import_module(module.name)
assert state() == before

thread = threading.Thread(target=lambda: bytearray(100_000))
thread.start()
thread.join()
if sys.platform == "linux":
    ctypes.CDLL(None).malloc_stats()
"""

COMMAND = """
import ctypes, sys, threading
from jaxaad.cli import main
sys.argv = ["jaxaad", "--version"]
try:
    main()
finally:
    thread = threading.Thread(target=lambda: bytearray(100_000))
    thread.start()
    thread.join()
    ctypes.CDLL(None).malloc_stats()
"""


def arenas_after(script, **variables):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MALLOC_")} | variables
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=environment, check=False)
    assert done.returncode == 0, done.stderr
    return len(re.findall(r"Arena \d+", done.stderr))


@glibc_only
def test_importing_any_module_changes_nothing():
    assert arenas_after(IMPORT_EVERYTHING) > 1


@glibc_only
def test_the_command_line_tunes_its_own_allocator_unless_told_not_to():
    assert arenas_after(COMMAND) == 1
    assert arenas_after(COMMAND, JAXAAD_KEEP_MEMORY="0") > 1


def test_a_network_comes_without_the_data_layer():
    script = """
import sys, jaxaad
jaxaad.models.get("vlaai"), jaxaad.losses, jaxaad.metrics, jaxaad.nn
unwanted = {"jaxaad.data", "jaxaad.splits", "jaxaad.linear", "jaxaad.models.envelope.decaf", "pandas", "mne"}
sys.exit(", ".join(unwanted & set(sys.modules)) or 0)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_library_calls_put_back_what_they_change(tmp_path, monkeypatch):
    def state():
        return [dict(jax.config.values), list(warnings.filters), logging.getLogger("absl").level]

    monkeypatch.delenv("JAXAAD_KEEP_MEMORY", raising=False)
    monkeypatch.setattr("jaxaad._allocator.ctypes", None)  # Any use of it fails.
    fit, corpus = jaxaad.fit, study()
    folder = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_compilation_cache_dir", None)
    try:
        before = state()
        fit(corpus, "ridge", progress=False).save(tmp_path / "decoder")
        assert state() == before
    finally:
        jax.config.update("jax_compilation_cache_dir", folder)


def test_reading_a_matlab_file_leaves_the_options_of_pandas(tmp_path, monkeypatch):
    write_with_table(tmp_path / "x.mat", {}, "x", {"a": [1.0, 2.0]})
    monkeypatch.delitem(sys.modules, "matio", raising=False)
    with pd.option_context("future.infer_string", False):
        assert "x" in load_matlab(tmp_path / "x.mat")
        assert not pd.get_option("future.infer_string")
