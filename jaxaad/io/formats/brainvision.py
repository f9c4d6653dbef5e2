"""BrainVision. MNE reads the samples, and the markers are read here, with the dates and channels that it drops."""

import codecs
import re
import tempfile
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from jaxaad._errors import InputError
from jaxaad._files import unicode_encoding
from jaxaad.io.formats.annotations import Annotation
from jaxaad.io.formats.mne_files import from_raw
from jaxaad.io.formats.paths import existing
from jaxaad.io.recording import EPOCH_EDGE, Recording

_NEEDED_SECTIONS = ("Common Infos", "Binary Infos", "ASCII Infos", "Channel Infos", "Coordinates")
# Dates come from the computer's clock, which drifts from the amplifier's by some 30 ms in this time.
_LONGEST_DATED_SEGMENT_S = 600
_DATE_JITTER_S = 0.02


class _Marker(NamedTuple):
    kind: str
    text: str
    row: int
    length: int
    channel: int
    date: datetime | None


def read_brainvision(path: Path) -> Recording:
    import mne

    sections = _sections(path)
    common = sections.get("Common Infos")
    if common is None:
        raise ValueError("it has no section [Common Infos]")
    notes: list[str] = []
    marker_suffix = path.suffix.lower().replace("hdr", "mrk")
    data_file = _companion(path, common.get("datafile", ""), (".eeg", ".dat", ".seg"), notes)
    marker_file = _companion(path, common.get("markerfile", ""), (marker_suffix,), notes)
    if data_file is None:
        raise InputError(
            f"{path} needs its data file {common.get('datafile', '')}, which is not beside it. "
            "Copy it into the same folder."
        )
    if marker_file is None and common.get("markerfile"):
        notes.append(f"the marker file {common['markerfile']} is missing, so triggers and cuts are not known")

    # MNE gets a header in one encoding, which names the data file as it is called today.
    with tempfile.TemporaryDirectory() as folder:
        header, no_markers = Path(folder) / f"header{path.suffix.lower()}", Path(folder) / f"none{marker_suffix}"
        no_markers.write_text("Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n", "utf-8")
        common |= {"codepage": "UTF-8", "datafile": str(data_file.absolute()), "markerfile": no_markers.name}
        header.write_text(_header_text(sections), "utf-8")
        raw = mne.io.read_raw_brainvision(header, verbose="error")

    markers = [marker for marker in _markers(marker_file) if 0 <= marker.row <= raw.n_times] if marker_file else []
    annotations = [
        Annotation(row, length, f"{kind}/{text}", tuple(raw.ch_names[channel - 1 : channel]) if channel > 0 else ())
        for kind, text, row, length, channel, _ in markers
        if (kind, row) != ("New Segment", 0)
    ]
    return _with_segments(replace(from_raw(raw, annotations), notes=tuple(notes)), markers)


def _with_segments(recording: Recording, markers: list[_Marker]) -> Recording:
    """Segments with a time 0 are epochs. Between the others, the dates say how long the recording paused."""
    segments = [marker for marker in markers if marker.kind == "New Segment"]
    zeros = [marker.row for marker in markers if marker.kind == "Time 0"]
    edges = {segment.row for segment in segments if segment.row}
    if len(zeros) == len(edges) + 1:
        cuts = [cut._replace(name=EPOCH_EDGE) if cut.row in edges else cut for cut in recording.cuts]
        return replace(recording, cuts=cuts, zeros=zeros, is_epoched=len(zeros) > 1)
    pauses = {}
    for earlier, later in pairwise(segments):
        stored_s = (later.row - earlier.row) / recording.rate
        if earlier.date and later.date and stored_s <= _LONGEST_DATED_SEGMENT_S:
            pause_s = (later.date - earlier.date).total_seconds() - stored_s
            # Dates in whole seconds are too coarse to place samples by.
            if pause_s >= -_DATE_JITTER_S and (earlier.date.microsecond or later.date.microsecond or pause_s % 1 == 0):
                pauses[later.row] = max(round(pause_s * recording.rate), 0)
    cuts = [cut._replace(missing=pauses.get(cut.row)) if cut.missing is None else cut for cut in recording.cuts]
    return replace(recording, cuts=cuts)


