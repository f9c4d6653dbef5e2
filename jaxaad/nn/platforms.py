"""Choosing between a layer's form for CPUs and its form for accelerators. The two compute the same function."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax
from jaxtyping import Array

_only_here: ContextVar[bool] = ContextVar("only_here", default=False)


def by_platform(*arguments: Any, cpu: Callable[..., Array], accelerator: Callable[..., Array]) -> Array:
    """The choice is made when the program is lowered, so an export made on any machine gives each platform its form."""
    if _only_here.get():
        return (cpu if jax.default_backend() == "cpu" else accelerator)(*arguments)
    return jax.lax.platform_dependent(*arguments, cpu=cpu, default=accelerator)


@contextmanager
def tracing_for_this_platform() -> Iterator[None]:
    """Trace one form only. That is quicker, and the memory that a gradient keeps can then be counted from shapes."""
    token = _only_here.set(True)
    try:
        yield
    finally:
        _only_here.reset(token)
