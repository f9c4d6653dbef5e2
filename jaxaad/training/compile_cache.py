"""Compiled code on disk, so that a second run starts at once."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from jaxaad._cache import COMPILED, cache_folder, trimmed_afterwards
from jaxaad._files import existing_ancestor


@contextmanager
def caching_compiled_code() -> Iterator[None]:
    """JAX's persistent cache is on inside the block, and after it jaxaad's whole cache is held to its limit."""
    with trimmed_afterwards(), _in_our_folder():
        yield


@contextmanager
def _in_our_folder() -> Iterator[None]:
    """If the user has chosen a folder, nothing changes."""
    if jax.config.values["jax_compilation_cache_dir"] or not os.access(existing_ancestor(cache_folder()), os.W_OK):
        yield
        return
    options = {
        "jax_compilation_cache_dir": str(cache_folder() / COMPILED),
        "jax_persistent_cache_min_compile_time_secs": 0.05,
    }
    before = {name: jax.config.values[name] for name in options}
    _configure(options)
    try:
        yield
    finally:
        _configure(before)


def _configure(options: dict[str, object]) -> None:
    for name, value in options.items():
        jax.config.update(name, value)
    # JAX otherwise goes on with the folder that it found at its first compilation.
    reset_cache()
