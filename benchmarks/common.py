"""What the benchmarks share."""

import os
import platform
import resource
import sys
from pathlib import Path

import jax

import jaxaad


def real_data() -> Path:
    if not os.environ.get("JAXAAD_TEST_DATA"):
        sys.exit("Set JAXAAD_TEST_DATA to the folder of real recordings; see docs/development.md.")
    return Path(os.environ["JAXAAD_TEST_DATA"])


def dtu_single() -> jaxaad.Corpus:
    return jaxaad.load(real_data() / "dtu-single")


def machine() -> str:
    return f"{os.cpu_count()} {platform.machine()} cores, JAX {jax.__version__} on {jax.default_backend()}"


def peak_memory_gb() -> float:
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 1e9
