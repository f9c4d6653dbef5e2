"""Adapting a live decoder to its listener, in a thread beside the stream."""

import math
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxaad._errors import InputError
from jaxaad.decoders.adaptation.recordings import HOPS_IN_A_WINDOW, Unlabelled, window_of
from jaxaad.decoders.adaptation.refit import History, adapted
from jaxaad.decoders.runtime import DecoderRuntime

# Every block is kept for so long, and then they thin out with this time constant.
_KEPT_S, _FADING_S, _BLOCK_S = 300.0, 300.0, 20.0
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
# The first minutes teach most, so the wait between fits starts short and doubles.
_SHORTEST_WAIT_S, _LONGEST_WAIT_S = 20.0, 60.0


class _Block(NamedTuple):
    number: int
    windows: list[Unlabelled]


class FadingMemory:
    """Forgets whole blocks, the older the more of them, since a model's fit takes no weights.

    Its clock, `heard_s`, runs only in usable windows, so a long silence costs nothing.
    """

    def __init__(self, window_s: float) -> None:
        self._window_s, self._blocks, self.heard_s = window_s, list[_Block](), 0.0

    def add(self, window: Unlabelled) -> None:
        if not window.usable.all():
            # One window stands for a gap of any length.
            if self._blocks and self._blocks[-1].windows[-1].usable.all():
                self._blocks[-1].windows.append(window)
            return
        number = int(self.heard_s // _BLOCK_S)
        if not self._blocks or self._blocks[-1].number != number:
            self._blocks = [*filter(self._is_remembered, self._blocks), _Block(number, [])]
        self._blocks[-1].windows.append(window)
        self.heard_s += self._window_s

    def windows(self) -> list[Unlabelled]:
        """With an empty one wherever something was forgotten."""
        windows, expected = list[Unlabelled](), 0
        for block in self._blocks:
            if windows and block.number != expected:
                windows.append(Unlabelled(*map(np.zeros_like, windows[-1])))
            windows += block.windows
            expected = block.number + 1
        return windows

    def _is_remembered(self, block: _Block) -> bool:
        # Multiples of the golden ratio spread more evenly than random numbers.
        chance = 1 - block.number * _GOLDEN_RATIO % 1
        return self.heard_s - block.number * _BLOCK_S < _KEPT_S - _FADING_S * math.log(chance)


class Adapter:
    """With `wait`, a fit is awaited, so that a replay gives the same result however fast the machine is."""

    def __init__(self, decoder: DecoderRuntime, *, wait: bool) -> None:
        self._start, self._wait, self._due_s = decoder, wait, _SHORTEST_WAIT_S
        self._eeg, self._hops = deque[np.ndarray](), list[Unlabelled]()
        self._memory = FadingMemory(window_of(decoder.rate) / decoder.rate)
        self._thread = ThreadPoolExecutor(1, "jaxaad-adapting")
        self._fitting: Future[DecoderRuntime] | None = None

    def push_eeg(self, eeg: Float[np.ndarray, "time channels"]) -> None:
        """Preprocessed. It is kept until its speech has come."""
        self._eeg.extend(eeg)

    def push_hop(self, talkers: Float[np.ndarray, "hop talkers"], *, usable: bool) -> None:
        eeg = np.array([self._eeg.popleft() for _ in talkers])
        self._hops.append(Unlabelled(eeg, talkers, np.full(len(eeg), usable)))
        if len(self._hops) == HOPS_IN_A_WINDOW:
            self._memory.add(_joined(self._hops))
            self._hops = []

    def poll(self) -> DecoderRuntime | str | None:
        """Starts a fit if one is due. Returns a decoder that has become ready, or why there is none."""
        heard_s = self._memory.heard_s
        if self._fitting is None and heard_s >= self._due_s:
            self._due_s = heard_s + min(heard_s, _LONGEST_WAIT_S)
            self._fitting = self._thread.submit(self._fit, self._memory.windows())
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
        return adapted(History(self._start).extended(_joined(windows)), _FADING_S)


def _joined(pieces: list[Unlabelled]) -> Unlabelled:
    return Unlabelled(*map(np.concatenate, zip(*pieces, strict=True)))
