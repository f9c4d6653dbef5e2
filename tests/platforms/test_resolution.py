"""pip would find what it needs on Windows and macOS. This only resolves the packages, and runs none of them."""

import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.install

ROOT = Path(__file__).parents[2]
PINS = ROOT / "constraints" / "python{}.{}.txt".format(*sys.version_info)
WINDOWS, MACOS = "x86_64-pc-windows-msvc", "aarch64-apple-darwin"
# These have no wheels, but are pure Python, so pip builds them without a compiler.
PURE = {"datasets": "promise", "extraction": "fast-bss-eval"}


@pytest.mark.parametrize("extra", [None, "datasets", "extraction", "lsl", "slurm"])
@pytest.mark.parametrize("system", [WINDOWS, MACOS])
def test_nothing_needs_a_compiler(system, extra):
    command = [sys.executable, "-m", "uv", "pip", "compile", "pyproject.toml", "--python", sys.executable]
    command += ["--python-platform", system, "--only-binary", ":all:", "--no-header", "--no-annotate"]
    command += ["--constraint", PINS] * PINS.exists() + ["--extra", extra] * bool(extra)
    command += ["--no-binary", PURE[extra]] if extra in PURE else []
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    names = {line.partition("==")[0] for line in done.stdout.splitlines()}
    assert {"jaxlib", "tensorstore"} < names
    # Its old wheels claim to suit every system, and hold a library for Linux.
    assert ("array-record" in names) == (system == MACOS)
