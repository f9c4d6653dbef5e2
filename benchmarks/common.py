"""What the benchmarks share."""

import os
import platform
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np

import jaxaad
from jaxaad._allocator import request_memory_reuse
from jaxaad._machine import cores
from jaxaad.models import Network, Signals
from jaxaad.models.contract import Batch

# Benchmarks measure what the command line does.
request_memory_reuse()

# The first calls can take twice as long, while the heap grows.
WARM_UP_CALLS = 3


def real_data() -> Path:
    if not os.environ.get("JAXAAD_TEST_DATA"):
        sys.exit("Set JAXAAD_TEST_DATA to the folder of real recordings; see docs/architecture.md.")
    return Path(os.environ["JAXAAD_TEST_DATA"])


def dtu_single() -> jaxaad.Corpus:
    return jaxaad.load(real_data() / "dtu-single")


def machine() -> str:
    return f"{cores()} {platform.machine()} cores, JAX {jax.__version__} on {jax.default_backend()}"


def peak_memory_gb() -> float:
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 1e9


def timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - began


def in_turns(works: list[Callable[[], object]], rounds: int) -> list[float]:
    """The median seconds of each, after some calls to warm up. Turns even out a shared machine's changes of speed."""
    seconds = [[timed(work) for work in works] for _ in range(WARM_UP_CALLS + rounds)]
    return np.median(seconds[WARM_UP_CALLS:], axis=0).tolist()


def peak_gflops() -> float:
    """The best that a large float32 matrix product reaches, in JAX or NumPy."""
    matrix = np.ones((2048, 2048), np.float32)
    on_device, product = jax.device_put(matrix), jax.jit(lambda square: square @ square)
    best = min(timed(work) for work in [lambda: product(on_device)] * 6 + [lambda: matrix @ matrix] * 6)
    return 2 * 2048**3 / best / 1e9


def random_batch(model: Network, signals: Signals, size: int) -> Batch:
    rng = np.random.default_rng(0)
    batch = jax.tree.map(lambda zeros: rng.standard_normal(zeros.shape, np.float32), model.example(signals, size))
    mixture = None if batch.sources is None else batch.sources.sum(axis=2)
    return batch._replace(subject=rng.integers(signals.subjects, size=size, dtype=np.int32), mixture=mixture)
