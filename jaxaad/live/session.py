"""One listener, live: aligned EEG and speech in, the envelope and the tracker's rows out."""

from collections import Counter, deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxaad._errors import InputError, located
from jaxaad.decoders import tracking
from jaxaad.decoders.adaptation.refit import require_adaptable
from jaxaad.decoders.runtime import DecoderRuntime
from jaxaad.decoders.stream import replace_weights
from jaxaad.live.adapting import Adapter
from jaxaad.live.clock import Aligner
from jaxaad.live.sources import Chunk, InputStream
from jaxaad.models.matching import Outputs, Speech
from jaxaad.signal.causal import Conditioner, Running

_BLOCK_S = 0.125
# Chunks that are kept while a stream has yet to send its first.
_MOST_WAITING = 10_000
# LSL keeps no more of a stream than this, so no backlog explains a larger difference.
_BUFFER_S = 360
# Of a hop. A few lost samples are bridged well enough.
_MOST_MISSING = 0.1


class Update(NamedTuple):
    """What is new. Times are seconds since `start`, which is on the senders' clock."""

    start: float
    received_s: float
    times_s: Float[np.ndarray, " time"]
    envelope: Float[np.ndarray, " time"]
    decisions: list[dict[str, float]]
    events: list[tuple[float, str]]


class _Gaps:
    """How much of each coming hop an input lacks."""

    def __init__(self, decoder: DecoderRuntime, stream: InputStream) -> None:
        ratio = Conditioner(stream.rate, decoder.rate, 1, 1).ratio
        self._samples_in_a_hop = float(tracking.hop(decoder.rate) / ratio)
        self._missing_by_hop, self._samples, self._hops = Counter[int](), 0, 0

    def push(self, missing: Bool[np.ndarray, " time"]) -> None:
        hops = (self._samples + np.flatnonzero(missing)) // self._samples_in_a_hop
        self._missing_by_hop.update(hops.astype(int).tolist())
        self._samples += len(missing)

    def next_is_usable(self) -> bool:
        self._hops += 1
        return self._missing_by_hop.pop(self._hops - 1, 0) <= _MOST_MISSING * self._samples_in_a_hop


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
        self,
        decoder: DecoderRuntime,
        inputs: Sequence[InputStream],
        *,
        subject: str | None,
        switch_s: float,
        adapter: Adapter | None = None,
    ) -> None:
        self._decoder, self._inputs, eeg = decoder, inputs, inputs[0]
        with located(eeg.name):
            self._stream = decoder.stream(eeg.rate, eeg.channels, eeg.columns, subject)
        self.talkers = sum(stream.columns for stream in inputs[1:])
        if self.talkers == 1:
            raise InputError(f"{inputs[1].name} is the only talker. Give two or more, or none for the envelope alone.")
        if self.talkers:
            decoder.require_no_bands()
        self._adapter, self._subject = adapter, subject
        if adapter:
            require_adaptable(decoder, self.talkers)
            self._preprocessing = Running(decoder.conditioner(eeg.rate, eeg.channels, eeg.columns)[0], _BLOCK_S)
        self._gaps, self._pauses = [_Gaps(decoder, stream) for stream in inputs], decoder.pauses()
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
                    self._gaps[number].push(~np.isfinite(piece).all(axis=1))
                else:
                    outputs.append(self._take_eeg(piece))
        update = self._update(outputs)
        if self._adapter:
            update.events.extend((update.received_s, text) for text in self._adapt(self._adapter))
        return update

    def finish(self) -> Update:
        self._adapter = None
        for speech in self._speech:
            speech.flush(self._after)
        return self._update([self._stream.flush_outputs()])

    def _take_eeg(self, piece: Float[np.ndarray, "time columns"]) -> Outputs:
        self._received += len(piece)
        taken = piece[:, self._stream.columns]
        if self.talkers:
            # One broken electrode leaves the others to decide.
            self._gaps[0].push(np.isfinite(taken).mean(axis=1) < 0.5)
        if self._adapter:
            self._adapter.push_eeg(self._preprocessing.push(taken))
        return self._stream.push_outputs(piece)

    def _adapt(self, adapter: Adapter) -> list[str]:
        """Takes over a decoder that has become ready, and says so."""
        decoder = adapter.poll()
        if not isinstance(decoder, DecoderRuntime):
            return [decoder] if decoder else []
        assert self._tracker is not None
        self._decoder = decoder
        replace_weights(self._stream, decoder.weights(self._subject))
        self._tracker.trust(decoder.description.calibration.odds)
        share = decoder.description.validation["adapted_share"]
        return [f"adapted, and the listener's own EEG now makes {share:.0%} of the decoder"]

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
            envelopes = np.hstack([speech.rows[:needed] for speech in self._speech])
            match = self._decoder.match(around, Speech(envelopes)).during(self._before, self._before + hop)
            heard = envelopes[self._before : self._before + hop]
            recorded = [gaps.next_is_usable() for gaps in self._gaps]
            silent = self._decoder.preprocess.exclude and self._pauses.is_silent(heard)
            usable = all(recorded) and not silent
            rows.append(self._tracker.update(match, usable=usable))
            if self._adapter:
                self._adapter.push_hop(heard, usable=usable)
            self._outputs = {name: pending[hop:] for name, pending in self._outputs.items()}
            for speech in self._speech:
                speech.rows = speech.rows[hop:]
        return rows
