import importlib.util
import os
import threading

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from jaxaad import _machine


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize(
    ("memberships", "files", "cores"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("0::/job", {"job/cpu.max": "max 100000"}, 6),
        ("0::/job", {"job/cpu.max": "6400000 100000"}, 6),
        ("0::/not/mounted", {"cpu.max": "20000 100000"}, 1),
        ("2:cpu,cpuacct:/a", {"cpu/a/cpu.cfs_quota_us": "200000", "cpu/a/cpu.cfs_period_us": "100000"}, 2),
        ("2:cpu,cpuacct:/a", {"cpu/a/cpu.cfs_quota_us": "-1", "cpu/a/cpu.cfs_period_us": "100000"}, 6),
    ],
)
def test_the_cores_are_those_of_the_affinity_and_the_quota(memberships, files, cores, tmp_path, monkeypatch):
    # A copy, since the tests' own module is fixed at two cores.
    machine = importlib.util.module_from_spec(_machine.__spec__)
    _machine.__spec__.loader.exec_module(machine)
    for name, text in (files | {"memberships": memberships, "memory.max": "5000"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    machine._MEMBERSHIPS, machine._GROUPS = tmp_path / "memberships", tmp_path
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(6)), raising=False)
    assert machine.cores() == cores
    assert (machine.total_bytes() == 5000) == memberships.startswith("0::")


def test_blas_gets_its_threads_back_when_the_last_of_two_overlapping_users_leaves():
    first, second = _machine.one_blas_thread(), _machine.one_blas_thread()
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert blas_threads() == {1}
        second.__exit__(None, None, None)
        assert blas_threads() == before


def test_work_keeps_its_order_runs_side_by_side_and_takes_turns_if_memory_is_short():
    both = threading.Barrier(2, timeout=60)
    assert _machine.in_threads(lambda item: (both.wait(), item)[1], [3, 1, 4, 5]) == [3, 1, 4, 5]
    assert set(_machine.in_threads(lambda _: threading.get_ident(), [0, 1], bytes_each=1e18)) == {threading.get_ident()}
    with pytest.raises(ZeroDivisionError):
        _machine.in_threads(lambda item: 1 / item, [1, 0, 2])
