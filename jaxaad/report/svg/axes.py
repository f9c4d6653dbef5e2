"""The part of Matplotlib's `Axes` that the report's figures use, so that one function draws a figure on either."""

from collections.abc import Callable, Iterable, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxaad.report.svg import elements
from jaxaad.report.svg.elements import Look, Points
from jaxaad.report.svg.scale import Scale

_AREAS, _LINES, _TEXT = 1, 2, 3


class Mark(NamedTuple):
    """`points` are in the data's units. `draw` gets them on the page, and returns SVG."""

    zorder: float
    points: Points
    draw: Callable[[Points], str]


class ColourScale(NamedTuple):
    colour_map: str
    limits: tuple[float, float]
    label: str = ""


class SvgAxes:
    """It records what is drawn, for `layout.render`. The methods take what Matplotlib's take, or refuse it."""

    def __init__(self) -> None:
        self.x, self.y, self.title = Scale(), Scale(), ""
        self.marks: list[Mark] = []
        self.rules: list[tuple[float, Look]] = []
        self.keys: list[tuple[str, Look | str]] = []
        """The legend's labels, each with a line's look or an area's colour."""
        self.legend_place: str | None = None
        self.colour_bar: ColourScale | None = None
        self.has_axes, self.is_square = True, False
        self.figure = SimpleNamespace(colorbar=self._add_colour_bar)

    def plot(self, x: ArrayLike, y: ArrayLike, *, label: str = "", zorder: float = _LINES, **look: Any) -> None:
        """Each column of `y` is a line. Nothing is clipped, so `clip_on` changes nothing."""
        look.pop("clip_on", None)
        style, x, y = Look(**look), np.atleast_1d(np.asarray(x, float)), np.atleast_1d(np.asarray(y, float))
        for column in y.T if y.ndim > 1 else [y]:
            self._add(zorder, np.c_[x, column], lambda points: elements.line(points, style))
        self.keys += [(label, style)] * bool(label)

    def vlines(self, x: ArrayLike, ymin: ArrayLike, ymax: ArrayLike, *, color: str, lw: float) -> None:
        x, ymin, ymax, gaps = np.broadcast_arrays(x, ymin, ymax, np.nan)
        self.plot(np.c_[x, x, gaps].ravel(), np.c_[ymin, ymax, gaps].ravel(), color=color, lw=lw)

    def axhline(self, y: float, **look: Any) -> None:
        self.y.include([y])
        self.rules.append((y, Look(**look)))

    def fill(self, x: ArrayLike, y: ArrayLike, *, color: str, lw: float, alpha: float = 1, label: str = "") -> None:
        assert lw == 0, "Areas have no outline."
        self._add(_AREAS, np.c_[x, y], lambda points: elements.polygon(points, color, alpha))
        self.keys += [(label, color)] * bool(label)

    def broken_barh(
        self, xranges: Iterable[tuple[float, float]], yrange: tuple[float, float], *, label: str = "", **look: Any
    ) -> None:
        for left, width in xranges:
            self.fill(*elements.rectangle(left, yrange[0], left + width, sum(yrange)).T, **look)
        self.keys += [(label, look["color"])] * bool(label)

    def bar(self, x: Iterable[float], height: Iterable[float], *, color: str) -> None:
        for middle, top in zip(x, height, strict=True):
            self.broken_barh([(middle - 0.4, 0.8)], (0, top), color=color, lw=0)

    def text(self, x: float, y: float, s: str, *, size: str, va: str) -> None:
        rise = {"bottom": 0.6, "center": 0}[va] * elements.FONT_SIZES[size]
        self._add(_TEXT, np.array([[x, y]]), lambda at: elements.text(at[0, 0], at[0, 1] - rise, s, size, "start"))

    def imshow(
        self, values: np.ndarray, cmap: str, *, extent: Sequence[float], vmin: float, vmax: float, **how: str
    ) -> ColourScale:
        assert how["origin"] == "lower"
        (left, right, bottom, top), shares = extent, (values - vmin) / (vmax - vmin)
        self._add(0, elements.rectangle(left, top, right, bottom), lambda at: elements.image(at, shares, cmap))
        self.x.limits, self.y.limits, self.is_square = (left, right), (bottom, top), how["aspect"] == "equal"
        return ColourScale(cmap, (vmin, vmax))

    def legend(self, *, loc: str = "best", **_: Any) -> None:
        """Any place but the best one is to the right of the axes."""
        self.legend_place = loc

    def set(self, **settings: Any) -> None:
        for name, value in settings.items():
            scale = getattr(self, name[0])
            attribute = {"label": "label", "lim": "limits", "scale": "logarithmic"}[name[1:]]
            setattr(scale, attribute, value == "log" if attribute == "logarithmic" else value)

    def get_ylim(self) -> tuple[float, float]:
        return self.y.range()

    def set_title(self, label: str, *, size: str) -> None:
        assert size == "medium"
        self.title = label

    def set_xticks(self, ticks: Iterable[float], labels: Iterable[str], *, rotation: float = 0, **_: str) -> None:
        self.x.fixed_ticks, self.x.rotation = dict(zip(ticks, labels, strict=True)), rotation

    def set_yticks(self, ticks: Iterable[float], labels: Iterable[str]) -> None:
        self.y.fixed_ticks = dict(zip(ticks, labels, strict=True))

    def locator_params(self, axis: str, *, integer: bool, **_: int) -> None:
        getattr(self, axis).integer = integer

    def minorticks_off(self) -> None:
        """There are none."""

    def set_axis_off(self) -> None:
        self.has_axes = False

    def _add_colour_bar(self, image: ColourScale, *, label: str, **_: Any) -> None:
        self.colour_bar = image._replace(label=label)

    def _add(self, zorder: float, points: Points, draw: Callable[[Points], str]) -> None:
        self.x.include(points[:, 0])
        self.y.include(points[:, 1])
        self.marks.append(Mark(zorder, points, draw))
