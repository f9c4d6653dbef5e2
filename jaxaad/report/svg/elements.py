"""SVG elements. Lengths are in points, and y points down."""

import base64
import html
import re
import struct
import unicodedata
import zlib
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Points = Float[np.ndarray, "points 2"]

FONT_SIZES = {"medium": 9.0, "small": 7.5, "x-small": 6.25}

_DASHES = {"-": (), "--": (3.7, 1.6), "-.": (6.4, 1.6, 1, 1.6), ":": (1, 1.65)}
# Outlines that are two units wide, under Matplotlib's names.
_MARKERS = {
    "o": "M-1 0a1 1 0 1 0 2 0a1 1 0 1 0-2 0z",
    ".": "M-.5 0a.5 .5 0 1 0 1 0a.5 .5 0 1 0-1 0z",
    "s": "M-1-1h2v2h-2z",
    "^": "M0-1L1 1H-1z",
    "v": "M0 1L1-1H-1z",
    "<": "M-1 0L1-1V1z",
    ">": "M1 0L-1-1V1z",
    "D": "M0-1.4L1.4 0 0 1.4-1.4 0z",
    "P": "M-.33-1h.66v.67H1v.66H.33V1h-.66V.33H-1v-.66h.67z",
    "X": "M-.5-1L0-.5 .5-1 1-.5 .5 0 1 .5 .5 1 0 .5-.5 1-1 .5-.5 0-1-.5z",
    "*": "M0-1L.22-.31H.95L.36 .12 .59 .81 0 .38-.59 .81-.36 .12-.95-.31H-.22z",
    "p": "M0-1L.95-.31 .59 .81H-.59L-.95-.31z",
    "h": "M0-1L.87-.5V.5L0 1-.87 .5V-.5z",
    "x": "M-1-1L1 1M-1 1L1-1",
    "+": "M-1 0H1M0-1V1",
    "_": "M-1 0H1",
}
# Evenly spaced colours of Matplotlib's maps.
_COLOUR_MAPS = {
    "RdBu_r": "053061 2166ac 4393c3 92c5de d1e5f0 f7f7f7 fddbc7 f4a582 d6604d b2182b 67001f",
    "magma": "000004 1d1147 51127c 832681 b73779 e75263 fc8961 fec488 fcfdbf",
}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Look(NamedTuple):
    """Of a line and its markers, under Matplotlib's names. `markevery` is a share of the points."""

    color: str
    linestyle: str = "-"
    lw: float = 1.5
    marker: str = ""
    ms: float = 6
    mfc: str | None = None
    mew: float = 1
    alpha: float = 1
    markevery: float = 0


def line(points: Points, look: Look) -> str:
    """A point that is not finite breaks the line."""
    finite, drawn = np.isfinite(points).all(axis=1), ""
    if look.linestyle and finite.sum() > 1:
        runs = np.split(points, np.flatnonzero(~finite))
        path = "".join(f"M{_pairs(run[np.isfinite(run).all(axis=1)])}" for run in runs if len(run) > 1)
        dashes = " ".join(f"{look.lw * length:.2f}" for length in _DASHES[look.linestyle]) or "none"
        drawn += f'<path d="{path}" fill="none" stroke-width="{look.lw:g}" stroke-dasharray="{dashes}"/>'
    if look.marker:
        outline, radius = _MARKERS[look.marker], look.ms / 2
        shown = points[finite][:: max(round(look.markevery * len(points)), 1)].tolist()
        paths = (f'<path transform="translate({x:.2f} {y:.2f})scale({radius:g})" d="{outline}"/>' for x, y in shown)
        drawn += f'<g fill="{look.mfc or look.color}" stroke-width="{look.mew / radius:.3f}">{"".join(paths)}</g>'
    return f'<g stroke="{look.color}" opacity="{look.alpha:.3g}">{drawn}</g>'


def polygon(points: Points, colour: str, alpha: float = 1) -> str:
    return f'<path d="M{_pairs(points[np.isfinite(points).all(axis=1)])}z" fill="{colour}" opacity="{alpha:.3g}"/>'


def rectangle(left: float, top: float, right: float, bottom: float) -> Points:
    return np.array([(left, top), (right, top), (right, bottom), (left, bottom)], float)


def text(x: float, y: float, words: str, size: str = "medium", anchor: str = "middle", rotation: float = 0) -> str:
    """`y` is the middle of its digits, and `rotation` is anticlockwise in degrees."""
    content = html.escape(_NOT_IN_XML.sub("\ufffd", words.replace(r"\$", "$")), quote=False)
    place = f'transform="translate({x:.2f} {y:.2f})rotate({-rotation:g})" y="{0.35 * FONT_SIZES[size]:.2f}"'
    return f'<text {place} font-size="{FONT_SIZES[size]:g}" text-anchor="{anchor}">{content}</text>'


def text_width(words: str, size: str = "medium") -> float:
    """An estimate for DejaVu Sans, which is wider than the fonts that may take its place."""

    def ems(letter: str) -> float:
        if letter in "mwMW%@…" or unicodedata.east_asian_width(letter) in "WF":
            return 1.0
        return 0.38 if letter in " .,:;()/-'fijlrtI" else 0.65 if letter.islower() or letter.isdigit() else 0.78

    return FONT_SIZES[size] * sum(map(ems, words))


def image(corners: Points, shares: Float[np.ndarray, "rows columns"], colour_map: str) -> str:
    """`shares` run from 0 to 1 along the colour map, with the lowest row first. NaN is transparent."""
    colours = np.array([list(bytes.fromhex(colour)) for colour in _COLOUR_MAPS[colour_map].split()])
    places, shares = np.linspace(0, 1, len(colours)), shares[::-1]
    planes = [np.interp(np.nan_to_num(shares), places, plane) for plane in colours.T]
    pixels = np.dstack([*planes, 255 * np.isfinite(shares)]).round().astype(np.uint8)
    (left, top), (width, height) = corners.min(axis=0), np.ptp(corners, axis=0)
    box = f'x="{left:.2f}" y="{top:.2f}" width="{width:.2f}" height="{height:.2f}" preserveAspectRatio="none"'
    return f'<image {box} xlink:href="data:image/png;base64,{base64.b64encode(_png(pixels)).decode()}"/>'


def document(width: float, height: float, content: list[str]) -> str:
    namespaces = 'xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink"'
    size = f'width="{width:g}pt" height="{height:g}pt" viewBox="0 0 {width:g} {height:g}"'
    opening = f'<svg {namespaces} {size} font-family="DejaVu Sans, Arial, sans-serif" stroke-linejoin="round">'
    return "\n".join([opening, polygon(rectangle(0, 0, width, height), "white"), *content, "</svg>\n"])


def _pairs(points: Points) -> str:
    return " ".join(map("{:.2f}".format, points.ravel().tolist()))


def _png(pixels: np.ndarray) -> bytes:
    """Of 8-bit RGBA pixels, with no filter on any row."""
    rows = np.pad(pixels.reshape(len(pixels), -1), [(0, 0), (1, 0)])
    header = struct.pack(">IIBBBBB", pixels.shape[1], pixels.shape[0], 8, 6, 0, 0, 0)
    chunks = [b"IHDR" + header, b"IDAT" + zlib.compress(rows.tobytes()), b"IEND"]
    framed = (struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)
