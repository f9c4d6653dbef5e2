"""XDF, as Lab Streaming Layer records it. `file.xdf#name` picks a stream."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from jaxaad._errors import InputError, abridged
from jaxaad._logging import log_level
from jaxaad.data import limits
from jaxaad.io.recording import Event, Recording


def read_xdf(path: Path, name: str) -> Recording:
    import pyxdf

    with log_level("pyxdf", logging.CRITICAL), path.open("rb") as file:
        streams = [stream for stream in pyxdf.load_xdf(file)[0] if len(stream["time_stamps"])]
    signals = [s for s in streams if float(_info(s, "nominal_srate")) > 0 and _info(s, "channel_format") != "string"]
    chosen = [s for s in signals if (_info(s, "name") == name if name else _info(s, "type").upper() == "EEG")]
    if len(chosen) != 1 and (name or len(signals) != 1):
        found = abridged(repr(_info(stream, "name")) for stream in signals) or "none"
        raise InputError(f"{path} has these streams of signals: {found}. Say which is the EEG, as in {path.name}#name.")
    [stream] = chosen or signals

    # Each unbroken segment goes where its time stamps say. What lies between was not recorded.
    rate, stamps = _rate(stream), stream["time_stamps"]
    rows = np.zeros(len(stamps), int)
    for first, last in stream["info"]["segments"]:
        start = max(round((stamps[first] - stamps[0]) * rate), rows[first - 1] + 1) if first else 0
        rows[first : last + 1] = start + np.arange(last + 1 - first)
    limits.require_at_most(rows[-1] / rate, limits.TRIAL_S, f"the span in s of {path}", "Check its time stamps.")
    values = np.full((rows[-1] + 1, stream["time_series"].shape[1]), np.nan, np.float32)
    values[rows] = stream["time_series"]

    events = [
        Event(round(np.interp(time, stamps, rows)), str(marker[0]).removesuffix(".0"))
        for other in streams
        if float(_info(other, "nominal_srate")) == 0 or _info(other, "channel_format") == "string"
        for time, marker in zip(other["time_stamps"], other["time_series"], strict=True)
        if stamps[0] - 1 / rate <= time <= stamps[-1]
    ]
    names, types = _channels(stream, values.shape[1])
    return Recording(values.shape, lambda start, stop: values[start:stop], rate, names, types, lambda: events)


def _rate(stream: dict[str, Any]) -> float:
    """By the time stamps, on whose clock the markers are. The nominal rate, if that is never half a sample off."""
    nominal, stamps = float(_info(stream, "nominal_srate")), stream["time_stamps"]
    first, last = max(stream["info"]["segments"], key=lambda segment: segment[1] - segment[0])
    seconds = stamps[last] - stamps[first]
    return nominal if seconds <= 0 or abs(seconds * nominal - (last - first)) < 0.5 else float((last - first) / seconds)


def _info(stream: dict[str, Any], key: str) -> str:
    return (stream["info"].get(key) or [""])[0] or ""


def _channels(stream: dict[str, Any], count: int) -> tuple[list[str] | None, list[str] | None]:
    try:
        described = stream["info"]["desc"][0]["channels"][0]["channel"]
        names = [channel["label"][0] for channel in described]
    except (KeyError, IndexError, TypeError):
        return None, None
    if len(names) != count or not all(names):
        return None, None
    types = [((channel.get("type") or [""])[0] or "eeg").lower() for channel in described]
    return names, types if "eeg" in types else None
