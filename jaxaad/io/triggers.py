"""The events of a recording, from its annotations and its trigger channels."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxaad._errors import InputError, abridged

_RESTING_SHARE = 0.02
# The lines of a port do not switch at the same instant, and two records of one trigger differ by as much.
_SETTLING_SAMPLES = 2
_MOST_CHANGES = 100_000
_LOW_BYTE = 0xFF
_SUM_OF_LINES = re.compile(r"sti ?(014|[1-3]0\d)|status", re.IGNORECASE)


class Event(NamedTuple):
    sample: int
    code: str


class TriggerIndex:
    """Finds a code in the annotations and in every trigger channel. `STI102/5` is code 5 in that channel alone."""

    def __init__(
        self, annotations: Sequence[Event], channels: Mapping[str, Sequence[Event]], seconds: Callable[[int], float]
    ) -> None:
        self._seconds = seconds
        self._channels = {name: events for name, events in channels.items() if events}
        lines = _lines_of_a_port(self._channels, annotations)
        self._sources = [annotations, *(events for name, events in self._channels.items() if name not in lines)]
        self._indexes = [_by_spelling(events) for events in self._sources]
        self._line_indexes = [_by_spelling(self._channels[name]) for name in lines]
        self._found: dict[str, list[list[int]]] = {}

    @cached_property
    def events(self) -> list[Event]:
        return sorted({event for events in self._sources for event in events})

    def marked(self, code: str, count: int | None = None) -> list[int]:
        """The samples at which a trigger occurs. `7` also finds BrainVision's `Stimulus/S  7`.

        Later channels often hold responses, so they are searched if the first has none, or not the expected `count`.
        """
        key = _plain(code)
        if key not in self._found:
            groups = (self._indexes[:2], self._indexes, self._line_indexes)
            self._found[key] = [_merged(index.get(key, []) for index in indexes) for indexes in groups]
        first, every, in_lines = self._found[key]
        samples = (every if len(every) == count else first) or every or self._in_named_channel(key) or in_lines
        if not samples:
            raise InputError(
                f"the recording has no trigger {code!r}. Its triggers: {self._listing()}. "
                f"Use one, or an onset.{self.mask_hint()}"
            )
        return samples

    def is_in_a_channel(self, sample: int) -> bool:
        return any(event.sample == sample for events in self._channels.values() for event in events)

    def times(self, samples: Iterable[int], most: int = 20) -> str:
        return f"at {abridged((f'{self._seconds(sample):.3f}' for sample in samples), most)} s"

    def mask_hint(self) -> str:
        if not any(event.code.isdecimal() and int(event.code) > _LOW_BYTE for event in self.events):
            return ""
        return " If buttons share the port, keep the bits of the codes with the setting triggers.mask, such as 255."

    def _in_named_channel(self, key: str) -> list[int]:
        for name, events in self._channels.items():
            if key == _plain(name):
                return [event.sample for event in events]
            if key.rpartition("/")[0] == _plain(name):
                return [event.sample for event in events if event.code == key.rpartition("/")[2]]
        return []

    def _listing(self, most: int = 12) -> str:
        samples = defaultdict(list)
        for event in self.events:
            samples[event.code].append(event.sample)
        listed = [f"{code[:60]} {self.times(samples[code], 3)}" for code in list(samples)[:most]]
        return "; ".join(listed + [f"and {len(samples) - most} more codes"] * (len(samples) > most)) or "none"


def trigger_events(channel: Float[np.ndarray, " time"], mask: int = 0) -> list[Event]:
    """Where a trigger channel takes up a code. Without a mask, BioSemi's status bits are ignored."""
    values = np.rint(np.nan_to_num(channel, posinf=0, neginf=0)).astype(np.int64) & (mask or 0xFFFF)
    starts, codes, lengths = _runs(np.arange(len(values)), values, len(values))
    if len(starts) > max(_MOST_CHANGES, len(values) / 4):
        return []  # a waveform
    resting = _resting_code(codes, lengths)
    # Unconnected lines of the high byte float high.
    floating = resting & ~_LOW_BYTE
    resting &= _LOW_BYTE
    starts, codes, lengths = _runs(starts, codes & ~floating, len(values))
    settled = ~_in_passing(codes, lengths, resting)
    return _onsets(*_runs(starts[settled], codes[settled], len(values)), resting)


def masked(events: Sequence[Event], mask: int) -> Sequence[Event]:
    """For annotations that were converted from a port's codes."""
    if not mask:
        return events
    coded = [Event(sample, str(int(code) & mask) if code.isdecimal() else code) for sample, code in events]
    return [event for event in coded if event.code != "0"]


