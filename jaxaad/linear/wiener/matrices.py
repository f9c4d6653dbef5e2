"""Functions of many small Hermitian matrices at once."""

import numpy as np
from jaxtyping import Inexact

from jaxaad.linear.solvers.spectra import adjoint

_LARGEST_BLOCK, _HUGE = 9, 1e100

Matrices = Inexact[np.ndarray, "*batch n n"]


def matrix_power(matrices: Matrices, exponent: float, least: float = 1e-12) -> Matrices:
    """The eigenvalues are first raised to `least`."""
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray((vectors * np.maximum(values, least)[..., None, :] ** exponent) @ adjoint(vectors))


def inverses(matrices: Matrices) -> Matrices:
    """Of positive definite matrices, from their Cholesky factors.

    NumPy's own inverse takes twice as long, and SciPy's keeps all other threads waiting.
    """
    roots = np.zeros_like(matrices)
    _invert_factors(matrices, roots)
    return np.asarray(adjoint(roots) @ roots)


def _invert_factors(matrices: Matrices, roots: Matrices) -> None:
    """Writes the inverses of the lower Cholesky factors into `roots`, one half of the rows after the other."""
    size = matrices.shape[-1]
    if size <= _LARGEST_BLOCK:
        # The factor of [[A, I], [I, huge]] has the adjoint of the inverse of A's factor under the latter.
        bordered = np.zeros((*matrices.shape[:-2], 2 * size, 2 * size), np.result_type(matrices, float))
        bordered[..., :size, :size] = matrices
        bordered[..., size:, :] = np.eye(size, 2 * size) + _HUGE * np.eye(size, 2 * size, size)
        roots[...] = adjoint(np.linalg.cholesky(bordered)[..., size:, :size])
        return
    top, bottom = slice(size // 2), slice(size // 2, None)
    _invert_factors(matrices[..., top, top], roots[..., top, top])
    coupling = roots[..., top, top] @ matrices[..., top, bottom]
    below = adjoint(coupling)
    _invert_factors(matrices[..., bottom, bottom] - below @ coupling, roots[..., bottom, bottom])
    roots[..., bottom, top] = roots[..., bottom, bottom] @ -(below @ roots[..., top, top])
