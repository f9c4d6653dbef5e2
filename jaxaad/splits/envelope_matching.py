"""Finding the stretches in which two envelopes are the same recording, at any offset and gain.

Comparing every offset of every pair would take hours on a large study. Instead each envelope is described
around its steepest onsets, which fall on the same sounds in every copy. Similar descriptions propose an
offset, and only those offsets are checked sample by sample.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import fft, ndimage

from jaxaad.signal.masks import runs

RATE = 64
"""Envelopes are compared at this rate, and the lengths below are samples at it."""

_SMOOTHING = 2.0
_ONSET_SPACING = RATE // 2
_REACH = 2 * RATE
_DESCRIBED = np.arange(-_REACH + 2, _REACH, 4)
_SIMILAR = 0.75
_WINDOW = 2 * RATE
_WINDOW_R = 0.8
_LONGEST_GAP = 4 * RATE
_SILENT_VARIANCE = 1e-6
# Fisher's z of a whole match, in standard errors. A large study offers chance some 1e13 tries.
_CERTAIN_Z = 9.0


class Match(NamedTuple):
    """Samples `start` to `stop` repeat the envelope numbered `other`, from its sample `other_start`."""

    start: int
    stop: int
    other: int
    other_start: int


class Catalogue:
    """The envelopes seen so far. Only what was new in each is indexed, so repeats cost little."""

    def __init__(self) -> None:
        self._envelopes: list[np.ndarray] = []
        self._onsets = np.zeros((0, 2))  # envelope number, time
        self._descriptions = np.zeros((0, len(_DESCRIBED)), np.float32)

    def add(self, envelope: Float[np.ndarray, " time"]) -> list[Match]:
        """Give a standardised envelope the next number. Returns what it repeats, of others or of itself."""
        number = len(self._envelopes)
        self._envelopes.append(ndimage.gaussian_filter1d(envelope.astype(np.float32), _SMOOTHING))
        times, descriptions = _describe_onsets(self._envelopes[number])

        matches: list[Match] = []
        known = np.zeros(len(times), bool)
        tried = set()
        for onset, other, other_time in self._proposals(number, times, descriptions):
            offset = round(other_time - times[onset])
            if known[onset] or (other, offset) in tried:
                continue
            tried.add((other, offset))
            for start, stop in _equal_stretches(self._envelopes[number], self._envelopes[other], offset):
                matches.append(Match(start, stop, other, start + offset))
                known |= (times - _REACH >= start) & (times + _REACH <= stop)

        new_onsets = np.stack([np.full(len(times), number), times], axis=1)[~known]
        self._onsets = np.concatenate([self._onsets, new_onsets])
        self._descriptions = np.concatenate([self._descriptions, descriptions[~known]])
        return matches

    def _proposals(
        self, number: int, times: Float[np.ndarray, " onsets"], descriptions: Float[np.ndarray, "onsets d"]
    ) -> Iterator[tuple[int, int, float]]:
        """For each onset, the most similar one in other envelopes, then earlier in its own."""
        blocks = [np.arange(start, min(start + 256, len(times))) for start in range(0, len(times), 256)]
        for block in blocks if len(self._onsets) else ():
            for onset, nearest in _most_similar(block, descriptions[block] @ self._descriptions.T):
                yield onset, int(self._onsets[nearest, 0]), self._onsets[nearest, 1]
        for block in blocks:
            earlier = times < times[block, None] - _REACH
            for onset, nearest in _most_similar(block, earlier * (descriptions[block] @ descriptions.T)):
                yield onset, number, times[nearest]


def _most_similar(
    rows: Int[np.ndarray, " rows"], similarity: Float[np.ndarray, "rows columns"]
) -> Iterator[tuple[int, int]]:
    nearest = similarity.argmax(axis=1)
    similar = similarity[np.arange(len(rows)), nearest] >= _SIMILAR
    return zip(rows[similar], nearest[similar], strict=True)


def _describe_onsets(
    envelope: Float[np.ndarray, " time"],
) -> tuple[Float[np.ndarray, " onsets"], Float[np.ndarray, "onsets d"]]:
    """The steepest rises, timed to a fraction of a sample, each with the slope around it as a unit vector."""
    slope = np.diff(envelope, prepend=envelope[0])
    peaks = np.flatnonzero((slope == ndimage.maximum_filter1d(slope, 2 * _ONSET_SPACING + 1)) & (slope > 1e-4))
    peaks = peaks[(peaks >= _REACH) & (peaks < len(slope) - _REACH)]
    before, top, after = slope[peaks - 1], slope[peaks], slope[peaks + 1]
    times = peaks + 0.5 * (before - after) / np.minimum(before - 2 * top + after, -1e-12)
    around = _compressed(np.interp(times[:, None] + _DESCRIBED, np.arange(len(slope)), slope))
    return times, (around / (np.linalg.norm(around, axis=1, keepdims=True) + 1e-12)).astype(np.float32)


def _compressed(slopes: Float[np.ndarray, "*rows time"]) -> Float[np.ndarray, "*rows time"]:
    """So that one loud onset can neither make two stretches alike nor set them apart."""
    return np.tanh(slopes / (2 * np.abs(slopes).mean(axis=-1, keepdims=True) + 1e-12))


def _equal_stretches(
    envelope: Float[np.ndarray, " time"], other: Float[np.ndarray, " other_time"], offset: int
) -> Iterator[tuple[int, int]]:
    """Where `envelope[t]` and `other[t + offset]` agree beyond chance. The ends err on the wide side."""
    first, last = max(0, -offset), min(len(envelope), len(other) - offset)
    a, b = envelope[first:last].astype(float), other[first + offset : last + offset].astype(float)
    agreeing = _agreeing(a, b)
    lasting = [(start, stop) for start, stop in runs(agreeing).tolist() if stop - start >= _WINDOW // 2]
    joined: list[tuple[int, int]] = []
    for start, stop in lasting:
        if joined and start - joined[-1][1] <= _LONGEST_GAP:
            start = joined.pop()[0]
        joined.append((start, stop))
    slope_a, slope_b = np.gradient(a), np.gradient(b)
    # A window can agree while its middle lies just outside the repeat, which would spoil a short one's case.
    core = ndimage.minimum_filter1d(agreeing, _WINDOW // 2)
    for start, stop in joined:
        trusted = [start + np.flatnonzero(mask[start:stop]) for mask in (agreeing, core)]
        if any(_fisher_z(slope_a[samples], slope_b[samples]) >= _CERTAIN_Z for samples in trusted):
            yield max(first, first + start - _WINDOW // 2), min(last, first + stop + _WINDOW // 2)


def _agreeing(a: Float[np.ndarray, " time"], b: Float[np.ndarray, " time"]) -> Bool[np.ndarray, " time"]:
    """Whether the window around each sample is well correlated, or silent in both."""
    mean_a, mean_b, aa, bb, ab = ndimage.uniform_filter1d(np.stack([a, b, a * a, b * b, a * b]), _WINDOW)
    variance_a, variance_b = aa - mean_a**2, bb - mean_b**2
    spread = np.sqrt(np.maximum(variance_a, _SILENT_VARIANCE) * np.maximum(variance_b, _SILENT_VARIANCE))
    silent = np.maximum(variance_a, variance_b) < _SILENT_VARIANCE
    return silent | (ab - mean_a * mean_b >= _WINDOW_R * spread)


def _fisher_z(a: Float[np.ndarray, " time"], b: Float[np.ndarray, " time"]) -> float:
    """Fisher's z over its standard error. Slow or sparse signals count as few independent samples."""
    if not (a.any() and b.any()):
        return 0.0
    a, b = _compressed(a), _compressed(b)
    r = np.clip(a @ b / np.sqrt((a @ a) * (b @ b)), 0, 0.9999)
    size = fft.next_fast_len(2 * len(a), real=True)
    autocorrelation = fft.irfft(np.abs(fft.rfft(a, size)) ** 2, size) / (a @ a)
    active_samples = min(len(a), 3 * (a @ a) ** 2 / np.sum(a**4))
    independent = active_samples / np.sum(autocorrelation**2)
    return float(np.arctanh(r) * np.sqrt(max(independent - 3, 0)))
