"""What every reader of signals returns: the stored samples, and where they lie in time.

Three counts are kept apart. A *row* is a position in the stored array. A *sample* is a position on the true timeline,
where whatever is known to be missing has its place again. A *tick* is a position on the file's own clock, by which its
events and a user's onsets go: a sample in formats with time stamps, and a row in the others.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxaad._errors import InputError, counted
from jaxaad.data import checks, limits
from jaxaad.data.channel_names import holds_triggers
from jaxaad.data.trial import time_first
from jaxaad.io.triggers import Event, TriggerIndex, masked, trigger_events

EPOCH_EDGE = "the end of an epoch"
LOST = "lost samples"


class Cut(NamedTuple):
    """Between `row` and the row before it, samples are `missing`: None if the file does not say how many."""

    row: int
    missing: int | None
    name: str


class BadSpan(NamedTuple):
    """Ticks that are marked bad in some channels, or with none named in all. Filler stands for missing samples."""

    start: int
    stop: int
    reason: str
    channels: tuple[str, ...] = ()
    is_filler: bool = False


@dataclass(frozen=True)
class Recording:
    """Signals of shape `(rows, columns)`, of which `read(start, stop)` gives rows. EEG is in microvolts, if known.

    Attributes:
        read_columns: Whole columns, for a reader that can give them without holding the others.
        annotations: Events by their ticks, besides those in trigger channels.
        declared_eeg: Channels of which a sidecar says that they are EEG.
        ticks_are_samples: Whether the file's clock runs on through what is missing.
        zeros: The tick of time 0, where the file has a time axis; in a file of epochs, one for each.
        trimmed: The samples that were cut from before the first row and from after the last, or None if not known.
        first_samp: The number that MNE gives to the first row.
    """

    shape: tuple[int, int]
    read: Callable[[int, int], Float[np.ndarray, "time columns"]]
    rate: Any = None
    channels: Sequence[str] | None = None
    types: Sequence[str] | None = None
    read_columns: Callable[[tuple[int, ...]], Float[np.ndarray, "rows chosen"]] | None = None
    annotations: Sequence[Event] = ()
    cuts: Sequence[Cut] = ()
    bad_spans: Sequence[BadSpan] = ()
    bad_channels: Sequence[str] = ()
    declared_eeg: Sequence[str] = ()
    ticks_are_samples: bool = False
    zeros: Sequence[int] = ()
    is_epoched: bool = False
    trimmed: tuple[int | None, ...] = (0, 0)
    first_samp: int = 0
    rate_is_assumed: bool = False
    notes: tuple[str, ...] = ()
    _triggers: dict[tuple[int, float], TriggerIndex] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        at_ends = {cut.row: cut.missing for cut in self.cuts if cut.name != EPOCH_EDGE}
        trimmed = at_ends.get(0, self.trimmed[0]), at_ends.get(self.shape[0], self.trimmed[1])
        object.__setattr__(self, "trimmed", trimmed)
        object.__setattr__(self, "cuts", _inner_cuts(self.cuts, self.shape[0]))

    @classmethod
    def of_array(cls, values: Any, rate: Any = None, channels: Sequence[str] | None = None, **more: Any) -> "Recording":
        array = checks.as_matrix(values, "the array")
        named = [size == len(channels or ()) for size in array.shape]
        array = array.T if named == [True, False] else array if named[1] else time_first(array)
        return cls(array.shape, lambda start, stop: array[start:stop], rate, channels, **more)

    @classmethod
    def of_epochs(
        cls, epochs: Float[np.ndarray, "epochs time columns"], zero: int, *details: Any, **more: Any
    ) -> "Recording":
        """Laid end to end, with time 0 at the row `zero` of each. Ticks in `more` count the rows of all epochs."""
        count, length, columns = epochs.shape
        rows = checks.as_matrix(epochs.reshape(-1, columns), "the array")
        edges = [Cut(number * length, None, EPOCH_EDGE) for number in range(1, count)]
        more["cuts"] = [*edges, *more.get("cuts", ())]
        more |= {"zeros": [number * length + zero for number in range(count)], "is_epoched": True}
        return cls(rows.shape, lambda start, stop: rows[start:stop], *details, **more)

    def agreed_rate(self, given: float | None, name: str) -> float:
        """The rate that the user gave as `name`, or that the file states. If both do, they must agree."""
        stated = None if self.rate is None else checks.as_rate(self.rate, "the file's rate")
        if given is not None and stated is not None and not math.isclose(given, stated, rel_tol=1e-3):
            raise InputError(f"{name} is {given:g} Hz, but the file says {stated:g} Hz. Correct one of them.")
        if given is None and stated is None:
            raise InputError(f"the file does not state its sampling rate. Give it in hertz as {name}.")
        return stated or checks.as_rate(given, name)

    @cached_property
    def _segments(self) -> tuple[Int[np.ndarray, " segments"], Int[np.ndarray, " segments"]]:
        """The first row and the first sample of each stretch between cuts."""
        rows = np.array([0, *(cut.row for cut in self.cuts)])
        return rows, rows + np.cumsum([0, *(cut.missing or 0 for cut in self.cuts)])

    @property
    def length(self) -> int:
        """In samples."""
        return self.sample_of_row(self.shape[0])

    def sample_of_row(self, row: int) -> int:
        rows, samples = self._segments
        segment = max(int(np.searchsorted(rows, row, side="right")) - 1, 0)
        return int(samples[segment] + row - rows[segment])

    def sample_of_tick(self, tick: int) -> int:
        return tick if self.ticks_are_samples else self.sample_of_row(tick)

    def _clock(self, rate: float) -> Callable[[int], float]:
        """From a sample to the onset that a user would give for it. It does not keep the recording in memory."""
        rows, samples = self._segments
        ticks = samples if self.ticks_are_samples else rows

        def seconds(sample: int) -> float:
            segment = max(int(np.searchsorted(samples, sample, side="right")) - 1, 0)
            return int(ticks[segment] + sample - samples[segment]) / rate

        return seconds

    def cuts_within(self, start: int, stop: int) -> list[tuple[int, int, Cut]]:
        """The cuts that fall between those samples, each with the samples at which its gap starts and stops."""
        resumptions = self._segments[1][1:]
        first, last = np.searchsorted(resumptions, [start, stop], side="right").tolist()
        gaps = zip(resumptions[first : last + 1].tolist(), self.cuts[first : last + 1], strict=True)
        return [(end - (cut.missing or 0), end, cut) for end, cut in gaps if end - (cut.missing or 0) < stop]

    @cached_property
    def _bad_samples(self) -> Int[np.ndarray, "spans 2"]:
        ends = [(self.sample_of_tick(span.start), self.sample_of_tick(span.stop - 1) + 1) for span in self.bad_spans]
        return np.array(ends, int).reshape(-1, 2)

    def bad_spans_within(self, start: int, stop: int) -> list[tuple[int, int, BadSpan]]:
        """Those that reach in between these samples, each with the samples at which it starts and stops."""
        firsts, lasts = self._bad_samples.T
        found = np.flatnonzero((firsts < stop) & (lasts > start)).tolist()
        return [(int(firsts[index]), int(lasts[index]), self.bad_spans[index]) for index in found]

    @cached_property
    def samples_near_zero(self) -> set[int]:
        """Where the event lies that an epoch was cut around, give or take a rounding."""
        return {self.sample_of_tick(zero) + shift for zero in self.zeros for shift in (-1, 0, 1)}

    def read_samples(self, start: int, stop: int) -> Float[np.ndarray, "time columns"]:
        """A copy of a stretch of the timeline, with NaN where nothing was stored."""
        size = 4 * (stop - start) * self.shape[1]
        limits.require_at_most(size, limits.ARRAY_BYTES, "the size in bytes of the trial", "Give a shorter stretch.")
        values = np.full((stop - start, self.shape[1]), np.nan, np.float32)
        gaps = self.cuts_within(start, stop)
        firsts, lasts = [max(start, 0), *(end for _, end, _ in gaps)], [*(begin for begin, _, _ in gaps), stop]
        rows, samples = self._segments
        for first, last in zip(firsts, lasts, strict=True):
            if first < last:
                segment = np.searchsorted(samples, first, side="right") - 1
                row = int(rows[segment] + first - samples[segment])
                values[first - start : last - start] = self.read(row, row + last - first)
        return values

    def triggers(self, rate: float, mask: int = 0) -> TriggerIndex:
        """Its events, by their samples."""
        if (mask, rate) not in self._triggers:
            annotations = [Event(self.sample_of_tick(tick), code) for tick, code in masked(self.annotations, mask)]
            names, columns = self.channels or (), trigger_columns(self.channels, self.types, self.shape[1])
            channels = {
                names[column]: [Event(self.sample_of_row(row), code) for row, code in trigger_events(values, mask)]
                for column, values in zip(columns, self._whole_columns(columns).T, strict=True)
            }
            self._triggers[mask, rate] = TriggerIndex(annotations, channels, self._clock(rate))
        return self._triggers[mask, rate]

    def _whole_columns(self, columns: tuple[int, ...]) -> Float[np.ndarray, "rows chosen"]:
        if not columns:
            return np.empty((0, 0))
        return self.read_columns(columns) if self.read_columns else self.read(0, self.shape[0])[:, columns]

    def epoch(self, number: int) -> "Recording":
        """One of a file's epochs, counted from 1."""
        if not 1 <= number <= len(self.zeros):
            raise InputError(f"there is no epoch {number} among its {counted(len(self.zeros), 'epoch')}. Count from 1.")
        edges = [0, *(cut.row for cut in self.cuts if cut.name == EPOCH_EDGE), self.shape[0]]
        first, last = edges[number - 1 : number + 1]
        spans = [span for span in self.bad_spans if span.start < last and span.stop > first]
        return replace(
            self,
            shape=(last - first, self.shape[1]),
            read=lambda start, stop: self.read(first + start, first + stop),
            read_columns=None,
            trimmed=(0, 0),
            annotations=[Event(tick - first, code) for tick, code in self.annotations if first <= tick < last],
            cuts=[cut._replace(row=cut.row - first) for cut in self.cuts],
            bad_spans=[span._replace(start=span.start - first, stop=span.stop - first) for span in spans],
            zeros=[self.zeros[number - 1] - first],
        )


