"""Speech-like signals: syllables with a pitch and two formants, in phrases with pauses."""

import numpy as np
import scipy
from jaxtyping import Float

AUDIO_RATE = 8000

_PITCH_HZ = (90, 240)
_FORMANTS_HZ = ((300, 850), (950, 2400))
_FORMANT_BANDWIDTH_HZ = 130
_SYLLABLE_S = 0.19
_PAUSE_S = 0.25
_SYLLABLES_IN_A_PHRASE = (4, 14)
_FRICATIVE_SHARE = 0.15


def synthetic_speech(rng: np.random.Generator, samples: int) -> Float[np.ndarray, " samples"]:
    """One voice, at about four syllables a second."""
    pitch = np.exp(rng.uniform(*np.log(_PITCH_HZ)))
    sounds: list[np.ndarray] = []
    length = 0
    while length < samples:
        # The pitch falls over a phrase, as it does in statements.
        melody = pitch * np.linspace(1.15, 0.9, rng.integers(*_SYLLABLES_IN_A_PHRASE))
        phrase = [_syllable(rng, note) for note in melody]
        phrase.append(np.zeros(round(_PAUSE_S * rng.lognormal(0, 0.4) * AUDIO_RATE)))
        sounds += phrase
        length += sum(map(len, phrase))
    return np.concatenate(sounds)[:samples]


def _syllable(rng: np.random.Generator, pitch: float) -> Float[np.ndarray, " samples"]:
    samples = round(_SYLLABLE_S * rng.lognormal(0, 0.4) * AUDIO_RATE)
    if rng.random() < _FRICATIVE_SHARE:
        sound, level = np.diff(rng.standard_normal(samples + 1)), 0.3
    else:
        first, last = pitch * rng.lognormal(0, 0.06, 2)
        cycles = np.cumsum(np.linspace(first, last, samples)) / AUDIO_RATE
        sound, level = cycles - np.floor(cycles) - 0.5, 1.0
        radius = np.exp(-np.pi * _FORMANT_BANDWIDTH_HZ / AUDIO_RATE)
        for band in _FORMANTS_HZ:
            angle = 2 * np.pi * rng.uniform(*band) / AUDIO_RATE
            sound = scipy.signal.lfilter([1, 0, -1], [1, -2 * radius * np.cos(angle), radius**2], sound)
    early_peak = np.sin(np.pi * np.linspace(0, 1, samples) ** rng.uniform(0.5, 1.0)) ** 2
    return level * rng.lognormal(0, 0.5) * early_peak * sound / sound.std()
