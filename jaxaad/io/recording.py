"""What every reader of signals returns, and how trials are cut from it."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxaad._errors import InputError, abridged
from jaxaad.data import checks
from jaxaad.data.channel_names import electrodes
from jaxaad.data.trial import time_first

_RESTING_SHARE = 0.02


class Event(NamedTuple):
    sample: int
    code: str


@dataclass(frozen=True)
class Recording:
    """Signals of shape `(length, columns)`, of which `read(start, stop)` gives rows. EEG is in microvolts, if known."""

    shape: tuple[int, int]
    read: Callable[[int, int], Float[np.ndarray, "time columns"]]
    rate: Any = None
    channels: Sequence[str] | None = None
    types: Sequence[str] | None = None
    find_events: Callable[[], list[Event]] = list
    rate_is_assumed: bool = False

    @classmethod
    def of_array(cls, values: Any, rate: Any = None, channels: Sequence[str] | None = None, **more: Any) -> "Recording":
        array = checks.as_matrix(values, "the array")
        named = [size == len(channels or ()) for size in array.shape]
        array = array.T if named == [True, False] else array if named[1] else time_first(array)
        triggers = [n for n, name in enumerate(channels or ()) if re.fullmatch(r"status|trig\w*", name, re.IGNORECASE)]
        if triggers and len(channels or ()) == array.shape[1]:
            more.setdefault("find_events", lambda: trigger_events(array[:, triggers[0]]))
        return cls(array.shape, lambda start, stop: array[start:stop], rate, channels, **more)

    @cached_property
    def events(self) -> list[Event]:
        return sorted(self.find_events())

    def agreed_rate(self, given: float | None, name: str) -> float:
        """The rate that the user gave as `name`, or that the file states. If both do, they must agree."""
        stated = None if self.rate is None else checks.as_rate(self.rate, "the file's rate")
        if given is not None and stated is not None and not math.isclose(given, stated, rel_tol=1e-3):
            raise InputError(f"{name} is {given:g} Hz, but the file says {stated:g} Hz. Correct one of them.")
        if given is None and stated is None:
            raise InputError(f"the file does not state its sampling rate. Give it in hertz as {name}.")
        return stated or checks.as_rate(given, name)

    def marked(self, code: str) -> list[int]:
        """The samples at which a trigger occurs. `7` also finds BrainVision's `Stimulus/S  7`."""
        samples = [event.sample for event in self.events if _plain(code) in _spellings(event.code)]
        if not samples:
            found = abridged(dict.fromkeys(event.code for event in self.events), 12) or "none"
            raise InputError(f"the recording has no trigger {code!r}. Its triggers: {found}. Use one, or an onset.")
        return samples

    def trial(self, start: int, stop: int, rate: float) -> dict[str, Any]:
        """`electrodes` of a stretch that must lie in the recording."""
        if not 0 <= start < self.shape[0] or stop > self.shape[0] + checks.DURATION_TOLERANCE_S * rate:
            raise InputError(
                f"the trial runs from {start / rate:g} s to {stop / rate:g} s, but the recording, of shape "
                f"{self.shape}, runs from 0 to {self.shape[0] / rate:g} s. Correct the onset, duration or rate."
            )
        return self.electrodes(start, stop)

    def electrodes(self, start: int, stop: int) -> dict[str, Any]:
        """A stretch, as the keywords of a `Trial`. It is a copy, and does not keep the recording in memory."""
        values = np.array(self.read(start, min(stop, self.shape[0])), np.float32)
        return electrodes(values, self.channels, self.types)


def assumed_rate_notes(speech: object, setting: str) -> tuple[str, ...]:
    """For an envelope that sets a trial's length, so that no comparison of durations can catch a wrong rate."""
    if not (isinstance(speech, Recording) and speech.rate_is_assumed):
        return ()
    seconds = speech.shape[0] / speech.rate
    return (
        f"the envelope is taken to be at the EEG's {speech.rate:g} Hz, and so to last {seconds:g} s; "
        f"if not, give {setting}",
    )


def trigger_events(channel: Float[np.ndarray, " time"]) -> list[Event]:
    """Where a trigger channel changes to anything but its resting value. BioSemi's status bits are ignored."""
    codes = np.nan_to_num(channel).astype(np.int64) & 0xFFFF
    counts = np.bincount(codes)
    # A code may be held for most of a recording, so zero is the resting value wherever it lasts.
    zero = 256 * counts[::256].argmax()
    resting = zero if counts[zero] > _RESTING_SHARE * len(codes) else counts.argmax()
    starts = np.flatnonzero((np.diff(codes, prepend=resting) != 0) & (codes != resting) & (codes != 0))
    # Unconnected lines of the high byte float high.
    floating = resting & 0xFF00
    return [Event(int(sample), str(codes[sample] & ~floating)) for sample in starts]


def _plain(code: str) -> str:
    return re.sub(r"\s|\.0+$", "", code).casefold()


def _spellings(code: str) -> set[str]:
    """Whole, without its type, and as a bare number."""
    whole = _plain(code)
    return {whole, whole.rpartition("/")[2], re.sub(r"^(stimulus/s?|s)0*(?=\d)", "", whole)}
