"""Reading from Lab Streaming Layer, and publishing there."""

import logging
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxaad._errors import InputError, abridged
from jaxaad.decoders import tracking
from jaxaad.io.formats.audio import LOWEST_RATE
from jaxaad.live.session import Update
from jaxaad.live.sources import Chunk, InputStream, Source

_POLL_S, _CONNECT_S, _SILENCE_S, _REMINDER_S = 0.01, 2.0, 2.0, 3.0

_log = logging.getLogger(__name__)


def _pylsl() -> Any:
    try:
        import pylsl
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f'Lab Streaming Layer cannot be loaded ({error}). Install the extra: pip install ".[lsl]"'
        ) from None
    return pylsl


def _is_signal(info: Any) -> bool:
    return info.nominal_srate() > 0 and info.channel_format() != _pylsl().cf_string


class _Inlet:
    """Follows a stream's name, so that a sender may restart with or without a source id."""

    def __init__(self, name: str, resolver: Any) -> None:
        self.name, self._resolver = name, resolver
        self.description: InputStream | None = None
        self._inlet: Any = None
        self._tried: set[str] = set()
        self._heard, self._silent = time.monotonic(), False

    def connect(self) -> list[str]:
        """To the newest sender of that name that has not been tried."""
        lsl = _pylsl()
        found = [
            info for info in self._resolver.results() if info.name() == self.name and info.uid() not in self._tried
        ]
        if not found:
            return []
        # An amplifier may send its markers or its accelerometer under the EEG's name.
        newest = max(found, key=lambda info: (_is_signal(info), info.type().upper() == "EEG", info.created_at()))
        if self.description is not None and not _is_signal(newest):
            return []
        inlet = lsl.StreamInlet(newest, recover=False, processing_flags=lsl.proc_clocksync)
        try:
            description = self._described(inlet.info(_CONNECT_S))
            inlet.open_stream(_CONNECT_S)
            inlet.time_correction(_CONNECT_S)
        except (lsl.util.TimeoutError, lsl.util.LostError):
            return []
        if self.description not in (None, description):
            self._tried.add(newest.uid())
            return [f"{self.name}: a new sender has another rate or other channels, and is ignored"]
        news = [f"{self.name}: the sender is back"] * (self.description is not None)
        self.description, self._inlet, self._heard, self._silent = description, inlet, time.monotonic(), False
        self._uid = newest.uid()
        return news

    def pull(self, number: int) -> Sequence[Chunk | str]:
        if self._inlet is None:
            return self.connect()
        assert self.description is not None
        try:
            samples, stamps = self._inlet.pull_chunk(0.0, max(round(self.description.rate), 1))
        except _pylsl().util.LostError:
            self._inlet = None
            return [f"{self.name}: the sender is gone; waiting for it"]
        if len(stamps):
            self._heard, self._silent = time.monotonic(), False
            return [Chunk(number, np.array(samples, np.float32), np.array(stamps), _pylsl().local_clock())]
        if time.monotonic() - self._heard < _SILENCE_S:
            return []
        # A sender whose machine vanished closes no connection, so a successor is looked for meanwhile.
        news, self._silent = [f"{self.name}: no samples for {_SILENCE_S:g} s"] * (not self._silent), True
        self._tried.add(self._uid)
        news += self.connect()
        self._tried.discard(self._uid)
        return news

    def _described(self, info: Any) -> InputStream:
        if not _is_signal(info):
            raise InputError(f"The stream {self.name!r} has text or no regular rate. Name one of EEG or of audio.")
        labels, channel = [], info.desc().child("channels").child("channel")
        while not channel.empty():
            labels.append(channel.child_value("label"))
            channel = channel.next_sibling("channel")
        named = len(labels) == info.channel_count() and all(labels)
        rate = info.nominal_srate()
        return InputStream(self.name, rate, info.channel_count(), labels if named else None, rate >= LOWEST_RATE)


class Inlets(Source):
    def __init__(self, names: Sequence[str], stopped: Callable[[], bool]) -> None:
        resolver = _pylsl().ContinuousResolver()
        self._inlets, began, reminded = [_Inlet(name, resolver) for name in names], time.monotonic(), False
        while waiting := [inlet for inlet in self._inlets if inlet.description is None]:
            if stopped():
                raise InputError(
                    f"No stream called {waiting[0].name!r} was found. Start its sender, or check the name."
                )
            if not reminded and time.monotonic() - began > _REMINDER_S:
                seen, reminded = abridged(repr(info.name()) for info in resolver.results()) or "none", True
                _log.warning(
                    f"Waiting for {abridged(repr(inlet.name) for inlet in waiting)}. "
                    f"Streams in sight: {seen}. Ctrl-C ends."
                )
            for inlet in waiting:
                inlet.connect()
            time.sleep(_POLL_S)
        self.inputs = [inlet.description for inlet in self._inlets if inlet.description]

    def poll(self) -> list[Chunk | str]:
        arrived = [item for number, inlet in enumerate(self._inlets) for item in inlet.pull(number)]
        if not arrived:
            time.sleep(_POLL_S)
        return arrived


class Outlets:
    """`NAME` has the tracker's rows, and `NAME-envelope` the envelope. Both are stamped as their EEG was."""

    def __init__(self, name: str, rate: float, talkers: int, *, own_clock: bool) -> None:
        self._columns = tracking.columns(talkers)[1:]
        self._envelope = self._outlet(f"{name}-envelope", "Envelope", ["envelope"], rate)
        self._decisions = (
            self._outlet(name, "Attention", self._columns, rate / tracking.hop(rate)) if talkers > 1 else None
        )
        self._offset: float | None = None if own_clock else 0.0

    def __call__(self, update: Update) -> None:
        if self._offset is None:
            self._offset = _pylsl().local_clock() - update.received_s
        start = update.start + self._offset
        if len(update.envelope):
            self._envelope.push_chunk(update.envelope[:, None].tolist(), (start + update.times_s).tolist())
        for row in update.decisions if self._decisions else ():
            self._decisions.push_sample([row[name] for name in self._columns], start + row["time_s"])  # type: ignore[union-attr]

    @staticmethod
    def _outlet(name: str, kind: str, labels: list[str], rate: float) -> Any:
        info = _pylsl().StreamInfo(name, kind, len(labels), rate, "float32", f"jaxaad {name}")
        info.set_channel_labels(labels)
        return _pylsl().StreamOutlet(info)
