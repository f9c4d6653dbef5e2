"""The figure of an attention tracker."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from jaxaad.report import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def attention_timeline(tracking: pd.DataFrame, ax: Axes | None = None, *, names: Sequence[str] = ()) -> Axes:
    """Draw each talker's probability of being attended over time.

    Args:
        tracking: The table that `Decoder.track` returns, with the columns `time_s`, `p_1`, `p_2` and so on.
        ax: The axes to draw on. By default, those of a new figure.
        names: A name for each talker, for the legend.

    Returns:
        The Matplotlib axes.

    Example:
        >>> tracking = pd.DataFrame({"time_s": [0.5, 1.0], "p_1": [0.6, 0.9], "p_2": [0.4, 0.1]})
        >>> len(attention_timeline(tracking, names=["left", "right"]).lines)
        2
    """
    ax = style.axes(ax, "Time (s)", "Probability of being attended")
    for n, column in enumerate(tracking.filter(regex=r"^p_\d+$")):
        label = f"Talker {n + 1}" + (f": {style.plain(names[n])}" if names else "")
        ax.plot(tracking["time_s"], tracking[column], label=label, markevery=0.1, ms=4, **style.nth_look(n))
    ax.set(ylim=(-0.02, 1.02))
    return style.legend(ax)
