"""What a file's annotations say of its timeline: cuts, bad stretches, and plain events."""

import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from jaxaad.io.recording import LOST, BadSpan, Cut
from jaxaad.io.triggers import Event

_EEGLAB_BOUNDARY = re.compile(r"boundary|-99(\.0)?")
_LOST_SAMPLES = re.compile(r"lost ?samples:? *(\d+)")
# The others do not say how much is missing. ANT and BrainVision mark an amplifier that dropped out.
_CUT = re.compile(r"(bad|edge)[ _]boundary|new segment.*|buffer overflow|amplifier disconnected|bad_disconnection")
_BAD = re.compile(r"(bad|arti?[ei]?fact|reject|impedance).*")
_BAD_INSTANT = re.compile(r"bad([\W_].*)?")


class Annotation(NamedTuple):
    """In ticks, which need not be whole. A length that is not known is NaN."""

    start: float
    length: float
    text: str
    channels: tuple[str, ...] = ()


def timeline_fields(annotations: Iterable[Annotation]) -> dict[str, Any]:
    """The keywords of a `Recording`. Every annotation is also an event, so that any can serve as a trigger."""
    events, cuts, bad_spans = [], [], []
    for annotation in annotations:
        if not math.isfinite(annotation.start):
            continue
        events.append(Event(round(annotation.start), annotation.text))
        # BrainVision puts a marker's type before its text, and MNE exports its annotations as comments.
        label = re.sub("^comment/", "", annotation.text.strip().lower())
        if cut := _cut(annotation, label):
            cuts.append(cut)
        if label.endswith("boundary"):
            continue
        if _BAD_INSTANT.fullmatch(label) or (_BAD.fullmatch(label) and annotation.length > 1.5):
            bad_spans.append(_bad_span(annotation, label))
    return {"annotations": events, "cuts": cuts, "bad_spans": bad_spans}


def is_eeglab_boundary(text: str) -> bool:
    return bool(_EEGLAB_BOUNDARY.fullmatch(text.strip().lower()))


def _cut(annotation: Annotation, label: str) -> Cut | None:
    row = _next_row(annotation.start)
    if is_eeglab_boundary(label):
        # Importers give a pause of unknown length no duration, or the one sample that any marker has.
        return Cut(row, round(annotation.length) if annotation.length > 1.001 else None, "EEGLAB's boundary")
    if lost := _LOST_SAMPLES.search(label):
        return Cut(row, int(lost[1]), LOST)
    if label.startswith("dc correction"):
        return Cut(row, 0, "a DC correction")
    return Cut(row, None, annotation.text.strip("/ ")) if _CUT.fullmatch(label) else None


def _bad_span(annotation: Annotation, label: str) -> BadSpan:
    start = _next_row(annotation.start)
    stop = max(_next_row(annotation.start + annotation.length) if annotation.length > 0 else 0, start + 1)
    text = re.sub("^comment/", "", annotation.text, flags=re.IGNORECASE).strip("/ ")
    return BadSpan(start, stop, f"marked {text}", annotation.channels, is_filler=label == "bad_acq_skip")


def _next_row(tick: float) -> int:
    """A mark half way between two rows belongs to the later one."""
    return math.floor(tick + 0.75)
