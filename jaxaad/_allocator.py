"""Keeping freed memory while a network runs on a CPU.

XLA frees a step's scratch buffer after each step. glibc returns so large a block to the system, and the next step
faults every page in again, which can take as long as the arithmetic.
"""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

# The parameters of mallopt(3), and the values that glibc's own adjustment ends at.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -3, -4, -8
_USUAL = {_MMAP_MAX: 65_536, _MMAP_THRESHOLD: 32 * 2**20, _TRIM_THRESHOLD: 64 * 2**20}

_wanted = platform.libc_ver()[0] == "glibc" and os.environ.get("JAXAAD_KEEP_MEMORY") != "0"
_libc = ctypes.CDLL(None) if _wanted else None


def share_one_arena() -> None:
    """Only the main arena keeps blocks over 64 MB. Importing pandas can make a second, which then stays in use."""
    if _libc:
        _libc.mallopt(_ARENA_MAX, 1)


@contextmanager
def reusing_freed_memory() -> Iterator[None]:
    if not _libc:
        yield
        return
    _libc.mallopt(_MMAP_MAX, 0)
    _libc.mallopt(_TRIM_THRESHOLD, -1)
    try:
        yield
    finally:
        for parameter, value in _USUAL.items():
            _libc.mallopt(parameter, value)
        _libc.malloc_trim(0)
