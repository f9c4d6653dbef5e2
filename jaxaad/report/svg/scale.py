"""One axis of a figure: its range and its ticks."""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

_MARGIN = 0.05


@dataclass
class Scale:
    """A limit that is None follows the data. A logarithmic axis needs `fixed_ticks`."""

    label: str = ""
    logarithmic: bool = False
    integer: bool = False
    limits: tuple[float | None, float | None] = (None, None)
    fixed_ticks: dict[float, str] | None = None
    rotation: float = 0
    lowest: float = math.inf
    highest: float = -math.inf

    def include(self, values: ArrayLike) -> None:
        finite = np.asarray(values, float)[np.isfinite(values)]
        self.lowest, self.highest = finite.min(initial=self.lowest), finite.max(initial=self.highest)

    def range(self) -> tuple[float, float]:
        low, high = (self.lowest, self.highest) if self.lowest <= self.highest else (0.0, 0.0)
        margin = _MARGIN * ((high - low) or abs(high) or 1)
        first, last = self.limits
        return low - margin if first is None else first, high + margin if last is None else last

    def shares(self, values: ArrayLike) -> Float[np.ndarray, "*values"]:
        """From 0 at the first limit to 1 at the last."""
        warp = np.log if self.logarithmic else np.positive
        first, last = warp(self.range())
        return (warp(np.asarray(values, float)) - first) / ((last - first) or 1)

    def ticks(self, most: int) -> dict[float, str]:
        """Round numbers within the range, with their labels."""
        if self.fixed_ticks is not None:
            return self.fixed_ticks
        low, high = sorted(self.range())
        least = max(((high - low) or 1) / max(most, 2), 1 if self.integer else 0)
        power = math.floor(math.log10(least))
        factor = next(factor for factor in (1, 2, 5, 10) if factor * 10.0**power >= least)
        step, decimals = factor * 10.0**power, max(-power - (factor == 10), 0)
        pattern = f"{{:.{decimals}f}}" if -5 < power < 5 else "{:.6g}"
        values = step * np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        return {value: pattern.format(value).replace("-", "\u2212") for value in values.tolist()}
