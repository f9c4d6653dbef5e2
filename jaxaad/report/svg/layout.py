"""Where the parts of a figure go on its page."""

import math
from typing import NamedTuple

import numpy as np

from jaxaad.report.svg import elements
from jaxaad.report.svg.axes import ColourScale, SvgAxes
from jaxaad.report.svg.elements import Look, Points, rectangle, text, text_width
from jaxaad.report.svg.scale import Scale

_POINTS_PER_INCH = 72
_PAD, _TICK, _LINE, _KEY_LINE, _KEY, _BAR = 5, 3.5, 13, 11.5, 16, 9
_AXIS = Look("black", lw=0.8)


class _Box(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    def place(self, ax: SvgAxes, points: Points) -> Points:
        across, up = ax.x.shares(points[:, 0]), ax.y.shares(points[:, 1])
        return np.c_[self.left + across * (self.right - self.left), self.bottom + up * (self.top - self.bottom)]


def render(ax: SvgAxes, size_inches: tuple[float, float], footnote: str = "") -> str:
    """The page grows downwards if its legend needs that."""
    width, height = (_POINTS_PER_INCH * inches for inches in size_inches)
    beside = ax.legend_place not in (None, "best")
    height = max(height, beside * (len(ax.keys) + 4) * _KEY_LINE)
    box = _box(ax, width - beside * (_legend_width(ax) + _PAD), height - _KEY_LINE * bool(footnote))
    marks = sorted(ax.marks, key=lambda mark: mark.zorder)
    placed = [box.place(ax, mark.points) for mark in marks]
    content = [mark.draw(points) for mark, points in zip(marks, placed, strict=True)]
    for value, look in ax.rules:
        y = box.bottom + ax.y.shares(value) * (box.top - box.bottom)
        content.append(elements.line(np.array([(box.left, y), (box.right, y)]), look))
    if ax.has_axes:
        content += _x_axis(ax.x, box) + _y_axis(ax.y, box.left, box, side=-1)
    if ax.colour_bar:
        content += _colour_bar(ax.colour_bar, box)
    if ax.legend_place:
        content += _legend(ax, *((box.right + 2 * _PAD, box.top) if beside else _emptiest_corner(ax, box, placed)))
    content += [text((box.left + box.right) / 2, box.top - _LINE, ax.title)] * bool(ax.title)
    content += [text(width - _PAD, height - _PAD, footnote, "x-small", "end")] * bool(footnote)
    return elements.document(width, height, content)


def _box(ax: SvgAxes, width: float, height: float) -> _Box:
    """What the labels leave for the data."""
    top, left, right, bottom = 3 * _PAD + _LINE * bool(ax.title), 2.0 * _PAD, width - 2 * _PAD, height - _PAD
    if ax.has_axes:
        bottom -= _x_ticks_depth(ax.x) + _LINE * bool(ax.x.label)
        left = _PAD + _y_ticks_width(ax.y, bottom - top) + _LINE
    if ax.x.rotation and ax.x.fixed_ticks:
        # The first slanted label reaches to the left of its tick.
        left = max(left, text_width(next(iter(ax.x.fixed_ticks.values()))) * math.cos(math.radians(ax.x.rotation)))
    if ax.colour_bar:
        right -= _PAD + _BAR + _y_ticks_width(Scale(limits=ax.colour_bar.limits), bottom - top) + _LINE
    spare = max(right - left - (bottom - top), 0) / 2 if ax.is_square else 0
    return _Box(left + spare, top, right - spare, bottom)


def _y_ticks(scale: Scale, height: float) -> dict[float, str]:
    return scale.ticks(min(int(height / 18), 9))


def _y_ticks_width(scale: Scale, height: float) -> float:
    return _TICK + _PAD + max(map(text_width, _y_ticks(scale, height).values()), default=0)


def _x_ticks_depth(scale: Scale) -> float:
    widest = max(map(text_width, (scale.fixed_ticks or {}).values()), default=0)
    return _TICK + _LINE + widest * math.sin(math.radians(scale.rotation))


def _x_axis(scale: Scale, box: _Box) -> list[str]:
    content = [elements.line(np.array([(box.left, box.bottom), (box.right, box.bottom)]), _AXIS)]
    for value, label in scale.ticks(min(int((box.right - box.left) / 32), 9)).items():
        x = box.left + float(scale.shares(value)) * (box.right - box.left)
        content.append(elements.line(np.array([(x, box.bottom), (x, box.bottom + _TICK)]), _AXIS))
        anchor = "end" if scale.rotation else "middle"
        content.append(text(x, box.bottom + _TICK + _LINE / 2, label, anchor=anchor, rotation=scale.rotation))
    return [*content, text((box.left + box.right) / 2, box.bottom + _x_ticks_depth(scale) + _LINE / 2, scale.label)]


def _y_axis(scale: Scale, x: float, box: _Box, side: int) -> list[str]:
    """Its labels are on the left for a `side` of -1, and on the right for 1."""
    height, content = box.bottom - box.top, [elements.line(np.array([(x, box.top), (x, box.bottom)]), _AXIS)]
    for value, label in _y_ticks(scale, height).items():
        y = box.bottom - float(scale.shares(value)) * height
        content.append(elements.line(np.array([(x, y), (x + side * _TICK, y)]), _AXIS))
        content.append(text(x + side * 2 * _TICK, y, label, anchor="end" if side < 0 else "start"))
    label_x = x + side * (_y_ticks_width(scale, height) + _LINE / 2)
    return [*content, text(label_x, box.top + height / 2, scale.label, rotation=90)]


def _colour_bar(colours: ColourScale, box: _Box) -> list[str]:
    left = box.right + 2 * _PAD
    corners, ramp = rectangle(left, box.top, left + _BAR, box.bottom), np.linspace(0, 1, 128)[:, None]
    axis = _y_axis(Scale(colours.label, limits=colours.limits), left + _BAR, box, side=1)
    return [elements.image(corners, ramp, colours.colour_map), *axis]


def _legend_width(ax: SvgAxes) -> float:
    return _KEY + _PAD + max((text_width(label, "small") for label, _ in ax.keys), default=0)


def _emptiest_corner(ax: SvgAxes, box: _Box, placed: list[Points]) -> tuple[float, float]:
    size, points = np.array([_legend_width(ax), len(ax.keys) * _KEY_LINE]), np.concatenate(placed)
    corners = [(x, y) for y in (box.top, box.bottom - size[1]) for x in (box.right - size[0], box.left + _PAD)]
    return min(corners, key=lambda corner: np.all((points >= corner) & (points <= corner + size), axis=1).sum())


def _legend(ax: SvgAxes, left: float, top: float) -> list[str]:
    content = []
    for row, (label, look) in enumerate(ax.keys):
        y = top + (row + 0.5) * _KEY_LINE
        if isinstance(look, str):
            content.append(elements.polygon(rectangle(left, y - 3, left + _KEY, y + 3), look))
        else:
            content.append(elements.line(np.array([(left, y), (left + _KEY, y)]), look._replace(marker="")))
            content.append(elements.line(np.array([(left + _KEY / 2, y)]), look))
        content.append(text(left + _KEY + _PAD, y, label, "small", "start"))
    return content
