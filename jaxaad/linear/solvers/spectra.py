"""Cross-spectra of the EEG and the attended speech, after an automatic gain control."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

FILTER_REACH_S = 1.0
"""To each side, of a filter that is made from spectra."""

_LOUDNESS_REACH_S = 0.5
# At 0.5 every moment would be equally loud. A little less keeps some of the response's own swings.
_LOUDNESS_EXPONENT = 0.4
_FRAMES_AT_ONCE = 256
_MOST_SINGLE_ROWS = 5


class Spectra(NamedTuple):
    """Sums over time, such that their mean over all frequencies is the sum of products. The speech comes last."""

    sums: Complex[np.ndarray, "bins columns columns"]
    samples: int


def gain_control_reach(rate: float) -> int:
    return round(_LOUDNESS_REACH_S * rate)


def gain_controlled(xp: Any, eeg: Float[Any, "time channels"], rate: float) -> Float[Any, "time channels"]:
    """The EEG over a power of its local variance. All channels get one gain, so that they can still cancel.

    Rows of zeros count as no recording. `xp` is NumPy or `jax.numpy`.
    """
    loudness = local_mean(xp, (eeg**2).mean(axis=1), gain_control_reach(rate))
    return eeg * (loudness**-_LOUDNESS_EXPONENT)[:, None]


def local_mean(xp: Any, power: Float[Any, " time"], reach: int) -> Float[Any, " time"]:
    """Under a Hann window, of the samples that are not zero. Where there are none, it is 1."""
    window = np.hanning(2 * reach + 3)[1:-1].astype(np.float32)
    keywords = {} if xp is np else {"precision": "highest"}
    total, weight = (
        xp.convolve(xp.pad(series, reach), window, "valid", **keywords) for series in (power, (power > 0).astype("f4"))
    )
    return xp.where(total > 0, total, 1) / xp.where(total > 0, weight, 1)


def filter_lags(rate: float) -> range:
    """Their number is the period of the spectra."""
    reach = 2 * max(round(FILTER_REACH_S * rate / 2), 1)
    return range(-reach, reach)


def share_of_bins(bins: int) -> Float[np.ndarray, " bins"]:
    """The bins of a real transform stand for two frequencies each, but for the first and last."""
    return np.r_[1, np.full(bins - 2, 2), 1] / (2 * (bins - 1))


def adjoint(matrices: Complex[np.ndarray, "*batch rows columns"]) -> Complex[np.ndarray, "*batch columns rows"]:
    return matrices.conj().swapaxes(-1, -2)


def rows_times(
    rows: Complex[np.ndarray, "*batch rows n"], matrices: Complex[np.ndarray, "*batch n m"]
) -> Complex[np.ndarray, "*batch rows m"]:
    """`rows @ matrices`. A few rows go one by one, since BLAS would first copy each matrix for a product of several."""
    if rows.shape[-2] > _MOST_SINGLE_ROWS:
        return np.asarray(rows @ matrices)
    return np.asarray((np.ascontiguousarray(rows)[..., None, :] @ matrices[..., None, :, :])[..., 0, :])


class RunningSpectra:
    """Welch's method, with frames that also run over a piece's ends, so that every sample counts the same.

    Each sample lies in `overlap` frames. Those of short pieces wait, to be multiplied many at a time.
    """

    def __init__(self, columns: int, period: int, overlap: int = 2) -> None:
        self._period, self._hop, self._samples = period, period // overlap, 0
        self._window = np.sin(np.pi * (np.arange(period) + 0.5) / period).astype(np.float32)
        self._sums = np.zeros((period // 2 + 1, columns, columns), np.complex64)
        self._waiting: list[np.ndarray] = []

    def add(self, signals: Float[np.ndarray, "time columns"]) -> None:
        padded = np.pad(signals.astype(np.float32), [(self._period - self._hop, self._period - 1), (0, 0)])
        frames = np.lib.stride_tricks.sliding_window_view(padded, self._period, axis=0)[:: self._hop].swapaxes(1, 2)
        self._samples += len(signals)
        for first in range(0, len(frames), _FRAMES_AT_ONCE):
            self._waiting.append(fft.rfft(frames[first : first + _FRAMES_AT_ONCE] * self._window[:, None], axis=1))
            if sum(map(len, self._waiting)) >= _FRAMES_AT_ONCE:
                self._multiply()

    def total(self) -> Spectra:
        self._multiply()
        return Spectra(self._sums * (self._hop / float((self._window**2).sum())), self._samples)

    def _multiply(self) -> None:
        if self._waiting:
            bins = np.concatenate(self._waiting).swapaxes(0, 1)
            self._sums += bins.swapaxes(1, 2) @ bins.conj()
            self._waiting = []


def cross_spectra(signals: Float[np.ndarray, "time columns"], period: int) -> Spectra:
    """Of one piece, about its mean."""
    running = RunningSpectra(signals.shape[1], period, overlap=4)
    running.add(signals - signals.mean(axis=0))
    sums, samples = running.total()
    return Spectra(sums.astype(complex), samples)
