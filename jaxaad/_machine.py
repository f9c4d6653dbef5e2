"""The cores and memory that this process may use. A container or Slurm may allow far less than the machine has."""

import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import TypeVar

import psutil
from threadpoolctl import ThreadpoolController  # type: ignore[import-untyped, unused-ignore]

_MEMBERSHIPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# More would only wait for Python's global lock.
_MOST_THREADS = 8

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_blas_lock, _blas_limit, _blas_users = threading.Lock(), ExitStack(), 0


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limits = _group_limits("cpu", ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    return min([allowed, *(math.ceil(quota / period) for quota, period in limits)])


def total_bytes() -> float:
    return min(psutil.virtual_memory().total, _memory_limit())


def available_bytes() -> float:
    return min(psutil.virtual_memory().available, _memory_limit() - psutil.Process().memory_info().rss)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS's threads spin while they wait for each other, which on a busy machine takes most of the time.

    The limit holds for the whole process, so the last thread to leave puts back what the first one found.
    """
    global _blas_users
    with _blas_lock:
        if not _blas_users:
            _blas_limit.enter_context(_blas_libraries().limit(limits=1))
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if not _blas_users:
                _blas_limit.close()


def in_threads(
    work: Callable[[_Item], _Result],
    items: Sequence[_Item],
    report: Callable[[float], None] = lambda _: None,
    *,
    bytes_each: float = 0,
) -> list[_Result]:
    """`work` on each item, with a thread for each core, or for as many items as fit in half the free memory."""
    room = available_bytes() / 2 / bytes_each if bytes_each else math.inf
    count, results = int(min(len(items), cores(), _MOST_THREADS, room)), []
    with one_blas_thread(), ThreadPoolExecutor(max(count, 1)) as threads:
        try:
            for result in (threads.map if count > 1 else map)(work, items):
                results.append(result)
                report(len(results) / len(items))
        finally:
            threads.shutdown(cancel_futures=True)
    return results


@cache
def _blas_libraries() -> ThreadpoolController:
    # SciPy brings a BLAS of its own, which JAX uses too. Only one that is loaded can be found.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController().select(user_api="blas")


def _memory_limit() -> float:
    return min(_group_limits("memory", ["memory.max"], ["memory.limit_in_bytes"]), default=[math.inf])[0]


def _group_limits(controller: str, files: list[str], files_of_version_1: list[str]) -> list[list[int]]:
    """The numbers in these files, for each control group of this process, or above it, that sets a limit."""
    found = []
    try:
        for line in _MEMBERSHIPS.read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                innermost = _GROUPS / (controllers and controller) / place.lstrip("/")
                for group in (innermost, *innermost.parents):
                    paths = [group / name for name in (files_of_version_1 if controllers else files)]
                    if all(path.exists() for path in paths):
                        found.append(" ".join(path.read_text() for path in paths).split())
    except OSError:
        return []
    return [[int(word) for word in words] for words in found if words and all(map(str.isdigit, words))]
