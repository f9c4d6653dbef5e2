"""WAV and FLAC. `file.wav#2` is the second channel; `#left`, `#right` and `#mix` are what they say."""

import hashlib
from functools import lru_cache
from pathlib import Path

import numpy as np
import soundfile

from jaxaad._errors import InputError
from jaxaad._files import AUDIO_SUFFIXES
from jaxaad.data import limits
from jaxaad.data.deferred import Sound

SUFFIXES = AUDIO_SUFFIXES
LOWEST_RATE = 2000
_FRAMES_AT_ONCE = 2**18


def read_audio(path: Path, name: str) -> Sound:
    info = soundfile.info(path)
    limits.require_at_most(info.duration, limits.TRIAL_S, f"the duration in s of {path}", "Cut it into trials.")
    if info.samplerate < LOWEST_RATE or info.frames < 2:
        raise InputError(
            f"{path} has {info.frames} samples at {info.samplerate} Hz, which is no speech. Save an envelope as .npy."
        )
    digest, alike = _survey(path, path.stat().st_mtime_ns)
    choices = {str(n + 1): [n] for n in range(info.channels)} | {"mix": list(range(info.channels))}
    choices |= ({"left": [0], "right": [1]} if info.channels == 2 else {}) | ({"": [0]} if alike else {})
    if name.lower() not in choices:
        raise InputError(
            f"{path} has {info.channels} channels{f', and none is {name!r}' if name else ' that differ'}. "
            f"For one talker a channel, write {path.name}#1, counting from 1. For one in all, write {path.name}#mix."
        )
    columns = choices[name.lower()]

    def read(start: int, stop: int) -> np.ndarray:
        return soundfile.read(path, start=start, stop=stop, dtype="float32", always_2d=True)[0][:, columns].mean(axis=1)

    return Sound(info.samplerate, info.frames, read, f"{digest}{columns}")


@lru_cache(maxsize=4096)
def _survey(path: Path, modified: int) -> tuple[str, bool]:
    """A digest of the samples, and whether all channels are the same. Reading them all also finds any damage."""
    digest, alike = hashlib.sha256(), True
    for block in soundfile.blocks(path, _FRAMES_AT_ONCE, dtype="float32", always_2d=True):
        if not np.isfinite(block).all():
            raise InputError(f"{path} has samples that are NaN or infinite. Export it again.")
        digest.update(block.data)
        alike &= bool((block == block[:, :1]).all())
    return digest.hexdigest(), alike
