import gc
import os
import socket
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

from jaxaad import _machine
from jaxaad.training.compile_cache import caching_compiled_code

# Catches a (time,) envelope that broadcasts against (time, 1).
jax.config.update("jax_numpy_rank_promotion", "raise")
# Tests are tiny, so tracing and compiling are where their time goes, also in the processes that they start.
jax.config.update("jax_disable_most_optimizations", True)
os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
# XLA's older code generator takes under half the time. The tests of installed copies use the default one.
older_generator = " --xla_cpu_use_fusion_emitters=false" * (jax.__version_info__ < (0, 11))
os.environ.setdefault("XLA_FLAGS", f"--xla_cpu_parallel_codegen_split_count=1{older_generator}")
gc.set_threshold(100_000)

# Workers keep to their own cores, since threads that wait for a busy core cost a tenth of the time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
if "PYTEST_XDIST_WORKER" in os.environ and hasattr(os, "sched_setaffinity"):
    worker, workers = int(os.environ["PYTEST_XDIST_WORKER"][2:]), int(os.environ["PYTEST_XDIST_WORKER_COUNT"])
    allowed = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, allowed[worker::workers] or allowed)
# The library's own threads are tested all the same.
_machine.cores = lambda: 2

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Files with slow tests go first, so that the workers end together."""
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: item.path not in slow)


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("JAXAAD_TEST_DATA"):
        pytest.skip("JAXAAD_TEST_DATA is unset, so there are no real recordings to test on")
    return Path(os.environ["JAXAAD_TEST_DATA"])


@pytest.fixture(scope="session")
def dtu_single(real_data):
    import jaxaad

    return jaxaad.load(real_data / "dtu-single")


@pytest.fixture
def own_registries(monkeypatch):
    """What the test registers is forgotten after it."""
    from jaxaad.losses import LOSSES
    from jaxaad.models.registry import _MODELS

    for registry in (LOSSES, _MODELS):
        monkeypatch.setattr(registry, "_entries", dict(registry._entries))


@pytest.fixture(scope="session", autouse=True)
def own_folders(tmp_path_factory):
    """Tests leave the user's cache and data sets alone."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAXAAD_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("TFDS_DATA_DIR", str(tmp_path_factory.mktemp("tfds")))
        patch.delenv("JAXAAD_MEMORY_GB", raising=False)
        # Tests share compiled code, and keep freed memory as the command line does.
        patch.setenv("JAXAAD_KEEP_MEMORY", "1")
        with caching_compiled_code():
            yield


@pytest.fixture(scope="session", autouse=True)
def loopback_only():
    """A test that would download something fails before it has even looked the host up."""
    look_up = socket.getaddrinfo

    def guarded(host, *arguments, **keywords):
        assert host in (None, "localhost", "127.0.0.1", "::1"), f"a test tried to reach {host}"
        return look_up(host, *arguments, **keywords)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket, "getaddrinfo", guarded)
        yield
