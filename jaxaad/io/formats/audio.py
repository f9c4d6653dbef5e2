"""WAV, FLAC, Ogg and MP3. `file.wav#2` is the second channel; `#left`, `#right` and `#mix` are what they say."""

import hashlib
from functools import lru_cache
from pathlib import Path

import numpy as np
import soundfile
from jaxtyping import Float

from jaxaad._errors import InputError
from jaxaad.data import limits
from jaxaad.data.deferred import Sound

LOWEST_RATE = 2000
_FRAMES_AT_ONCE = 2**18


def read_audio(path: Path, name: str) -> Sound:
    info = soundfile.info(path)
    limits.require_at_most(info.duration, limits.TRIAL_S, f"the duration in s of {path}", "Cut it into trials.")
    if info.samplerate < LOWEST_RATE or info.frames < 2:
        raise InputError(
            f"{path} has {info.frames} samples at {info.samplerate} Hz: too few, or too low a rate, for audio. "
            "If it is an envelope, save it as .npy."
        )
    modified, is_mp3 = path.stat().st_mtime_ns, info.format == "MP3"
    digest, alike, frames = _survey(path, modified, is_mp3)
    choices = {str(n + 1): [n] for n in range(info.channels)} | {"mix": list(range(info.channels))}
    choices |= ({"left": [0], "right": [1]} if info.channels == 2 else {}) | ({"": [0]} if alike else {})
    if name.lower() not in choices:
        raise InputError(
            f"{path} has {info.channels} channels{f', and none is {name!r}' if name else ' that differ'}. "
            f"To pick a channel, write {path.name}#1, counting from 1. To mix them all, write {path.name}#mix."
        )
    columns = choices[name.lower()]

    def read(start: int, stop: int) -> np.ndarray:
        if is_mp3:
            return _decoded(path, modified)[start:stop, columns].mean(axis=1)
        return soundfile.read(path, start=start, stop=stop, dtype="float32", always_2d=True)[0][:, columns].mean(axis=1)

    return Sound(info.samplerate, frames, read, f"{digest}{columns}")


@lru_cache(maxsize=4096)
def _survey(path: Path, modified: int, is_mp3: bool) -> tuple[str, bool, int]:
    """A digest of the samples, whether all channels are the same, and their number. This also finds any damage."""
    digest, alike, frames = hashlib.sha256(), True, 0
    blocks = (
        [_decoded(path, modified)]
        if is_mp3
        else soundfile.blocks(path, _FRAMES_AT_ONCE, dtype="float32", always_2d=True)
    )
    for block in blocks:
        if not np.isfinite(block).all():
            raise InputError(f"{path} has samples that are NaN or infinite. Export it again.")
        digest.update(block.data)
        # Joint stereo gives two copies of one signal slightly different errors.
        alike &= bool(np.abs(block - block[:, :1]).max() <= (0.01 * np.abs(block).max() if is_mp3 else 0))
        frames += len(block)
    return digest.hexdigest(), alike, frames


@lru_cache(maxsize=3)
def _decoded(path: Path, modified: int) -> Float[np.ndarray, "samples channels"]:
    """In one piece, since a frame of an MP3 depends on those before it, and its header may only estimate the length."""
    return soundfile.read(path, dtype="float32", always_2d=True)[0]
