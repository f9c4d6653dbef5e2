"""What all figures share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxaad._errors import InputError, suggest
from jaxaad.evaluation.metric_names import SI_SDRI, Metric, R
from jaxaad.results.results import Results
from jaxaad.results.systems import System, main_metric, ranked

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette without its yellow. Markers and dashes tell models apart where colours repeat or fail.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
GREY, LIGHT_GREY = "#555555", "#DDDDDD"
_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
_MARKERS = "os^DvP*X<>ph"
_DASHES = ("-", "--", "-.", ":")
_LONGEST_LABEL = 36

SIZE = (7.5, 3.6)


class NothingToShow(InputError):
    """The results lack what a figure needs. The report leaves such a figure out."""


def axes(ax: Axes | None, x: str = "", y: str = "") -> Axes:
    if ax is None:
        from matplotlib import pyplot  # Only here, since importing it chooses a window system.

        ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    if hasattr(ax, "spines"):  # The report's own axes have none at the top or the right.
        ax.spines[["top", "right"]].set_visible(False)
    ax.set(xlabel=x, ylabel=y)
    return ax


def plain(label: object) -> str:
    """A user's label, which Matplotlib must take neither for mathematics nor, by a first underscore, for hidden."""
    text = " ".join(str(label).split())
    text = text if len(text) <= _LONGEST_LABEL else f"{text[:14]}…{text[15 - _LONGEST_LABEL :]}"
    return " " * text.startswith("_") + text.replace("$", r"\$")


def look(results: Results, system: System, **changes: Any) -> dict[str, Any]:
    """A model looks the same in every figure."""
    return nth_look(results._systems.index(system)) | changes


def nth_look(n: int) -> dict[str, Any]:
    dashes = _DASHES[n // len(_COLOURS) % len(_DASHES)]
    return {"color": _COLOURS[n % len(_COLOURS)], "marker": _MARKERS[n % len(_MARKERS)], "linestyle": dashes}


def legend(ax: Axes) -> Axes:
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
    return ax


def error_bars(ax: Axes, mean: pd.Series, error: pd.Series, colour: str) -> None:
    ax.vlines(mean.index, mean - error, mean + error, color=colour, lw=0.8)


def name_ticks(ax: Axes, labels: Sequence[object]) -> None:
    texts = list(map(plain, labels))
    crowded = len(texts) * max(map(len, texts)) > 60
    slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    ax.set_xticks(range(len(texts)), texts, **slant)
    ax.set(xlim=(-0.6, len(texts) - 0.4))


def axis_label(metric: Metric) -> str:
    if metric.window_s is not None:
        return f"Accuracy at {metric.window_s:g} s (%)"
    return {R: "Attended r", SI_SDRI: "SI-SDR improvement (dB)"}[metric]


def in_units(metric: Metric, values: Any) -> Any:
    return values if metric.window_s is None else 100 * values


def having(results: Results, what: str, has: Callable[[System], object]) -> list[System]:
    systems = [system for system in results._systems if has(system)]
    if not systems:
        raise NothingToShow(f"These results have no {what}. The manual's page on statistics says what gives them.")
    return systems


def chosen(results: Results, model: str | None, what: str, has: Callable[[System], object]) -> System:
    systems = having(results, what, has)
    if model is None:
        return [*ranked(systems, main_metric(systems)), *systems][0]
    for system in systems:
        if model in (system.label, system.key[0]):
            return system
    raise NothingToShow(
        f"There is no model {model!r} with {what}. {suggest(model, (system.label for system in systems))}"
    )
