"""The noise is the EEG's own cross-spectrum, of which the response is a tiny part. Estimating it needs no labels."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from jaxtyping import Complex, Float

from jaxaad.linear.solvers.spectra import RunningSpectra, filter_lags, share_of_bins
from jaxaad.linear.wiener.inputs import levelled
from jaxaad.linear.wiener.matrices import inverses

# Between eye movements and alpha, the EEG's sources are most like those of the response. The width is in octaves.
_THETA_HZ, _THETA_WIDTH = 5.7, 0.43
# Of the mean power, for EEG whose theta band was filtered away.
_LEAST_REFERENCE = 0.03
# In units of the reference: a band that was filtered away must not look like a quiet one.
_FLOOR = 0.003
# Nor may smoothing carry more power than this from a drift or a mains line into the bands beside it.
_CEILING = 20.0
# Volume conduction has no delay, so the imaginary part is mostly the error of estimation.
_IMAGINARY_SHARE = 0.5


class Noise:
    """One set's cross-spectrum, with what all candidates share.

    Attributes:
        reference: The power of a channel in the theta band, which is the unit of all else here.
    """

    def __init__(self, spectrum: Complex[np.ndarray, "bins channels channels"], rate: float) -> None:
        bins, self._rate = len(spectrum), rate
        hertz = np.maximum(np.linspace(0, rate / 2, bins), 1e-3)
        theta = np.exp(-0.5 * (np.log2(hertz / _THETA_HZ) / _THETA_WIDTH) ** 2)
        level = _level(spectrum)
        self.reference = max(theta @ level / theta.sum(), _LEAST_REFERENCE * share_of_bins(bins) @ level) or 1.0
        level = level / self.reference
        self._excess = np.maximum(level / _CEILING, 1)
        # The real and the imaginary parts, each with a row for each bin.
        gains = (1 / (self.reference * self._excess)).astype("f4")[:, None, None]
        parts = (spectrum.real, spectrum.imag)
        self._capped = [np.multiply(part, gains, dtype="f4").reshape(bins, -1) for part in parts]
        source_covariance = theta / theta.sum() / (level + _FLOOR) @ self._capped[0]
        self._strengths, self._maps = np.linalg.eigh(source_covariance.reshape(spectrum.shape[1:]))
        self._smoothed: dict[float, Complex[np.ndarray, "bins channels channels"]] = {}

    def sources(self, sharpness: float) -> Float[np.ndarray, "channels sources"]:
        """A root of the prior over the scalp: the theta band's covariance to the power `sharpness`."""
        strengths = np.maximum(self._strengths / (self._strengths[-1] or 1), 1e-10)
        return np.asarray(self._maps * strengths ** (sharpness / 2))

    def precision(self, shrinkage: float, memory_s: float) -> Complex[np.ndarray, "bins channels channels"]:
        """The inverse, after correlations at lags beyond `memory_s` are faded out and white noise is added."""
        if memory_s not in self._smoothed:
            self._smoothed[memory_s] = self._smooth(memory_s)
        matrices = self._smoothed[memory_s].copy()
        np.einsum("fcc->fc", matrices)[...] += (shrinkage * _level(matrices) + _FLOOR)[:, None]
        return inverses(matrices)

    def _smooth(self, memory_s: float) -> Complex[np.ndarray, "bins channels channels"]:
        bins, channels = len(self._excess), len(self._maps)
        of_real, of_imaginary = _smoothers(bins, memory_s * self._rate)
        smoothed = np.empty((bins, channels**2), np.complex64)
        smoothed.real = (self._excess[:, None] * of_real).astype("f4") @ self._capped[0]
        smoothed.imag = (self._excess[:, None] * of_imaginary * _IMAGINARY_SHARE).astype("f4") @ self._capped[1]
        return smoothed.reshape(bins, channels, channels)


def noise_of(
    pieces: Iterable[Float[np.ndarray, "time channels"]], whitener: Float[np.ndarray, "channels channels"], rate: float
) -> Noise:
    """From unbroken pieces of preprocessed EEG alone."""
    running = RunningSpectra(len(whitener), len(filter_lags(rate)))
    for piece in pieces:
        eeg = levelled(np, piece, whitener, rate)
        running.add(eeg - eeg.mean(axis=0))
    sums, samples = running.total()
    return Noise(sums / samples, rate)


def _level(spectrum: Complex[np.ndarray, "bins channels channels"]) -> Float[np.ndarray, " bins"]:
    return np.asarray(np.einsum("fcc->f", spectrum).real / spectrum.shape[1], float)


@lru_cache(16)
def _smoothers(bins: int, memory: float) -> tuple[Float[np.ndarray, "bins bins"], Float[np.ndarray, "bins bins"]]:
    """What a Gaussian window over lags, `memory` samples wide, does to a spectrum's real and imaginary parts."""
    period = 2 * (bins - 1)
    lags = np.minimum(np.arange(period), period - np.arange(period))
    fading = np.exp(-0.5 * (lags / memory) ** 2)[:, None]
    real, imaginary = (np.fft.rfft(np.fft.irfft(unit * np.eye(bins), axis=0) * fading, axis=0) for unit in (1, 1j))
    return real.real, imaginary.imag
