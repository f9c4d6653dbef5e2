"""Signals that stay on disk until they are needed."""

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from jaxtyping import Float

from jaxaad.signal.resampling import resample


@dataclass(frozen=True)
class Deferred:
    """Stands in for a float32 array of shape `(time, columns)`. Slice it, or hand it to `numpy.asarray`."""

    shape: tuple[int, int]
    read: Callable[[int, int], np.ndarray]
    digest: str

    @classmethod
    def of_file(cls, path: Path, digest: str) -> "Deferred":
        """Rows of an `.npy` file. They are read and not mapped, so they leave memory again."""
        header = np.load(path, mmap_mode="r")
        (length, columns), offset = header.shape, header.offset

        def read(start: int, stop: int) -> np.ndarray:
            values = np.fromfile(path, np.float32, (stop - start) * columns, offset=offset + 4 * start * columns)
            return values.reshape(stop - start, columns)

        return cls((length, columns), read, digest)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        if isinstance(key, slice) and key.step is None:
            start, stop, _ = key.indices(len(self))
            return self.read(start, max(start, stop))
        return np.asarray(self)[key]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.read(0, len(self)), dtype)


Signal = Float[np.ndarray, "time columns"] | Deferred


def digest_of(signal: Signal) -> str:
    if isinstance(signal, Deferred):
        return signal.digest
    digest = hashlib.sha256(repr(signal.shape).encode())
    digest.update(np.ascontiguousarray(signal, "<f4").data)
    return digest.hexdigest()


def first_rows(signal: Signal, length: int) -> Signal:
    if isinstance(signal, Deferred):
        return replace(signal, shape=(length, signal.shape[1]), digest=f"{signal.digest}:{length}")
    return signal[:length]


def side_by_side(signals: Sequence[Float[np.ndarray, "_time ..."]]) -> Float[np.ndarray, "time ... signals"]:
    """Cut to the shortest."""
    length = min(map(len, signals))
    return np.stack([signal[:length] for signal in signals], axis=-1)


def reordered(signal: Signal, columns: Sequence[int]) -> Signal:
    if isinstance(signal, Deferred):
        moved = Deferred((len(signal), len(columns)), lambda start, stop: signal.read(start, stop)[:, columns], "")
        return replace(moved, digest=digest_of(np.asarray(moved)))
    return signal[:, columns]


@dataclass(frozen=True)
class Sound:
    """One talker's audio. Equal digests mean equal sound."""

    rate: int
    samples: int
    read: Callable[[int, int], Float[np.ndarray, " samples"]]
    digest: str

    @classmethod
    def of_array(cls, audio: Float[np.ndarray, " samples"], rate: float) -> "Sound":
        return cls(round(rate), len(audio), lambda start, stop: audio[start:stop], digest_of(audio))

    def cut_to(self, seconds: float) -> "Sound":
        return replace(self, samples=min(self.samples, round(seconds * self.rate)))


def resampled(sound: Sound, rate: int) -> Sound:
    """Computed as it is read. Every stretch is that of the whole, so stretches join without a seam."""
    if rate == sound.rate:
        return sound
    divisor = math.gcd(rate, sound.rate)
    up, down = rate // divisor, sound.rate // divisor
    # In periods of `up` outputs, which start on an input sample. SciPy's filter reaches ten samples of the slower rate.
    margin = math.ceil(11 / min(up, down))

    def read(start: int, stop: int) -> np.ndarray:
        first, last = max(start // up - margin, 0), -(-stop // up) + margin
        audio = sound.read(min(first * down, sound.samples), min(last * down, sound.samples))
        if not len(audio):
            return audio
        return scipy.signal.resample_poly(audio, up, down)[start - first * up : stop - first * up]

    return Sound(rate, -(-sound.samples * up // down), read, f"{sound.digest}@{rate}")


@dataclass(frozen=True)
class Sounds:
    """Stands in for the array `(samples, talkers)` of a trial's audio, at the highest of its talkers' rates."""

    talkers: tuple[Sound, ...]

    @cached_property
    def rate(self) -> int:
        return max(sound.rate for sound in self.talkers)

    @property
    def shape(self) -> tuple[int, int]:
        return min(math.ceil(sound.samples * self.rate / sound.rate) for sound in self.talkers), len(self.talkers)

    def at_rate(self, rate: int) -> Float[np.ndarray, "samples talkers"]:
        tracks = [resample(sound.read(0, sound.samples), sound.rate, rate) for sound in self.talkers]
        return side_by_side(tracks).astype(np.float32, copy=False)

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.at_rate(self.rate), dtype)
