"""The wandering baseline that a DC amplifier records. It swamps the EEG in standardising."""

import numpy as np
from jaxtyping import Bool, Float
from numpy.polynomial import legendre
from scipy import fft

from jaxaad.signal.blocks import by_columns

DRIFT_HZ = 0.2
# Power is compared below and above that edge, in a signal that is averaged down to about this rate.
_COMPARED_AT_HZ = 16
# Of the power below the edge over that above it. The 1/f background of EEG alone stays under these.
_USUAL_CHANNEL_RATIO, _SINGLE_CHANNEL_RATIO = 3.0, 12.0
_SHORTEST_S = 2
# After this time, the response of the filter to an impulse has fallen to 1e-11.
_RINGING_S = 30
# A weaker drift is known by being straight, which over so long a time the background of EEG is not.
_RAMP_RATIO, _STRAIGHT_SHARE, _SHORTEST_RAMP_S = 0.25, 0.9, 15


def drifting_channels(eeg: Float[np.ndarray, "time channels"], rate: float) -> Bool[np.ndarray, " channels"]:
    """All channels if the usual one drifts, so that they keep one spectrum. Otherwise those that drift strongly."""
    block = max(int(rate // _COMPARED_AT_HZ), 1)
    if len(eeg) < max(_SHORTEST_S * rate, 8):
        return np.zeros(eeg.shape[1], bool)
    averaged = eeg[: len(eeg) // block * block].reshape(-1, block, eeg.shape[1]).mean(axis=1, dtype=float)
    rest = without_drift(averaged, rate / block, np.float32).astype(float)
    live = np.ptp(averaged, axis=0) > 0
    ratios = (averaged - rest).var(axis=0) / np.maximum(rest.var(axis=0), np.finfo(float).tiny ** 0.5)
    is_ramp = len(eeg) >= _SHORTEST_RAMP_S * rate and _is_straight((averaged - rest)[:, live])
    if live.any() and np.median(ratios[live]) > (_RAMP_RATIO if is_ramp else _USUAL_CHANNEL_RATIO):
        return live
    return live & (ratios > _SINGLE_CHANNEL_RATIO)


def without_drift(
    eeg: Float[np.ndarray, "time channels"], rate: float, dtype: type[np.floating] = np.float64
) -> Float[np.ndarray, "time channels"]:
    """A high-pass in `dtype`. A steep trend would make it ring at the ends, so a polynomial is taken off first."""
    degree = min(3, 1 + int(len(eeg) / rate * DRIFT_HZ))
    trends = legendre.legvander(np.linspace(-1, 1, len(eeg)), degree)
    fitting = np.linalg.solve(trends.T @ trends, trends.T)
    return by_columns(lambda part: _high_passed((part - trends @ (fitting @ part)).astype(dtype), rate), eeg)


def _high_passed(eeg: Float[np.ndarray, "time channels"], rate: float) -> Float[np.ndarray, "time channels"]:
    """`band_pass(eeg, rate, DRIFT_HZ, 0, order=2)` by FFT. Every run comes here, and many need no `scipy.signal`."""
    padding = min(len(eeg) - 1, round(3 * rate / DRIFT_HZ))
    signal = np.pad(eeg.T, [(0, 0), (padding, padding)], "reflect")
    length = signal.shape[1]
    size = fft.next_fast_len(length + round(_RINGING_S * rate), real=True)
    s = 1j * np.tan(np.pi * fft.rfftfreq(size)) / np.tan(np.pi * DRIFT_HZ / rate)
    gains = (s**2 / (s**2 + 2**0.5 * s + 1)).astype(np.result_type(eeg, np.complex64))
    for _ in ("forwards", "backwards"):
        signal = fft.irfft(fft.rfft(signal - signal[:, :1], size) * gains, size)[:, length - 1 :: -1]
    return signal[:, padding : padding + len(eeg)].T


def _is_straight(baselines: Float[np.ndarray, "time channels"]) -> bool:
    """Whether a line explains nearly all of the baseline in most channels."""
    line = np.linspace(-1, 1, len(baselines))
    explained = (line @ baselines / (line @ line)) ** 2 * line.var()
    return bool(2 * np.sum(explained > _STRAIGHT_SHARE * baselines.var(axis=0)) > baselines.shape[1])