def _runs(
    starts: Int[np.ndarray, " steps"], codes: Int[np.ndarray, " steps"], length: int
) -> tuple[Int[np.ndarray, " runs"], Int[np.ndarray, " runs"], Int[np.ndarray, " runs"]]:
    """The start, the code and the length of each stretch in which the code stays the same."""
    changes = np.diff(codes, prepend=-1) != 0
    return starts[changes], codes[changes], np.diff(starts[changes], append=length)


def _resting_code(codes: Int[np.ndarray, " runs"], lengths: Int[np.ndarray, " runs"]) -> int:
    distinct, which = np.unique(codes, return_inverse=True)
    samples = np.bincount(which, lengths)
    # A code may be held for most of a recording, so zero is the resting value wherever it lasts.
    at_zero = np.where(distinct & _LOW_BYTE, 0, samples)
    return int(distinct[(at_zero if at_zero.max() > _RESTING_SHARE * samples.sum() else samples).argmax()])


def _in_passing(codes: Int[np.ndarray, " runs"], lengths: Int[np.ndarray, " runs"], resting: int) -> np.ndarray:
    """The short runs that lie on the way from one code to another."""
    before, after = np.r_[resting, codes[:-1]], np.r_[codes[1:], resting]
    bits_between = (codes & ~(before | after) == 0) & (before & after & ~codes == 0)
    lasting = (lengths > _SETTLING_SAMPLES) & (codes != resting) & (codes != 0)
    leads_in = np.r_[lasting[1:], False] & (before != after) & (codes != resting) & (codes != 0)
    return (lengths <= _SETTLING_SAMPLES) & (bits_between | leads_in)


def _onsets(starts: np.ndarray, codes: np.ndarray, lengths: np.ndarray, resting: int) -> list[Event]:
    """A code that shows again when a button on the same port is released has not begun again."""
    events = []
    # The codes that more bits were laid over, each with its length and the sample at which that happened.
    covered: dict[int, tuple[int, int]] = {}
    previous, previous_length = resting, 0
    for start, code, length in zip(starts.tolist(), codes.tolist(), lengths.tolist(), strict=True):
        only_falls, only_rises = not code & ~previous, not previous & ~code
        longest = max([length, *(held for held, _ in covered.values())])
        briefly_covered = code in covered and 2 * (start - covered[code][1]) < longest
        is_high_byte_release = code & _LOW_BYTE in (0, previous & _LOW_BYTE)
        if code in (0, resting):
            covered.clear()
        elif not (only_falls and previous != resting and (briefly_covered or is_high_byte_release)):
            events.append(Event(start, str(code)))
            if previous and previous == code & ~_LOW_BYTE:  # The code begins while a button is down.
                events.append(Event(start, str(code & _LOW_BYTE)))
        if only_rises and previous not in (0, resting):
            covered[previous] = previous_length, start
        elif not only_falls:
            covered.clear()
        previous, previous_length = code, length
    return events


def _lines_of_a_port(channels: Mapping[str, Sequence[Event]], annotations: Sequence[Event]) -> list[str]:
    """Channels that repeat one bit of another source. Their level, such as 5 for 5 V, is no code."""
    two_level = [
        name
        for name, events in channels.items()
        if len({event.code for event in events}) == 1 and not _SUM_OF_LINES.fullmatch(name)
    ]
    others = [annotations, *(events for name, events in channels.items() if name not in two_level)]
    near = _surroundings(event.sample for events in others for event in events)
    return [name for name in two_level if all(event.sample in near for event in channels[name])]


def _merged(sources: Iterable[Sequence[int]]) -> list[int]:
    """Some files hold each trigger both as an annotation and in a channel."""
    merged: set[int] = set()
    for samples in sources:
        merged |= set(samples) - _surroundings(merged)
    return sorted(merged)


def _surroundings(samples: Iterable[int]) -> set[int]:
    return {sample + shift for sample in samples for shift in range(-_SETTLING_SAMPLES, _SETTLING_SAMPLES + 1)}


def _by_spelling(events: Sequence[Event]) -> dict[str, list[int]]:
    spellings = {code: _spellings(code) for code in {event.code for event in events}}
    index = defaultdict(list)
    for sample, code in events:
        for spelling in spellings[code]:
            index[spelling].append(sample)
    return index


def _plain(code: str) -> str:
    return re.sub(r"\s|\.0+$", "", code).casefold()


def _spellings(code: str) -> set[str]:
    """Whole, without its type, and as a bare number."""
    whole = _plain(code)
    return {whole, whole.rpartition("/")[2], re.sub(r"^(stimulus/s?|s)0*(?=\d)", "", whole)}
