"""Choosing between a layer's form for CPUs and its form for accelerators. The two compute the same function."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax
from jaxtyping import Array

_only_platform: ContextVar[str | None] = ContextVar("only_platform", default=None)


def by_platform(*arguments: Any, cpu: Callable[..., Array], accelerator: Callable[..., Array]) -> Array:
    """The choice is made when the program is lowered, so an export made on any machine gives each platform its form."""
    if _only_platform.get():
        return (cpu if only_for_cpu() else accelerator)(*arguments)
    return jax.lax.platform_dependent(*arguments, cpu=cpu, default=accelerator)


def only_for_cpu() -> bool:
    """Whether the program that is being traced is known to run on a CPU and nowhere else."""
    return _only_platform.get() == "cpu"


@contextmanager
def tracing_for(platform: str) -> Iterator[None]:
    """Trace one form only. That is quicker, and the memory that a gradient keeps can then be counted from shapes."""
    token = _only_platform.set(platform)
    try:
        yield
    finally:
        _only_platform.reset(token)


@contextmanager
def tracing_for_this_platform() -> Iterator[None]:
    """Unless a caller has chosen another."""
    with tracing_for(_only_platform.get() or jax.default_backend()):
        yield
