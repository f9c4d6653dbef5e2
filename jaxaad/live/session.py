"""One listener, live: aligned EEG and speech in, the envelope and the tracker's rows out."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxaad._errors import InputError, located
from jaxaad.decoders import tracking
from jaxaad.decoders.runtime import DecoderRuntime
from jaxaad.live.clock import Aligner
from jaxaad.live.sources import Chunk, InputStream
from jaxaad.models.matching import Outputs, Speech
from jaxaad.signal.causal import Conditioner, Running

_BLOCK_S = 0.125
# Chunks that are kept while a stream has yet to send its first.
_MOST_WAITING = 10_000
# LSL keeps no more of a stream than this, so no backlog explains a larger difference.
_BUFFER_S = 360


class Update(NamedTuple):
    """What is new. Times are seconds since `start`, which is on the senders' clock."""

    start: float
    received_s: float
    times_s: Float[np.ndarray, " time"]
    envelope: Float[np.ndarray, " time"]
    decisions: list[dict[str, float]]
    events: list[tuple[float, str]]


class _Speech:
    """An input's envelopes, preprocessed as the training speech was. Those that the tracker is done with are let go."""

    def __init__(self, decoder: DecoderRuntime, stream: InputStream, context: int) -> None:
        steps = decoder.preprocess
        self._filters = steps.envelope.filter_bank(round(stream.rate), stream.columns) if stream.is_audio else None
        self._running = Running(steps.speech_conditioner(stream.rate, stream.columns), _BLOCK_S)
        self.rows = np.zeros((context, stream.columns), np.float32)

    def push(self, samples: np.ndarray) -> None:
        self.rows = np.concatenate(
            [self.rows, self._running.push(self._filters.push(samples) if self._filters else samples)]
        )

    def flush(self, context: int) -> None:
        self.rows = np.pad(np.concatenate([self.rows, self._running.flush()]), [(0, context), (0, 0)])


class Session:
    def __init__(
        self, decoder: DecoderRuntime, inputs: Sequence[InputStream], *, subject: str | None, switch_s: float
    ) -> None:
        self._decoder, self._inputs, eeg = decoder, inputs, inputs[0]
        with located(eeg.name):
            self._stream = decoder.stream(eeg.rate, eeg.channels, eeg.columns, subject)
        self.talkers = sum(stream.columns for stream in inputs[1:])
        if self.talkers == 1:
            raise InputError(f"{inputs[1].name} is the only talker. Give two or more, or none for the envelope alone.")
        if self.talkers:
            decoder.require_no_bands()
        self._before, self._after = decoder.model.speech_reach(decoder.signals)
        self._speech = [_Speech(decoder, stream, self._before) for stream in inputs[1:]]
        self._tracker = decoder.tracker(self.talkers, switch_s) if self.talkers else None
        self._outputs = self._stream.push_outputs([])
        self._waiting: deque[Chunk] = deque(maxlen=_MOST_WAITING)
        self._aligners: list[Aligner] = []
        self._events: list[tuple[float, str]] = []
        self._start, self._received, self._emitted = 0.0, 0, 0

    @property
    def latency_s(self) -> float:
        return self._stream.latency_s

    def take(self, arrived: Sequence[Chunk | str]) -> Update:
        self._events += [(self._received / self._inputs[0].rate, item) for item in arrived if isinstance(item, str)]
        self._waiting.extend(item for item in arrived if isinstance(item, Chunk))
        if not self._aligners:
            self._begin()
        outputs = []
        while self._aligners and self._waiting:
            number, samples, stamps, arrived_at = self._waiting.popleft()
            for piece in self._aligners[number].align(samples, stamps, arrived_at):
                if number:
                    self._speech[number - 1].push(piece)
                else:
                    self._received += len(piece)
                    outputs.append(self._stream.push_outputs(piece))
        return self._update(outputs)

    def finish(self) -> Update:
        for speech in self._speech:
            speech.flush(self._after)
        return self._update([self._stream.flush_outputs()])

    def _begin(self) -> None:
        """Time starts when the last of the streams does."""
        firsts = {chunk.input_number: float(chunk.stamps[0]) for chunk in reversed(self._waiting)}
        if len(firsts) < len(self._inputs):
            return
        self._start = max(firsts.values())
        lead = {self._inputs[chunk.input_number].name: chunk.stamps[-1] - chunk.arrived for chunk in self._waiting}
        if (apart := max(lead.values()) - min(lead.values())) > _BUFFER_S:
            raise InputError(
                f"The time stamps of {' and '.join(lead)} are {apart:.0f} s apart. Stamp all with LSL's local_clock."
            )
        self._events.append((0.0, "started"))
        for stream in self._inputs:
            rate = Conditioner(stream.rate, self._decoder.rate, 1, 1).taken_rate
            self._aligners.append(Aligner(stream.name, rate, self._start, lambda *event: self._events.append(event)))

    def _update(self, outputs: list[Outputs]) -> Update:
        envelope = np.concatenate([np.zeros(0, np.float32), *(chunk["envelope"] for chunk in outputs)])
        times = (self._emitted + np.arange(len(envelope))) / self._decoder.rate
        self._emitted += len(envelope)
        events, self._events = self._events, []
        return Update(
            self._start, self._received / self._inputs[0].rate, times, envelope, self._decide(outputs), events
        )

    def _decide(self, outputs: list[Outputs]) -> list[dict[str, float]]:
        if self._tracker is None:
            return []
        self._outputs = {
            name: np.concatenate([pending, *(new[name] for new in outputs)]) for name, pending in self._outputs.items()
        }
        hop, rows = tracking.hop(self._decoder.rate), []
        needed = self._before + hop + self._after
        while len(self._outputs["envelope"]) >= hop and all(len(speech.rows) >= needed for speech in self._speech):
            # A model may filter the speech, so that comes with its surroundings.
            around = {
                name: np.pad(pending[:hop], [(self._before, self._after), *[(0, 0)] * (pending.ndim - 1)])
                for name, pending in self._outputs.items()
            }
            match = self._decoder.match(around, Speech(np.hstack([speech.rows[:needed] for speech in self._speech])))
            rows.append(self._tracker.update(match.during(self._before, self._before + hop)))
            self._outputs = {name: pending[hop:] for name, pending in self._outputs.items()}
            for speech in self._speech:
                speech.rows = speech.rows[hop:]
        return rows
