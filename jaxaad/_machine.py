"""The cores and memory that this process may use. A container or Slurm may allow far less than the machine has."""

import math
import os
from pathlib import Path

import psutil


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def total_bytes() -> float:
    return min(psutil.virtual_memory().total, _group_limit())


def available_bytes() -> float:
    return min(psutil.virtual_memory().available, _group_limit() - psutil.Process().memory_info().rss)


def _group_limit() -> float:
    """The lowest limit among this process's control groups and those above them, in either version's layout."""
    limits = []
    try:
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, kinds, place = line.split(":", 2)
            innermost = Path("/sys/fs/cgroup", "memory" if kinds else "", place.lstrip("/"))
            files = [
                group / ("memory.limit_in_bytes" if kinds else "memory.max")
                for group in (innermost, *innermost.parents)
            ]
            limits += [file.read_text() for file in files if kinds in ("", "memory") and file.exists()]
    except OSError:
        return math.inf
    return min((int(limit) for limit in limits if limit.strip().isdigit()), default=math.inf)
