"""Putting a stream's samples on a common, regular time axis by their time stamps."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np
from jaxtyping import Float

# Stamps jitter. A larger step than this is a break; a smaller error is corrected once it has lasted.
_BREAK_S, _TOLERANCE_S, _PATIENCE_S = 0.1, 0.005, 2.0
# A stamp that goes back so far, or lies so far in the future, means that the sender's clock was set.
_NEW_CLOCK_S = 5.0
_FILL_S = 1.0

Tell = Callable[[float, str], None]
"""Takes the seconds since the start, and what happened."""


class Aligner:
    """Its sample `n` is at `start + n / rate`. What is missing becomes NaN, and what is spare is dropped."""

    def __init__(self, name: str, rate: float, start: float, tell: Tell) -> None:
        self._name, self._rate, self._start, self._tell = name, rate, start, tell
        self._samples, self._broken_since = 0, -1
        self._arrived = self._clock_set_by = self._jitter_s = 0.0
        self._errors: deque[tuple[float, float]] = deque()

    def align(
        self, samples: Float[np.ndarray, "time columns"], stamps: Float[np.ndarray, " time"], arrived: float
    ) -> Iterator[np.ndarray]:
        """`arrived` is the time now, on the clock that the stamps should be on."""
        breaks = np.flatnonzero(np.abs(np.diff(stamps) - 1 / self._rate) > _BREAK_S) + 1
        for piece, times in zip(np.split(samples, breaks), np.split(stamps, breaks), strict=True):
            shift = self._shift(times, arrived) if len(times) else 0
            self._arrived = arrived
            size = max(round(_FILL_S * self._rate), 1)
            for done in range(0, shift, size):
                yield np.full((min(size, shift - done), piece.shape[1]), np.nan, np.float32)
            piece = piece[max(-shift, 0) :]
            self._samples += max(shift, 0)
            self._watch(piece)
            self._samples += len(piece)
            yield piece

    def _shift(self, stamps: Float[np.ndarray, " time"], arrived: float) -> int:
        """By how many samples these come later than their turn."""
        now, duration = self._samples / self._rate, len(stamps) / self._rate
        error = float(np.median(stamps - np.arange(len(stamps)) / self._rate)) - self._start - now
        if not self._samples:
            return round(error * self._rate)
        if error < -_NEW_CLOCK_S or min(error, stamps[-1] - self._clock_set_by - arrived) > _NEW_CLOCK_S:
            waited = arrived - self._arrived - duration
            jump, error = error - waited * (waited > _FILL_S), waited * (waited > _FILL_S)
            self._start, self._clock_set_by = self._start + jump, self._clock_set_by + jump
            self._tell(now, f"{self._name}: its clock jumped by {jump:.1f} s, and it is placed by its arrival")
        elif abs(error) < _BREAK_S + 4 * self._jitter_s:
            error = self._lasting(error, now)
        if not (shift := round(error * self._rate)):
            return 0
        self._errors.clear()
        fate = "missing" if shift > 0 else "early or repeated, and dropped"
        self._tell(now, f"{self._name}: {abs(error):.3f} s of samples are {fate}")
        return shift

    def _lasting(self, error: float, now: float) -> float:
        """The median error of the last seconds if jitter cannot explain it, and otherwise 0."""
        if self._errors:
            self._jitter_s += 0.05 * (abs(error - self._errors[-1][1]) - self._jitter_s)
        self._errors.append((now, error))
        if self._errors[0][0] > now - _PATIENCE_S:
            return 0
        median = float(np.median([error for _, error in self._errors]))
        self._errors.popleft()
        tolerance = max(_TOLERANCE_S, 0.6 / self._rate, 5 * self._jitter_s / np.sqrt(len(self._errors)))
        return median if abs(median) > tolerance else 0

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
