"""Putting a stream's samples on a common, regular time axis by their time stamps."""

from collections.abc import Callable, Iterator

import numpy as np
from jaxtyping import Float

# Stamps jitter. A larger step than this is a break; a smaller error is corrected once it has lasted.
_BREAK_S, _TOLERANCE_S, _PATIENCE_S = 0.1, 0.005, 1.0
# No backlog and no outage is this long: the sender's clock was set.
_NEW_CLOCK_S = (-5.0, 3600.0)
_FILL_S = 1.0

Tell = Callable[[float, str], None]
"""Takes the seconds since the start, and what happened."""


class Aligner:
    """Its sample `n` is at `start + n / rate`. What is missing becomes NaN, and what is spare is dropped."""

    def __init__(self, name: str, rate: float, start: float, tell: Tell) -> None:
        self._name, self._rate, self._start, self._tell = name, rate, start, tell
        self._samples, self._error_s, self._broken_since = 0, 0.0, -1

    def align(
        self, samples: Float[np.ndarray, "time columns"], stamps: Float[np.ndarray, " time"]
    ) -> Iterator[np.ndarray]:
        breaks = np.flatnonzero(np.abs(np.diff(stamps) - 1 / self._rate) > _BREAK_S) + 1
        for piece, times in zip(np.split(samples, breaks), np.split(stamps, breaks), strict=True):
            shift = self._shift(times) if len(times) else 0
            size = max(round(_FILL_S * self._rate), 1)
            for done in range(0, shift, size):
                yield np.full((min(size, shift - done), piece.shape[1]), np.nan, np.float32)
            piece = piece[max(-shift, 0) :]
            self._samples += max(shift, 0)
            self._watch(piece)
            self._samples += len(piece)
            yield piece

    def _shift(self, stamps: Float[np.ndarray, " time"]) -> int:
        """By how many samples these come later than their turn."""
        now = self._samples / self._rate
        error = float(np.median(stamps - np.arange(len(stamps)) / self._rate)) - self._start - now
        if not self._samples:
            return round(error * self._rate)
        if not _NEW_CLOCK_S[0] < error < _NEW_CLOCK_S[1]:
            self._tell(now, f"{self._name}: its clock jumped by {error:.1f} s; it is taken to go on without a gap")
            self._start += error
            return 0
        if abs(error) < _BREAK_S:
            self._error_s += min(len(stamps) / self._rate / _PATIENCE_S, 1) * (error - self._error_s)
            if abs(self._error_s) < max(_TOLERANCE_S, 0.6 / self._rate):
                return 0
            error = self._error_s
        shift, self._error_s = round(error * self._rate), 0.0
        fate = "missing" if shift > 0 else "early or repeated, and dropped"
        self._tell(now, f"{self._name}: {abs(error):.3f} s of samples are {fate}")
        return shift

    def _watch(self, piece: Float[np.ndarray, "time columns"]) -> None:
        broken = ~np.isfinite(piece).all(axis=1)
        if broken.any() and self._broken_since < 0:
            self._broken_since = self._samples + int(broken.argmax())
            self._tell(self._broken_since / self._rate, f"{self._name}: samples are NaN")
        if self._broken_since >= 0 and len(piece) and not broken[-1]:
            end = self._samples + len(piece) - int(broken[::-1].argmax()) if broken.any() else self._samples
            self._tell(
                end / self._rate, f"{self._name}: numbers again, after {(end - self._broken_since) / self._rate:.3f} s"
            )
            self._broken_since = -1
