"""From a time stamp for each row to a rate and the samples that were lost."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.ndimage import minimum_filter1d

from jaxaad.io.recording import LOST, Cut

# Long enough to hold several of the chunks in which samples arrive.
_WINDOW_S = 2.0
# A shorter stretch cannot tell its own rate.
_SHORTEST_FIT_S = 10.0
_BACKWARD_JUMP_S = 1.0


class Clock(NamedTuple):
    """`times` and `samples` have both ends of each unbroken stretch, so that any time can be interpolated."""

    rate: float
    cuts: list[Cut]
    times: Float[np.ndarray, " ends"]
    samples: Int[np.ndarray, " ends"]

    def sample_at(self, time: float) -> int | None:
        """None for a time outside the recording."""
        if not self.times[0] - 1 / self.rate <= time <= self.times[-1]:
            return None
        return round(np.interp(time, self.times, self.samples))


def clock_of(stamps: Float[np.ndarray, " rows"], nominal: float | None = None) -> Clock:
    """The stamps may jitter, come in chunks, and run at another rate than the nominal one."""
    origin, stamps = float(stamps[0]), stamps - stamps[0]
    period = _rough_period(stamps, nominal)
    restarts = np.flatnonzero(np.diff(stamps) < -_BACKWARD_JUMP_S) + 1
    for _ in range(2):
        edges = np.unique(np.r_[0, _losses(stamps, period), restarts, len(stamps)]).astype(int)
        period, firsts, lasts = _fitted(stamps, edges, period)

    lengths = np.diff(edges)
    longest = lengths.argmax()
    seconds, rate = lasts[longest] - firsts[longest], 1 / period
    # The nominal rate, or else a whole number, if that is never half a sample off.
    rate = next((r for r in (nominal, round(rate)) if r and abs(seconds * r - lengths[longest] + 1) < 0.5), rate)
    missing = np.round((firsts[1:] - lasts[:-1]) * rate).astype(int) - 1
    cuts = [
        Cut(row, None, "time stamps that jump back") if row in restarts else Cut(row, gap, LOST)
        for row, gap in zip(edges[1:-1].tolist(), missing.tolist(), strict=True)
        if gap > 0 or row in restarts
    ]
    starts = edges[:-1] + np.r_[0, np.cumsum(np.maximum(missing, 0))]
    times = np.maximum.accumulate(np.c_[firsts, lasts].ravel())
    return Clock(float(rate), cuts, origin + times, np.c_[starts, starts + lengths - 1].ravel())


def _rough_period(stamps: Float[np.ndarray, " rows"], nominal: float | None) -> float:
    steps = np.diff(stamps)
    if not len(steps) or stamps.max() <= 0:
        if not nominal:
            raise ValueError("its time stamps do not advance")
        return 1 / nominal
    usual = float(np.median(steps))
    if usual > 0 and _are_exact(steps / usual):
        return float(steps[np.abs(steps / usual - 1) < 0.5].mean())
    lag = max(min(round(_WINDOW_S * len(steps) / stamps.max()), len(steps) // 4), 1)
    period = float(np.median(stamps[lag:] - stamps[:-lag])) / lag
    # Frequent losses lengthen every long step, and a chunk's stamps are spaced at the nominal rate.
    if nominal and (
        period <= 0 or abs(period * nominal - 1) < 0.01 or abs(usual * nominal - 1) < 1e-3 < period * nominal - 1
    ):
        return 1 / nominal
    return period if period > 0 else float(stamps.max()) / len(steps)


def _are_exact(steps: Float[np.ndarray, " steps"]) -> bool:
    """Whether steps, in periods, are all near whole numbers. A late stamp would be followed by a short step."""
    return bool((steps > 0.7).all() and (np.abs(steps - np.round(steps))[steps < 2.5] < 0.3).all())


def _losses(stamps: Float[np.ndarray, " rows"], period: float) -> list[int]:
    """The rows before which samples are missing.

    A stamp can be late but not early. So the least delay of the stamps around a row is steady under jitter and
    under a backlog that is caught up with, and rises for good where samples were lost.
    """
    steps = np.diff(stamps) / period
    if _are_exact(steps):
        return (np.flatnonzero(steps > 1.5) + 1).tolist()
    delays, window = stamps / period - np.arange(len(stamps)), max(round(_WINDOW_S / period), 2)
    blocks = delays[: len(delays) // window * window].reshape(-1, window).min(axis=1)
    # The lower quartile, since losses are among these changes. For normal noise it is 0.32 standard deviations.
    noise = np.quantile(np.abs(np.diff(blocks)), 0.25) / 0.32 if len(blocks) > 1 else 0
    least = max(0.7, 5 * noise)
    ahead = minimum_filter1d(delays, window, origin=-(window // 2), mode="nearest")
    behind = minimum_filter1d(delays, window, origin=(window - 1) // 2, mode="nearest")
    rises = ahead[1:] - behind[:-1]
    rows = [0]
    for row in (np.flatnonzero((rises > least) & (steps - 1 > least / 2)) + 1).tolist():
        reach = window + 2 * round(steps[row - 1])
        rise = delays[row : row + reach].min() - delays[max(row - window, rows[-1]) : row].min()
        # Near either end there are too few stamps to tell a late one from a loss.
        is_sure = window <= row <= len(stamps) - window or rise > window / 8
        if rise > least and steps[row - 1] - 1 > min(rise / 2, window / 8) and is_sure:
            rows.append(row)
    return rows[1:]


def _fitted(
    stamps: Float[np.ndarray, " rows"], edges: Int[np.ndarray, " edges"], period: float
) -> tuple[float, Float[np.ndarray, " stretches"], Float[np.ndarray, " stretches"]]:
    """The period of all stretches, and the times of each one's first and last row, by least squares."""
    lengths = np.diff(edges)
    halves = (lengths - 1) / 2
    means = np.add.reduceat(stamps, edges[:-1]) / lengths
    centred_rows = np.arange(len(stamps)) - np.repeat(edges[:-1] + halves, lengths)
    products = np.add.reduceat(centred_rows * (stamps - np.repeat(means, lengths)), edges[:-1])
    squares = np.add.reduceat(centred_rows**2, edges[:-1])
    period = products.sum() / squares.sum() if products.sum() > 0 else period
    periods = np.where(lengths * period >= _SHORTEST_FIT_S, products / np.maximum(squares, 0.5), period)
    return float(period), means - halves * periods, means + halves * periods
