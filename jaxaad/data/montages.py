"""Where electrodes lie on the head, by their names."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from jaxtyping import Float


@cache
def montage(name: str) -> dict[str, Float[np.ndarray, " 3"]]:
    """A standard layout of MNE's: each electrode's position in metres."""
    from mne.channels import make_standard_montage  # slow to import

    return dict(make_standard_montage(name).get_positions()["ch_pos"])


def positions(names: Sequence[str]) -> Float[np.ndarray, "channels 3"]:
    """From the standard layout that knows most of the names. NaN for a name that it does not know."""
    layouts = [
        {name.casefold(): place for name, place in montage(layout).items()}
        for layout in ("biosemi64", "spherical_1005", "biosemi128", "GSN-HydroCel-129")
    ]
    best = max(layouts, key=lambda layout: sum(name.casefold() in layout for name in names))
    return np.array([best.get(name.casefold(), np.full(3, np.nan)) for name in names])
