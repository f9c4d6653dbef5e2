"""Band-passed EEG has covariances that float32 cannot invert, and accelerators multiply in less by default."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import jax
import jax.experimental
import jax.numpy as jnp

einsum = partial(jnp.einsum, precision="highest")
# Colab's JAX still has it among the experimental names.
enable_x64 = getattr(jax if hasattr(jax, "enable_x64") else jax.experimental, "enable_x64")  # noqa: B009


@contextmanager
def in_float64() -> Iterator[None]:
    """A TPU has no float64, so its host does the work."""
    device = jax.local_devices(backend="cpu")[0] if jax.default_backend() == "tpu" else None
    with enable_x64(), jax.default_device(device):
        yield
