"""How well the EEG of one instant follows the sound, for each delay.

A profile is the multiple correlation between all channels at a single delay and the sound's envelope. It finds a
copy of the sound whatever its pattern over the channels is. Chance is read from delays that are too long for any
brain or wire.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import fft, ndimage, special

from jaxaad.signal.blocks import blocks, by_columns
from jaxaad.signal.resampling import resample

_RATE = 64
_LAGS = np.arange(-3 * _RATE, 3 * _RATE + 1)
DELAYS_S = np.arange(-180, 181) / 256
_INTERPOLATION = np.sinc(_RATE * DELAYS_S[:, None] - _LAGS[None])

# Slower swings would blur the delay.
_LOW_HZ, _HIGH_HZ = 3.0, 20.0
# A filter's response to a trial's edge comes at the same moment in the EEG and in the sound.
_EDGE = _RATE // 4
_CHANCE_BEYOND_S, _FEWEST_CHANCE_LAGS = 0.6, 32
# In units of a channel's variance. A decoder can use directions as faint as this, so the search must too.
_SHRINKAGE = 1e-4
# The attended talker, the others, and all of them, from the first two.
_MIXES = np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])

Eeg = Float[np.ndarray, "time channels"]
Envelopes = Float[np.ndarray, "time talkers"]
Mask = Bool[np.ndarray, " time"]


class Profile(NamedTuple):
    """A row for each of `DELAYS_S`.

    Attributes:
        r_squared: Of all channels together, less what chance adds to it.
        chi_squared: The same with chance left in, on the scale of a chi-square with `freedom` degrees.
        channel_r: The plain correlation of each channel.
    """

    r_squared: Float[np.ndarray, " delays"]
    chi_squared: Float[np.ndarray, " delays"]
    freedom: float
    channel_r: Float[np.ndarray, "delays channels"]

    def p_value(self, index: int) -> float:
        """Of one delay on its own."""
        return float(special.chdtrc(self.freedom, self.chi_squared[index]))


@dataclass(frozen=True)
class Products:
    """Sums over time, which can be added over trials. The two sounds are the attended talker and the rest."""

    eeg: Float[np.ndarray, "channels channels"]
    sounds: Float[np.ndarray, "2 2"]
    lagged: Float[np.ndarray, "lags channels 2"]
    counts: Float[np.ndarray, " lags"]

    def __add__(self, other: "Products") -> "Products":
        return Products(
            self.eeg + other.eeg, self.sounds + other.sounds, self.lagged + other.lagged, self.counts + other.counts
        )

    def of_channels(self, channels: slice) -> "Products":
        return Products(self.eeg[channels, channels], self.sounds, self.lagged[:, channels], self.counts)

    def profiles(self) -> list[Profile]:
        """Of the attended talker and, where there are others, of those and of the mixture. None without data."""
        samples = self.counts.max()
        far = (np.abs(_LAGS) > _CHANCE_BEYOND_S * _RATE) & (self.counts > samples / 3)
        if far.sum() < _FEWEST_CHANCE_LAGS or not self.eeg.trace() > 0:
            return []
        whitening = _whitening(self.eeg)
        rank = np.sum(whitening * (self.eeg @ whitening))
        profiles = []
        for mix in _MIXES[: 3 if self.sounds[1, 1] > 0 else 1]:
            if (energy := mix @ self.sounds @ mix) > 0:
                covariances = self.lagged @ mix / np.sqrt(energy)
                near = _INTERPOLATION @ covariances
                r_squared = np.sum((near @ whitening) ** 2, axis=1)
                by_chance = np.sum((covariances[far] @ whitening) ** 2, axis=1) * samples / self.counts[far]
                # Chance is taken for a scaled chi-square. In this band at most every other sample is independent.
                mean = max(by_chance.mean(), 2 * rank / samples)
                freedom = min(2 * mean**2 / (by_chance.var() + 1e-30), rank)
                beyond_chance = (r_squared - mean) / max(1 - mean, 0.1)
                profiles.append(Profile(beyond_chance, r_squared * freedom / mean, freedom, near / _scales(self.eeg)))
        return profiles


def products(eeg: Eeg, envelopes: Envelopes, usable: Mask, rate: float) -> Products:
    """Of one trial, over its `usable` samples."""
    sounds = resample(np.c_[envelopes[:, 0], envelopes[:, 1:].sum(axis=1)], rate, _RATE)
    usable = usable[np.minimum(np.arange(len(sounds)) * rate // _RATE, len(usable) - 1).astype(int)]
    usable = ndimage.minimum_filter1d(usable, 2 * _EDGE + 1, mode="constant")
    size = fft.next_fast_len(len(sounds) + len(_LAGS), real=True)
    sounds = _band_passed(sounds, size) * usable[:, None]
    filtered = by_columns(lambda channels: _band_passed(resample(channels, rate, _RATE), size), eeg)
    _limit(filtered, usable, 2.0)

    lagged = np.zeros((len(_LAGS), eeg.shape[1], 2))
    heard = {number: fft.rfft(sound, size).conj()[:, None] for number, sound in enumerate(sounds.T) if sound.any()}
    for channels in blocks(*filtered.shape[::-1]):
        spectra = fft.rfft(filtered[:, channels], size, axis=0)
        for number, sound in heard.items():
            lagged[:, channels, number] = fft.irfft(spectra * sound, size, axis=0)[_LAGS]
    counts = fft.irfft(np.abs(fft.rfft(usable, size)) ** 2, size)[_LAGS].round()
    return Products(_covariance(filtered), _covariance(sounds), lagged, counts)


def swelling_source(
    eeg: Eeg, envelopes: Envelopes, usable: Mask, rate: float
) -> tuple[Float[np.ndarray, " time"], Float[np.ndarray, " channels"]]:
    """The mix of channels whose power rises most with the sound, and the size of its correlation with each channel.

    A copy of the waveform has no correlation with the envelope, but its magnitude has. The mix is chosen on every
    other second and applied to the seconds between, so that choosing it adds nothing to that correlation.
    """
    # Differences take out the slow swings, in which a waveform has no part.
    changes = np.zeros(eeg.shape, np.float32)
    np.subtract(eeg[1:], eeg[:-1], out=changes[1:])
    _limit(changes, usable, 4.0)
    covariance, source, channel_r = _covariance(changes), np.zeros(len(eeg)), np.zeros(eeg.shape[1])
    even = np.arange(len(eeg)) // rate % 2 == 0
    if not (covariance.trace() > 0 and (usable & even).any() and (usable & ~even).any()):
        return source, channel_r
    whitening, level = _whitening(covariance), envelopes.sum(axis=1)
    for chosen_on in (usable & even, usable & ~even):
        swelling = _covariance(changes[chosen_on], level[chosen_on] - level[chosen_on].mean())
        mix = whitening @ np.linalg.eigh(whitening.T @ swelling @ whitening)[1][:, -1]
        pattern = covariance @ mix / _scales(covariance)
        # An eigenvector's sign is arbitrary, and the halves must agree on one.
        source[~chosen_on] = (changes @ mix.astype(np.float32))[~chosen_on] * np.sign(pattern[np.abs(pattern).argmax()])
        channel_r += np.abs(pattern) / 2
    return source * np.sqrt(usable.sum()), channel_r


def _covariance(signal: Eeg, weights: Float[np.ndarray, " time"] | None = None) -> Float[np.ndarray, "columns columns"]:
    """The sum of the samples' outer products."""
    total = np.zeros((signal.shape[1], signal.shape[1]))
    for rows in blocks(*signal.shape):
        block = signal[rows].astype(float)
        total += block.T @ (block if weights is None else block * weights[rows, None])
    return total


