"""Audio of any length, written a block at a time."""

import logging
import math
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import soundfile
from jaxtyping import Float

from jaxaad._errors import InputError
from jaxaad._files import atomic, require_unused
from jaxaad.data.deferred import Sound, resampled

BLOCK_S = 20
_FULL_SCALE = 0.99

_log = logging.getLogger(__name__)


def require_writable(path: Path) -> None:
    if path.suffix.lower() not in (".wav", ".flac"):
        raise InputError(f"Cannot write audio to {path}. End the name in .wav or .flac.")
    require_unused(path, folder=False)


def write(
    path: Path, pieces: Iterable[Float[np.ndarray, " samples"]], rate: int, new_rate: int, samples: int | None = None
) -> None:
    """At `new_rate`, and cut to `samples`. If it would clip, all of it is turned down by one factor."""
    with atomic(path) as draft, tempfile.TemporaryFile(dir=draft.parent) as raw:
        for piece in pieces:
            raw.write(piece.astype(np.float32).tobytes())

        def read(start: int, stop: int) -> np.ndarray:
            raw.seek(4 * start)
            return np.frombuffer(raw.read(4 * (stop - start)), np.float32)

        sound = resampled(Sound(rate, raw.tell() // 4, read, ""), new_rate)
        total, size = min(samples or sound.samples, sound.samples), BLOCK_S * new_rate
        stretches = [(start, min(start + size, total)) for start in range(0, total, size)]
        peak = max(np.abs(sound.read(*stretch)).max() for stretch in stretches)
        gain = _FULL_SCALE / max(peak, _FULL_SCALE)
        if gain < 1:
            _log.warning(
                f"Note: {path.name} is turned down by {-20 * math.log10(gain):.1f} dB, so that it does not clip."
            )
        with soundfile.SoundFile(draft, "w", new_rate, 1, "PCM_24") as file:
            for stretch in stretches:
                file.write(gain * sound.read(*stretch))
