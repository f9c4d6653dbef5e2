"""One simulated head: how it responds to speech, and what else its electrodes pick up."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy
from jaxtyping import Float

from jaxaad.data.montages import montage

# The P1, N1 and P2 deflections of the envelope response: latency (s), width (s), height.
_DEFLECTIONS = np.array([(0.045, 0.016, 0.6), (0.095, 0.024, -1.0), (0.180, 0.036, 0.9)])
_KERNEL_S = 0.4
# The log-normal spread of the response's size between listeners.
_GAIN_SPREAD = 0.3
_BACKGROUND_UV = 10.0
# Amplitudes relative to the 1/f background.
_SENSOR_NOISE, _ALPHA, _BLINK = 0.2, 1.2, 8.0
_BLINKS_A_SECOND = 0.2


@cache
def biosemi64() -> tuple[tuple[str, ...], Float[np.ndarray, "64 3"]]:
    """The channels' names, and their positions on the unit sphere."""
    places = montage("biosemi64")
    positions = np.array(list(places.values()))
    return tuple(places), positions / np.linalg.norm(positions, axis=1, keepdims=True)


@dataclass(frozen=True)
class Listener:
    rate: float
    kernel: Float[np.ndarray, "lags channels"]
    gain: float
    background_mixing: Float[np.ndarray, "sources channels"]
    alpha_hz: float
    alpha_map: Float[np.ndarray, " channels"]
    blink_map: Float[np.ndarray, " channels"]

    @classmethod
    def draw(cls, rng: np.random.Generator, rate: float) -> "Listener":
        names, positions = biosemi64()

        def patch(centre: np.ndarray, width: float) -> np.ndarray:
            return np.exp(-0.5 * np.sum((positions - centre) ** 2, axis=1) / width**2)

        def patch_near(channel: str, width: float, scatter: float) -> np.ndarray:
            return patch(positions[names.index(channel)] + rng.normal(0, scatter, 3), width)

        lags = np.arange(0, _KERNEL_S, 1 / rate)
        slowness = rng.lognormal(0, 0.1)
        kernel = sum(
            np.outer(
                height * rng.lognormal(0, 0.25) * np.exp(-0.5 * ((lags - slowness * latency) / width) ** 2),
                patch_near("FCz", rng.uniform(0.55, 0.8), 0.15),
            )
            for latency, width, height in _DEFLECTIONS
        )
        centres = positions[rng.integers(len(positions), size=128)] + rng.normal(0, 0.15, (128, 3))
        mixing = np.array([rng.lognormal(0, 0.4) * patch(c, rng.uniform(0.25, 0.8)) for c in centres])
        return cls(
            rate=rate,
            kernel=_average_reference(np.asarray(kernel)),
            gain=rng.lognormal(0, _GAIN_SPREAD),
            background_mixing=_average_reference(mixing),
            alpha_hz=rng.uniform(8.5, 11.5),
            alpha_map=patch_near("POz", 0.5, 0.1),
            blink_map=patch_near("Fpz", 0.4, 0.03),
        )

    def record(
        self, rng: np.random.Generator, drive: Float[np.ndarray, " time"], snr_db: float
    ) -> Float[np.ndarray, "time channels"]:
        """Average-referenced EEG in microvolts, while the brain follows the envelope `drive`."""
        length = len(drive)
        hertz = np.fft.rfftfreq(length, 1 / self.rate)
        response = _unit_power(scipy.signal.fftconvolve(drive[:, None], self.kernel, axes=0)[:length])
        # Level below 1 Hz, as after a recording's high-pass filter.
        pink = _coloured(rng, np.maximum(hertz, 1.0) ** -0.5, length, len(self.background_mixing))
        alpha = _coloured(rng, 1 / (1 + ((hertz - self.alpha_hz) / 0.7) ** 2), length, 1)
        eeg = (
            self.gain * 10 ** (snr_db / 20) * response
            + _unit_power(pink @ self.background_mixing)
            + _ALPHA * _unit_power(alpha) * self.alpha_map
            + _BLINK * np.outer(self._blinks(rng, length), self.blink_map)
            + _SENSOR_NOISE * rng.standard_normal(response.shape)
        )
        return (_BACKGROUND_UV * _average_reference(eeg)).astype(np.float32)

    def _blinks(self, rng: np.random.Generator, length: int) -> Float[np.ndarray, " time"]:
        onsets = (rng.random(length) < _BLINKS_A_SECOND / self.rate) * rng.lognormal(0, 0.3, length)
        return np.convolve(onsets, np.hanning(round(0.35 * self.rate)))[:length]


def _coloured(
    rng: np.random.Generator, amplitudes: Float[np.ndarray, " bins"], length: int, sources: int
) -> Float[np.ndarray, "length sources"]:
    real, imaginary = rng.standard_normal((2, sources, len(amplitudes)))
    spectra = np.empty(real.shape, complex)
    np.multiply(amplitudes, real, out=spectra.real)
    np.multiply(amplitudes, imaginary, out=spectra.imag)
    return np.fft.irfft(spectra, length).T


def _unit_power(signal: np.ndarray) -> np.ndarray:
    return signal / np.sqrt(np.mean(signal**2))


def _average_reference(signal: Float[np.ndarray, "rows channels"]) -> Float[np.ndarray, "rows channels"]:
    return signal - signal.mean(axis=1, keepdims=True)
