"""Scaling and averaging linear filters, whose outputs are scaled and averaged with them."""

from typing import TypeVar

import jax
import numpy as np
from jaxtyping import Float

from jaxaad.models.contract import Variables

Tree = TypeVar("Tree")


def blended(first: Tree, second: Tree, share: float) -> Tree:
    """The weighted mean of two trees of arrays, in which `second` has the `share`."""

    def mean(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return ((1 - share) * np.asarray(one) + share * np.asarray(other)).astype(one.dtype)

    result: Tree = jax.tree.map(mean, first, second)
    return result


def amplified(variables: Variables, gains: Float[np.ndarray, " components"]) -> Variables:
    layer = {name: (np.asarray(values) * gains).astype("f4") for name, values in variables["params"]["filter"].items()}
    return variables | {"params": variables["params"] | {"filter": layer}}
