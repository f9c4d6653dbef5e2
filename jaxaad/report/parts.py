"""What a report is made of."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from jaxaad.report import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plot(NamedTuple):
    name: str
    draw: Callable[..., Axes]
    caption: str = ""
    size: tuple[float, float] = style.SIZE
    audio: tuple[np.ndarray, int] | None = None


class Section(NamedTuple):
    """`files` are tables to save as CSV, by name."""

    title: str
    plots: list[Plot]
    text: tuple[str, ...] = ()
    table: pd.DataFrame | None = None
    folded: bool = False
    files: Mapping[str, pd.DataFrame] = MappingProxyType({})
