"""XDF, as Lab Streaming Layer records it. `file.xdf#name` picks a stream."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxaad._errors import InputError, abridged, counted
from jaxaad._logging import log_level
from jaxaad.data import limits
from jaxaad.data.channel_names import holds_triggers, with_repeats_numbered
from jaxaad.io.formats.annotations import Annotation, timeline_fields
from jaxaad.io.formats.time_stamps import clock_of
from jaxaad.io.recording import Recording
from jaxaad.io.triggers import trigger_events

Stream = dict[str, Any]


def read_xdf(path: Path, name: str) -> Recording:
    import pyxdf

    # pyxdf's own smoothing would spread a loss of under a second, or 500 samples, over the whole recording.
    with log_level("pyxdf", logging.CRITICAL), path.open("rb") as file:
        streams = [
            stream for stream in pyxdf.load_xdf(file, dejitter_timestamps=False)[0] if len(stream["time_stamps"])
        ]
    stream = _eeg_stream(streams, name, path)
    clock = clock_of(stream["time_stamps"], float(_info(stream, "nominal_srate")) or None)
    limits.require_at_most(clock.samples[-1] / clock.rate, limits.TRIAL_S, f"the span in s of {path}", "Check it.")

    markers = [marker for other in streams if other is not stream for marker in _markers(other)]
    placed = [(clock.sample_at(time), text) for time, text in markers]
    fields = timeline_fields(Annotation(sample, 0, text) for sample, text in placed if sample is not None)
    outside = sum(sample is None for sample, _ in placed)
    notes = (f"{counted(outside, 'marker')} of the file fall outside the EEG stream",) * bool(outside)
    if outside and outside == len(placed):
        notes = (f"{notes[0]}, which is all of them, so the streams' clocks may not agree",)
    values = stream["time_series"]
    names, types = _channels(stream, values.shape[1])
    fields |= {"cuts": clock.cuts, "ticks_are_samples": True, "notes": clock.notes + notes}
    return Recording(values.shape, lambda start, stop: values[start:stop], clock.rate, names, types, **fields)


def _eeg_stream(streams: list[Stream], name: str, path: Path) -> Stream:
    signals = [stream for stream in streams if _is_signal(stream)]
    chosen = [
        stream
        for stream in signals
        if (_info(stream, "name") == name if name else _info(stream, "type").upper() == "EEG")
    ]
    if len(chosen) != 1 and (name or len(signals) != 1):
        found = abridged(repr(_info(stream, "name")) for stream in signals) or "none"
        raise InputError(f"{path} has these streams of signals: {found}. Say which is the EEG, as in {path.name}#name.")
    return (chosen or signals)[0]


def _is_signal(stream: Stream) -> bool:
    is_regular = float(_info(stream, "nominal_srate")) > 0 or _info(stream, "type").upper() == "EEG"
    return is_regular and _info(stream, "channel_format") != "string"


def _markers(stream: Stream) -> Iterator[tuple[float, str]]:
    """Each entry of a stream of markers, or each code in a stream that samples a trigger port."""
    stamps, series = stream["time_stamps"], stream["time_series"]
    if not _is_signal(stream):
        for time, entries in zip(stamps, series, strict=True):
            texts = [str(entry).removesuffix(".0") for entry in entries]
            # Further numbers are values that go with the first, and further texts are names for it.
            yield from ((time, text) for text in texts[:1] + [text for text in texts[1:] if text[:1].isalpha()])
    elif holds_triggers(_info(stream, "name"), _info(stream, "type")) and _info(stream, "type").upper() != "EEG":
        for channel in np.asarray(series).T:
            yield from ((stamps[row], code) for row, code in trigger_events(channel))


def _info(stream: Stream, key: str) -> str:
    return (stream["info"].get(key) or [""])[0] or ""


def _channels(stream: Stream, count: int) -> tuple[list[str] | None, list[str] | None]:
    try:
        described = stream["info"]["desc"][0]["channels"][0]["channel"]
        names = [(channel.get("label") or channel["name"])[0] for channel in described]
    except (KeyError, IndexError, TypeError, AttributeError):
        return None, None
    if len(names) != count or not all(names):
        return None, None
    names = with_repeats_numbered(names)
    types = [((channel.get("type") or [""])[0] or "eeg").lower() for channel in described]
    if "eeg" in types:
        return names, types
    # Some programs write another word for EEG, and then only the types that say something else count.
    return names, [kind if kind == "audio" or holds_triggers("", kind) else "eeg" for kind in types]
