"""The noise is the EEG's own cross-spectrum, of which the response is a tiny part. Estimating it needs no labels."""

from functools import lru_cache

import numpy as np
from jaxtyping import Complex, Float
from scipy.linalg import cholesky, lapack

from jaxaad.linear.solvers.spectra import adjoint, share_of_bins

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
        self._capped = spectrum * (1 / (self.reference * self._excess))[:, None, None]
        source_covariance = np.tensordot(theta / theta.sum() / (level + _FLOOR), self._capped.real, 1)
        self._strengths, self._maps = np.linalg.eigh(source_covariance)

    def sources(self, sharpness: float) -> Float[np.ndarray, "channels sources"]:
        """A root of the prior over the scalp: the theta band's covariance to the power `sharpness`."""
        strengths = np.maximum(self._strengths / (self._strengths[-1] or 1), 1e-10)
        return np.asarray(self._maps * strengths ** (sharpness / 2))

    def precision(self, shrinkage: float, memory_s: float) -> Complex[np.ndarray, "bins channels channels"]:
        """The inverse, after correlations at lags beyond `memory_s` are faded out and white noise is added."""
        bins, channels, _ = self._capped.shape
        of_real, of_imaginary = _smoothers(bins, memory_s * self._rate)
        flat = self._capped.reshape(bins, -1)
        smoothed = np.empty(flat.shape, np.complex64)
        smoothed.real = (self._excess[:, None] * of_real) @ flat.real.copy()
        smoothed.imag = (self._excess[:, None] * of_imaginary * _IMAGINARY_SHARE) @ flat.imag.copy()
        matrices = smoothed.reshape(bins, channels, channels)
        smoothed[:, :: channels + 1] += (shrinkage * _level(matrices) + _FLOOR)[:, None]
        return _inverses(matrices)


def _level(spectrum: Complex[np.ndarray, "bins channels channels"]) -> Float[np.ndarray, " bins"]:
    return np.asarray(np.einsum("fcc->f", spectrum).real / spectrum.shape[1])


def _inverses(matrices: Complex[np.ndarray, "bins n n"]) -> Complex[np.ndarray, "bins n n"]:
    """Of positive definite matrices. NumPy's own inverse would work in double precision, and ignore the symmetry."""
    roots = np.stack(
        [lapack.ctrtri(cholesky(matrix, lower=True, check_finite=False), lower=True)[0] for matrix in matrices]
    )
    return np.asarray(adjoint(roots) @ roots)


@lru_cache(16)
def _smoothers(bins: int, memory: float) -> tuple[Float[np.ndarray, "bins bins"], Float[np.ndarray, "bins bins"]]:
    """What a Gaussian window over lags, `memory` samples wide, does to a spectrum's real and imaginary parts."""
    period = 2 * (bins - 1)
    lags = np.minimum(np.arange(period), period - np.arange(period))
    fading = np.exp(-0.5 * (lags / memory) ** 2)[:, None]
    real, imaginary = (np.fft.rfft(np.fft.irfft(unit * np.eye(bins), axis=0) * fading, axis=0) for unit in (1, 1j))
    return real.real, imaginary.imag
