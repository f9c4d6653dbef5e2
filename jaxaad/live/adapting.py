"""Adapting a live decoder to its listener, in a thread beside the stream."""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
from jaxtyping import Float

from jaxaad._errors import InputError
from jaxaad.decoders.adaptation.recordings import HOPS_IN_A_WINDOW, Unlabelled, window_of
from jaxaad.decoders.adaptation.refit import History, adapted
from jaxaad.decoders.runtime import DecoderRuntime

MEMORY_S = 600.0
"""The time constant with which older windows count less. It runs only while there is EEG and speech."""

_KEPT_S = 1.5 * MEMORY_S
# The first minutes teach most, so the wait between fits starts short and doubles.
_SHORTEST_WAIT_S, _LONGEST_WAIT_S = 20.0, 60.0


class Adapter:
    """With `wait`, a fit is awaited, so that a replay gives the same result however fast the machine is."""

    def __init__(self, decoder: DecoderRuntime, *, wait: bool) -> None:
        self._start, self._wait, self._window_s = decoder, wait, window_of(decoder.rate) / decoder.rate
        self._eeg = deque[np.ndarray]()
        self._hops: list[Unlabelled] = []
        self._windows: deque[Unlabelled] = deque(maxlen=round(_KEPT_S / self._window_s))
        self._heard_s, self._due_s = 0.0, _SHORTEST_WAIT_S
        self._thread = ThreadPoolExecutor(1, "jaxaad-adapting")
        self._fitting: Future[DecoderRuntime] | None = None

    def push_eeg(self, eeg: Float[np.ndarray, "time channels"]) -> None:
        """Preprocessed. It is kept until its speech has come."""
        self._eeg.extend(eeg)

    def push_hop(self, talkers: Float[np.ndarray, "hop talkers"], *, usable: bool) -> None:
        eeg = np.array([self._eeg.popleft() for _ in talkers])
        self._hops.append(Unlabelled(eeg, talkers, np.full(len(eeg), usable)))
        if len(self._hops) < HOPS_IN_A_WINDOW:
            return
        window, self._hops = _joined(self._hops), []
        self._heard_s += self._window_s * bool(window.usable.all())
        # One window stands for a gap of any length, so that a long silence does not empty the memory.
        if window.usable.all() or (self._windows and self._windows[-1].usable.all()):
            self._windows.append(window)

    def poll(self) -> DecoderRuntime | str | None:
        """Starts a fit if one is due. Returns a decoder that has become ready, or why there is none."""
        if self._fitting is None and self._heard_s >= self._due_s:
            self._due_s = self._heard_s + min(self._heard_s, _LONGEST_WAIT_S)
            self._fitting = self._thread.submit(self._fit, list(self._windows))
        if self._fitting is None or not (self._wait or self._fitting.done()):
            return None
        finished, self._fitting = self._fitting, None
        try:
            return finished.result()
        except (InputError, np.linalg.LinAlgError) as error:
            return f"the decoder stays as it is, since adapting failed: {error}"

    def close(self) -> None:
        self._thread.shutdown()

    def _fit(self, windows: list[Unlabelled]) -> DecoderRuntime:
        return adapted(History(self._start).extended(_joined(windows)), MEMORY_S)


def _joined(pieces: list[Unlabelled]) -> Unlabelled:
    return Unlabelled(*map(np.concatenate, zip(*pieces, strict=True)))
