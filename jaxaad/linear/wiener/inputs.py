"""What the forward model relates: EEG of even loudness, and three features of the speech."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxaad.linear.solvers.spectra import gain_controlled, local_mean

FEATURES = 3
"""The envelope, the compressed envelope, and its onsets."""

_LOUDNESS_REACH_S = 0.25
# Of the mean variance, so that directions which a montage lacks are not blown up.
_WHITENER_SHRINKAGE = 0.01
# The envelope's level in a pause is this percentile. The logarithm bends so many deviations above that.
_PAUSE_PERCENTILE, _KNEE = 5, 0.3
_RISE_REACH_S = 1 / 64


def loudness_reach(rate: float) -> int:
    return round(_LOUDNESS_REACH_S * rate)


def rise_reach(rate: float) -> int:
    return max(round(_RISE_REACH_S * rate), 1)


def scatter_of(eeg: Float[np.ndarray, "time channels"], rate: float) -> Float[np.ndarray, "channels channels"]:
    """The sum of products for a whitener. Artefacts are turned down first, or it would learn to overlook them."""
    even = gain_controlled(np, eeg.astype(float), rate)
    return np.asarray(even.T @ even)


def whitener_of(covariance: Float[np.ndarray, "channels channels"]) -> Float[np.ndarray, "channels channels"]:
    """Symmetric, so that the mean of two whiteners is one too."""
    variances, directions = np.linalg.eigh(covariance)
    variances = np.maximum(variances, 0) + (_WHITENER_SHRINKAGE * variances.mean() or 1.0)
    return ((directions / np.sqrt(variances)) @ directions.T).astype(np.float32)


def levelled(
    xp: Any, eeg: Float[Any, "time channels"], whitener: Float[Any, "channels channels"], rate: float
) -> Float[Any, "time channels"]:
    """The EEG over its local loudness, in which all directions count alike. `xp` is NumPy or `jax.numpy`.

    All channels get one gain, so that they can still cancel. Rows of zeros count as no recording.
    """
    whitened = eeg @ whitener if xp is np else xp.matmul(eeg, whitener, precision="highest")
    return eeg / xp.sqrt(local_mean(xp, (whitened**2).mean(axis=1), loudness_reach(rate)))[:, None]


class SpeechScale(NamedTuple):
    """What makes the features independent of the envelope's unit, with a mean of 0 and a variance of 1 in training."""

    pause: Float[np.ndarray, ""]
    knee: Float[np.ndarray, ""]
    means: Float[np.ndarray, " features"]
    deviations: Float[np.ndarray, " features"]

    @classmethod
    def of(cls, envelopes: Iterable[Float[np.ndarray, " time"]], rate: float) -> "SpeechScale":
        pieces = list(envelopes)
        joined = np.concatenate(pieces).astype(float)
        pause, knee = np.percentile(joined, _PAUSE_PERCENTILE), _KNEE * joined.std() or 1.0
        unscaled = cls(np.asarray(pause), np.asarray(knee), np.zeros(FEATURES), np.ones(FEATURES))
        features = np.concatenate([unscaled.features(piece, rate) for piece in pieces])
        deviations = features.std(axis=0)
        return unscaled._replace(means=features.mean(axis=0), deviations=np.where(deviations > 0, deviations, 1))

    def features(self, envelope: Float[np.ndarray, " time"], rate: float) -> Float[np.ndarray, "time features"]:
        compressed, reach = np.log1p(np.maximum(envelope - self.pause, 0) / self.knee), rise_reach(rate)
        padded = np.pad(compressed, reach, mode="edge")
        onsets = np.maximum(padded[2 * reach :] - padded[: -2 * reach], 0)
        return (np.stack([envelope, compressed, onsets], axis=1) - self.means) / self.deviations
