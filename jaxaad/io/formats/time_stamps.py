"""From a time stamp for each row to a rate and the samples that were lost."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.ndimage import minimum_filter1d

from jaxaad.io.recording import LOST, Cut

# Long enough to hold several of the chunks in which samples arrive.
_WINDOW_S = 2.0
# Short enough to fit between frequent losses.
_SHORT_WINDOW_S = 0.25
# No amplifier's clock is this far from its nominal rate.
_MOST_DEVIATION = 0.005
# A shorter stretch cannot tell its own rate.
_SHORTEST_FIT_S = 10.0
_BACKWARD_JUMP_S = 1.0
_OUTLIER_MEDIANS = 8


class Clock(NamedTuple):
    """`times` and `samples` have both ends of each unbroken stretch, so that any time can be interpolated."""

    rate: float
    cuts: list[Cut]
    times: Float[np.ndarray, " ends"]
    samples: Int[np.ndarray, " ends"]
    notes: tuple[str, ...]

    def sample_at(self, time: float) -> int | None:
        """None for a time outside the recording."""
        if not self.times[0] - 1 / self.rate <= time <= self.times[-1]:
            return None
        return round(np.interp(time, self.times, self.samples))


class _Fit(NamedTuple):
    """The rows at which unbroken stretches meet, their period, the times of each one's ends, and the median error."""

    edges: Int[np.ndarray, " edges"]
    period: float
    firsts: Float[np.ndarray, " stretches"]
    lasts: Float[np.ndarray, " stretches"]
    jitter: float


def clock_of(stamps: Float[np.ndarray, " rows"], nominal: float | None = None) -> Clock:
    """The stamps may jitter, come in chunks, and run at another rate than the nominal one."""
    origin, stamps = float(stamps[0]), stamps - stamps[0]
    restarts = np.flatnonzero(np.diff(stamps) < -_BACKWARD_JUMP_S) + 1
    fit = _stretches(stamps, restarts, _rough_period(stamps, nominal), _WINDOW_S)
    if nominal and fit.period * nominal > 1 + _MOST_DEVIATION:
        # Losses that come every second or so look like a slow clock.
        finer = _stretches(stamps, restarts, 1 / nominal, _SHORT_WINDOW_S)
        fit = finer if abs(finer.period * nominal - 1) < _MOST_DEVIATION / 2 else fit
    edges, period, firsts, lasts, _ = fit

    lengths = np.diff(edges)
    longest = lengths.argmax()
    if nominal and lengths[longest] * period < _SHORTEST_FIT_S and abs(period * nominal - 1) < _MOST_DEVIATION:
        middles, period = (firsts + lasts) / 2, 1 / nominal
        firsts, lasts = middles - (lengths - 1) * period / 2, middles + (lengths - 1) * period / 2
    seconds, rate = lasts[longest] - firsts[longest], 1 / period
    # The nominal rate, or else a whole number, if that is never half a sample off.
    rate = next((r for r in (nominal, round(rate)) if r and abs(seconds * r - lengths[longest] + 1) < 0.5), rate)
    # Rounded as a running sum, so that the errors of many gaps do not add up.
    missing = np.diff(np.round(np.cumsum((firsts[1:] - lasts[:-1]) * rate - 1)), prepend=0).astype(int)
    cuts = [
        Cut(row, None, "time stamps that jump back") if row in restarts else Cut(row, gap, LOST)
        for row, gap in zip(edges[1:-1].tolist(), missing.tolist(), strict=True)
        if gap > 0 or row in restarts
    ]
    starts = edges[:-1] + np.r_[0, np.cumsum(np.maximum(missing, 0))]
    times = np.maximum.accumulate(np.c_[firsts, lasts].ravel())
    notes = []
    if nominal and abs(rate / nominal - 1) > _MOST_DEVIATION:
        notes.append(f"the time stamps give a rate of {rate:.2f} Hz, which is used, and not the stated {nominal:g} Hz")
    return Clock(float(rate), cuts, origin + times, np.c_[starts, starts + lengths - 1].ravel(), tuple(notes))


def _stretches(stamps: Float[np.ndarray, " rows"], restarts: np.ndarray, period: float, window_s: float) -> _Fit:
    """Twice, since losses show better against a truer period."""
    for _ in range(2):
        edges = np.unique(np.r_[0, _losses(stamps, period, window_s), restarts, len(stamps)]).astype(int)
        fit = _fitted(stamps, edges, period)
        # A gap that is no larger than the jitter was a run of late stamps.
        gaps = fit.firsts[1:] - fit.lasts[:-1] - fit.period
        is_real = (gaps > max(fit.period / 2, 1.5 * fit.jitter)) | np.isin(edges[1:-1], restarts)
        if not is_real.all():
            fit = _fitted(stamps, edges[np.r_[True, is_real, True]], period)
        period = fit.period
    return fit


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
    if nominal and (period <= 0 or abs(period * nominal - 1) < _MOST_DEVIATION):
        return 1 / nominal
    return period if period > 0 else float(stamps.max()) / len(steps)


def _are_exact(steps: Float[np.ndarray, " steps"]) -> bool:
    """Whether steps, in periods, are all near whole numbers. A late stamp would be followed by a short step."""
    return bool((steps > 0.7).all() and (np.abs(steps - np.round(steps))[steps < 2.5] < 0.3).all())


def _losses(stamps: Float[np.ndarray, " rows"], period: float, window_s: float) -> list[int]:
    """The rows before which samples are missing.

    A stamp can be late but not early. So the least delay of the stamps around a row is steady under jitter and
    under a backlog that is caught up with, and rises for good where samples were lost.
    """
    steps = np.diff(stamps) / period
    if _are_exact(steps):
        return (np.flatnonzero(steps > 1.5) + 1).tolist()
    delays, window = stamps / period - np.arange(len(stamps)), max(round(window_s / period), 2)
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


def _fitted(stamps: Float[np.ndarray, " rows"], edges: Int[np.ndarray, " edges"], period: float) -> _Fit:
    """A line through each stretch by least squares, and again without the stamps that a stall made late."""
    lengths, starts = np.diff(edges), edges[:-1]
    rows = np.arange(len(stamps)) - np.repeat(starts, lengths)
    weights = np.ones(len(stamps))
    for _ in range(4):
        counts = np.add.reduceat(weights, starts)
        mean_rows, mean_stamps = (np.add.reduceat(weights * values, starts) / counts for values in (rows, stamps))
        centred_rows, centred_stamps = rows - np.repeat(mean_rows, lengths), stamps - np.repeat(mean_stamps, lengths)
        products = np.add.reduceat(weights * centred_rows * centred_stamps, starts)
        squares = np.add.reduceat(weights * centred_rows**2, starts)
        period = products.sum() / squares.sum() if products.sum() > 0 else period
        periods = np.where(lengths * period >= _SHORTEST_FIT_S, products / np.maximum(squares, 0.5), period)
        lateness = centred_stamps - centred_rows * np.repeat(periods, lengths)
        jitter = float(np.median(np.abs(lateness)))
        is_late = lateness > max(_OUTLIER_MEDIANS * jitter, 2 * period)
        if not is_late.any():
            break
        weights = np.where(is_late, 1e-9, 1)
    firsts = mean_stamps - mean_rows * periods
    return _Fit(edges, float(period), firsts, firsts + (lengths - 1) * periods, jitter)