def trigger_columns(names: Sequence[str] | None, types: Sequence[str] | None, count: int) -> tuple[int, ...]:
    if names is None or len(names) != count:
        return ()
    kinds = types or ["eeg"] * count
    return tuple(column for column in range(count) if holds_triggers(names[column], kinds[column]))


def assumed_rate_notes(speech: object, setting: str) -> tuple[str, ...]:
    """For an envelope that sets a trial's length, so that no comparison of durations can catch a wrong rate."""
    if not (isinstance(speech, Recording) and speech.rate_is_assumed):
        return ()
    seconds = speech.shape[0] / speech.rate
    return (
        f"the envelope is taken to be at the EEG's {speech.rate:g} Hz, and so to last {seconds:g} s; "
        f"if not, give {setting}",
    )


def _inner_cuts(cuts: Iterable[Cut], rows: int) -> tuple[Cut, ...]:
    """In order, and one to a row. What was cut from either end of a recording moves nothing in it."""
    by_row: dict[int, Cut] = {}
    for cut in cuts:
        earlier = by_row.get(cut.row)
        if earlier is not None:
            total = None if earlier.missing is None or cut.missing is None else earlier.missing + cut.missing
            by_row[cut.row] = earlier._replace(missing=total)
        elif 0 < cut.row < rows:
            by_row[cut.row] = cut
    return tuple(by_row[row] for row in sorted(by_row))
