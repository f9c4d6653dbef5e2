"""Tuning the process, which the command line does only where that is its own."""

import atexit
import gc
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from jaxaad._allocator import request_memory_reuse

_is_ours = False


def tune() -> None:
    global _is_ours
    _is_ours = True
    request_memory_reuse()
    # On Windows, output to a file or a pipe is in a code page, which may lack a letter of a name.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Importing and tracing make millions of lasting objects. Searching them for cycles adds seconds to a command.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)


@contextmanager
def importing() -> Iterator[None]:
    """What is made inside lasts as long as the process, and so is never searched for cycles."""
    if not _is_ours:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
