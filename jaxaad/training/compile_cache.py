"""Compiled code on disk, so that a second run starts at once."""

import os

import jax

from jaxaad._cache import cache_folder
from jaxaad._files import existing_ancestor


def keep_compiled_code() -> None:
    """Turn JAX's persistent cache on, unless the user has chosen a folder for it."""
    if not jax.config.values["jax_compilation_cache_dir"] and os.access(existing_ancestor(cache_folder()), os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(cache_folder() / "compiled"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