def _companion(header: Path, named: str, suffixes: tuple[str, ...], notes: list[str]) -> Path | None:
    """The file that the header names or, if the files were renamed, the one that shares the header's name."""
    named = named.replace("$b", header.stem).replace("\\", "/")
    places = [header.parent / named, header.parent / Path(named).name] if named else []
    stated = next((path for path in map(existing, places) if path.is_file()), None)
    namesakes = (existing(header.with_suffix(suffix)) for suffix in (*suffixes, Path(named).suffix or suffixes[0]))
    namesake = next((path for path in namesakes if path.is_file()), None)
    if stated and namesake and stated.stem.casefold() != namesake.stem.casefold():
        notes.append(f"{header.name} names {stated.name}, which is read, and not {namesake.name} beside it")
    if named and namesake and not stated:
        notes.append(f"{header.name} names {named}, which is missing, so {namesake.name} is read")
    return stated or namesake


def _markers(path: Path) -> list[_Marker]:
    markers = []
    for _, entry in _entries(path, "Marker Infos"):
        kind, text, position, length, channel, date, *_ = [*entry.split(","), *[""] * 5]
        if not re.fullmatch(r"\s*-?\d+\s*", position):
            raise InputError(f"{path} has the marker {entry!r}, which has no position. Correct it, or delete it.")
        numbers = (int(number) if number.strip().isdecimal() else 0 for number in (length, channel))
        kind, text = kind.replace("\\1", ","), text.replace("\\1", ",")
        markers.append(_Marker(kind, text, int(position) - 1, next(numbers), next(numbers), _date(date)))
    return markers


def _date(text: str) -> datetime | None:
    try:
        return datetime.strptime(text.strip(), "%Y%m%d%H%M%S%f")
    except ValueError:
        return None


def _sections(path: Path) -> dict[str, dict[str, str]]:
    return {name: entries for name in _NEEDED_SECTIONS if (entries := dict(_entries(path, name)))}


def _entries(path: Path, section: str) -> list[tuple[str, str]]:
    """The keys in lower case, and their values."""
    entries, current = [], ""
    for line in re.split(r"[\r\n]+", _text(path)):
        key, is_entry, value = line.partition("=")
        if heading := re.fullmatch(r"\[(.*)\]", line.strip()):
            current = heading[1].casefold()
        elif is_entry and current == section.casefold() and not line.lstrip().startswith(";"):
            entries.append((key.strip().lower(), value.strip()))
    return entries


def _header_text(sections: dict[str, dict[str, str]]) -> str:
    places = sections.get("Coordinates", {}).values()
    # MNE takes a channel at the origin for no electrode, and exporters put all there when they know no positions.
    if not any(re.search("[1-9]", place) for place in places):
        sections.pop("Coordinates", None)
    lines = ["Brain Vision Data Exchange Header File Version 1.0"]
    for name, entries in sections.items():
        # Greek mu, which MNE does not know, for the micro sign.
        lines += [f"[{name}]", *(f"{key}={value}".replace(",\u03bcV", ",\u00b5V") for key, value in entries.items())]
    return "\n".join(lines) + "\n"


def _text(path: Path) -> str:
    """Old recorders write the Windows code page, whatever they declare."""
    content = path.read_bytes()
    declared = re.search(rb"Codepage=([\w-]+)", content)
    for encoding in (unicode_encoding(content), declared[1].decode() if declared else "cp1252", "cp1252"):
        try:
            return codecs.decode(content, encoding)
        except (UnicodeDecodeError, LookupError):
            continue
    return content.decode("latin-1")