def _band_passed(signal: Float[np.ndarray, "time columns"], size: int) -> Float[np.ndarray, "time columns"]:
    """With the gain of a zero-phase Butterworth filter. The FFT takes a fraction of a recursive filter's time."""
    hertz = fft.rfftfreq(size, 1 / _RATE)
    gains = (hertz**4 / (hertz**4 + _LOW_HZ**4) / (1 + (hertz / _HIGH_HZ) ** 4)).astype(np.float32)
    padded = np.zeros((size, signal.shape[1]), np.float32)
    np.subtract(signal, signal.mean(axis=0, dtype=float).astype(signal.dtype), out=padded[: len(signal)])
    spectra = fft.rfft(padded, axis=0)
    spectra *= gains[:, None]
    return fft.irfft(spectra, size, axis=0)[: len(signal)]


def _limit(eeg: Eeg, usable: Mask, largest: float) -> None:
    """In place, zero what is not usable, and leave no sample larger than `largest` times the upper quartile.

    An artefact then makes no peak.
    """
    eeg[~usable] = 0
    sizes = np.sqrt(np.einsum("tc,tc->t", eeg, eeg, dtype=float))
    if sizes.any():
        limit = largest * np.quantile(sizes[sizes > 0], 0.75)
        large = sizes > limit
        eeg[large] *= (limit / sizes[large])[:, None]


def _scales(covariance: Float[np.ndarray, "channels channels"]) -> Float[np.ndarray, " channels"]:
    """To divide by. A channel of zeros stays zero."""
    return np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), np.inf))


def _whitening(covariance: Float[np.ndarray, "channels channels"]) -> Float[np.ndarray, "channels channels"]:
    scales = _scales(covariance)
    root = np.linalg.cholesky(covariance / np.outer(scales, scales) + _SHRINKAGE * np.eye(len(scales)))
    return np.linalg.inv(root).T / scales[:, None]
