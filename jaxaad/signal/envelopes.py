"""Speech envelopes from audio."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy
from jaxtyping import Float
from scipy import fft

from jaxaad.signal.resampling import resample

Audio = Float[np.ndarray, " samples"]

# Whole seconds, so that a block starts on a sample of both the audio and the envelope.
_BLOCK_S, _MARGIN_S = 20, 1
# The lowest gammatone filter has died away by then.
_GAMMATONE_S = 0.1
_MEL_WINDOW_S = 0.025


def power_law_envelope(
    audio: Float[np.ndarray, "samples ..."], audio_rate: float, rate: float, exponent: float = 0.6
) -> Float[np.ndarray, "time ..."]:
    """The broadband magnitude, compressed as loudness is (Biesmans et al. 2017), at `rate`."""
    return resample(np.abs(audio) ** exponent, audio_rate, rate).astype(np.float32)


def hilbert_envelope(audio: Audio, audio_rate: int, rate: int, exponent: float) -> Float[np.ndarray, " time"]:
    analytic = scipy.signal.hilbert(audio, fft.next_fast_len(len(audio)))[: len(audio)]
    return power_law_envelope(analytic, audio_rate, rate, exponent)


def erb_spaced(low_hz: float, high_hz: float, bands: int) -> Float[np.ndarray, " bands"]:
    """Equal steps in the ERB number of Glasberg and Moore (1990), both ends included."""
    return (np.geomspace(1 + 0.00437 * low_hz, 1 + 0.00437 * high_hz, bands) - 1) / 0.00437


def gammatone_envelope(
    audio: Audio, audio_rate: int, rate: int, centres_hz: tuple[float, ...], exponent: float
) -> Float[np.ndarray, " time"]:
    """The sum of the compressed magnitudes of fourth-order gammatone filters that lie under half the rate."""
    # Nothing far above the highest filter matters, so most of a 44.1 kHz signal need not be filtered.
    factor = max(n for n in range(1, 33) if n == 1 or (audio_rate % n == 0 and audio_rate / n >= 2.8 * centres_hz[-1]))
    audio, audio_rate = scipy.signal.resample_poly(audio.astype(np.float32), 1, factor), audio_rate // factor
    size = fft.next_fast_len(len(audio) + round(_GAMMATONE_S * audio_rate), real=True)
    spectrum, total = fft.rfft(audio, size), np.zeros(len(audio), np.float32)
    for response in _gammatone_responses(centres_hz, audio_rate, size):
        total += np.abs(fft.irfft(spectrum * response, size)[: len(audio)]) ** np.float32(exponent)
    return resample(total, audio_rate, rate)


@lru_cache(maxsize=2)
def _gammatone_responses(centres_hz: tuple[float, ...], rate: int, size: int) -> list[np.ndarray]:
    return [fft.rfft(np.float32(taps), size) for taps in gammatone_taps(centres_hz, rate)]


def gammatone_taps(centres_hz: tuple[float, ...], rate: int) -> list[np.ndarray]:
    taps = round(_GAMMATONE_S * rate)
    return [
        scipy.signal.gammatone(centre, "fir", numtaps=taps, fs=rate)[0] for centre in centres_hz if centre < rate / 2
    ]


def mel_bands(
    audio: Audio, audio_rate: int, rate: int, low_hz: float, high_hz: float, bands: int, exponent: float
) -> Float[np.ndarray, "time bands"]:
    """Compressed magnitudes in triangular bands of the mel scale, from frames centred on each output sample."""
    width = round(max(_MEL_WINDOW_S, 2 / rate) * audio_rate)
    centres = (np.arange(math.ceil(len(audio) * rate / audio_rate)) * audio_rate / rate).round().astype(int)
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(audio, (width // 2, width)), width)[centres]
    magnitudes = np.abs(fft.rfft(frames * scipy.signal.get_window("hann", width), 2 * width))
    corners = np.geomspace(700 + low_hz, 700 + min(high_hz, audio_rate / 2), bands + 2) - 700
    hertz = fft.rfftfreq(2 * width, 1 / audio_rate)
    triangles = np.stack([np.interp(hertz, corners[band : band + 3], [0, 1, 0]) for band in range(bands)], axis=1)
    return (magnitudes @ triangles) ** exponent


def onsets(envelope: Float[np.ndarray, " time"]) -> Float[np.ndarray, " time"]:
    """The rises of an envelope. A central difference, so that they are not delayed."""
    return np.maximum(np.gradient(envelope), 0)


def in_blocks(
    feature: Callable[[Audio, int, int], np.ndarray],
    read: Callable[[int, int], Audio],
    samples: int,
    audio_rate: int,
    rate: float,
) -> Float[np.ndarray, "time ..."]:
    """`feature(audio, audio_rate, rate)` of a recording of any length, with one block in memory at a time."""
    whole_rate = int(rate) if rate == int(rate) else 4 * math.ceil(rate)
    block, margin, pieces = _BLOCK_S * audio_rate, _MARGIN_S * audio_rate, []
    for start in range(0, samples, block):
        first, last = max(start - margin, 0), min(start + block + margin, samples)
        audio = np.pad(read(first, last), (first - (start - margin), start + block + margin - last))
        pieces.append(feature(audio, audio_rate, whole_rate)[_MARGIN_S * whole_rate :][: _BLOCK_S * whole_rate])
    whole = np.concatenate(pieces)[: math.ceil(samples * whole_rate / audio_rate)]
    return resample(whole, whole_rate, rate).astype(np.float32)
