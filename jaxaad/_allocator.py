"""Keeping freed memory while a network runs on a CPU.

XLA frees a step's scratch buffer after each step. glibc returns so large a block to the system, and the next step
faults every page in again, which can take as long as the arithmetic. glibc cannot say what its settings were, so they
cannot be put back, and are changed only on request: by the command line, or with `JAXAAD_KEEP_MEMORY=1`.
"""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

# The parameters of mallopt(3), and the values that glibc's own adjustment ends at.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -3, -4, -8
_USUAL = {_MMAP_MAX: 65_536, _MMAP_THRESHOLD: 32 * 2**20, _TRIM_THRESHOLD: 64 * 2**20}

_requested = False


def request_memory_reuse() -> None:
    """For a process that is jaxaad's own. Call it early: threads and pandas make further arenas, which then stay."""
    global _requested
    _requested = True
    if libc := _libc_to_tune():
        # Only the main arena keeps blocks over 64 MB.
        libc.mallopt(_ARENA_MAX, 1)


@contextmanager
def reusing_freed_memory() -> Iterator[None]:
    libc = _libc_to_tune()
    if libc is None:
        yield
        return
    libc.mallopt(_MMAP_MAX, 0)
    libc.mallopt(_TRIM_THRESHOLD, -1)
    try:
        yield
    finally:
        for parameter, value in _USUAL.items():
            libc.mallopt(parameter, value)
        libc.malloc_trim(0)


def _libc_to_tune() -> ctypes.CDLL | None:
    setting = os.environ.get("JAXAAD_KEEP_MEMORY")
    wanted = setting == "1" or (_requested and setting != "0")
    # Elsewhere libc_ver would search Python's own program file, which the Microsoft Store's does not let anyone read.
    return ctypes.CDLL(None) if wanted and platform.system() == "Linux" and platform.libc_ver()[0] == "glibc" else None
