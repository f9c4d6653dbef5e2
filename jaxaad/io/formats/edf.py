"""What MNE leaves out of EDF+ and BDF+: that the records of a discontinuous file have times of their own."""

import re
from pathlib import Path

import numpy as np

from jaxaad._errors import InputError
from jaxaad.io.formats.annotations import Annotation
from jaxaad.io.recording import Cut

_FIXED_BYTES, _LABEL_BYTES = 256, 16
# A signal's label, transducer, unit, four limits and filters come before its number of samples.
_BYTES_BEFORE_COUNT = 216
# An onset, perhaps a duration, and texts that each end in byte 20.
_ANNOTATION_LIST = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\x00]*)")
_NAME = "a gap between records"


def require_matching_ending(path: Path) -> None:
    """MNE goes by the ending, and would take 24 bits for 16."""
    with path.open("rb") as file:
        is_bdf = file.read(8) == b"\xffBIOSEMI"
    if is_bdf and path.suffix.lower() != ".bdf":
        raise InputError(f"{path} holds BDF, whatever its name says. Rename it to end in .bdf.")


def discontinuities(path: Path, rate: float) -> tuple[list[Cut], list[Annotation]]:
    """The gaps between records, and if there are any, the annotations by their samples."""
    if path.suffix.lower() not in (".edf", ".bdf"):
        return [], []
    record_s, records = _annotation_records(path)
    lists = [_ANNOTATION_LIST.findall(record) for record in records]
    if not lists:
        return [], []
    if not all(lists):
        raise InputError(f"{path} is discontinuous, but record {lists.index([]) + 1} has no time. Export it again.")
    # The first list of each record says when the record starts.
    starts = np.array([float(found[0][0]) for found in lists])
    rows = np.round(np.arange(len(starts)) * record_s * rate).astype(int)
    missing = np.diff(np.round((starts - starts[0]) * rate).astype(int) - rows).tolist()
    # Rounding of the times may move a record by a sample.
    gaps = [(int(row), gap) for row, gap in zip(rows[1:], missing, strict=True) if abs(gap) > 1]
    cuts = [Cut(row, gap if gap > 0 else None, _NAME) for row, gap in gaps]
    annotations = [
        Annotation((float(onset) - starts[0]) * rate, float(duration or 0) * rate, _decoded(text))
        for found in lists
        for onset, duration, texts in found
        for text in texts.split(b"\x14")
        if text
    ]
    return cuts, annotations if cuts else []


def _annotation_records(path: Path) -> tuple[float, list[bytes]]:
    """The seconds of a record, and for a discontinuous file the bytes of each record's annotation signals."""
    with path.open("rb") as file:
        fixed = file.read(_FIXED_BYTES)
        if fixed[192:197] not in (b"EDF+D", b"BDF+D"):
            return 0, []
        signals = int(fixed[252:256])
        header = file.read(_FIXED_BYTES * signals)
        labels = [header[n * _LABEL_BYTES : (n + 1) * _LABEL_BYTES] for n in range(signals)]
        counts = [int(header[signals * _BYTES_BEFORE_COUNT + 8 * n :][:8]) for n in range(signals)]
        edges = (np.cumsum([0, *counts]) * (3 if fixed[0] == 0xFF else 2)).tolist()
        spans = [(edges[n], edges[n + 1]) for n, label in enumerate(labels) if label[1:].startswith(b"DF Annotations")]
        records = []
        while len(record := file.read(edges[-1])) == edges[-1]:
            records.append(b"\0".join(record[start:stop] for start, stop in spans))
    return float(fixed[244:252]), records


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
