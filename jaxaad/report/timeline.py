"""The figure of an attention tracker."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes

from jaxaad.report import style


def attention_timeline(tracking: pd.DataFrame, ax: Axes | None = None, *, names: Sequence[str] = ()) -> Axes:
    """Each talker's probability over time, from the table of `Decoder.track`."""
    ax = style.axes(ax, "Time (s)", "Probability of being attended")
    for n, column in enumerate(tracking.filter(regex=r"^p_\d+$")):
        label = f"Talker {n + 1}" + (f": {style.plain(names[n])}" if names else "")
        ax.plot(tracking["time_s"], tracking[column], label=label, markevery=0.1, markersize=4, **style.nth_look(n))
    ax.set(ylim=(-0.02, 1.02))
    return style.legend(ax)
