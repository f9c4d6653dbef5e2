"""Spatial whitening by the EEG's own covariance, which makes listeners more alike and needs no labels.

This is the Euclidean alignment of He and Wu (2020), in the band that follows speech best. Every sample counts by its
direction alone, so that a blink weighs no more than a quiet moment.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Bool, Float, Int

_BAND_HZ = (0.5, 3.0)
# Of the mean variance. It keeps the directions that hold little but sensor noise from being blown up.
_SHRINKAGE = 0.3
# Before any EEG the channels count as independent, with the weight of so many seconds.
_PRIOR_S = 2.0
_UPDATE_S = 1.0


def aligned(
    eeg: Float[np.ndarray, "time channels"], rate: float, usable: Bool[np.ndarray, " time"]
) -> Float[np.ndarray, "time channels"]:
    """By the covariance of all its usable time."""
    known = np.where(usable[:, None], eeg, 0)
    slow, fast = (scipy.signal.lfilter([1 - keep], [1, -keep], known, axis=0) for keep in _retentions(rate))
    directions = _direction(np, (fast - slow)[usable])
    result = known @ _whitener(np, directions.T @ directions, rate).astype(np.float32)
    return np.asarray(np.where(known.any(axis=0), result, 0), np.float32)


class RunningAlignment(NamedTuple):
    """The same from past samples alone. Like all of a stream's state, it starts as zeros.

    Attributes:
        means: Two fading means, whose difference is the band.
        correction: The whitener, less the identity.
    """

    means: Float[Array, "2 channels"]
    scatter: Float[Array, "channels channels"]
    correction: Float[Array, "channels channels"]
    since_update: Int[Array, ""]

    @classmethod
    def start(cls, channels: int) -> "RunningAlignment":
        square = jnp.zeros((channels, channels))
        return cls(jnp.zeros((2, channels)), square, square, jnp.int32(0))

    def step(
        self, sample: Float[Array, " channels"], missing: Bool[Array, " channels"], rate: float, memory_s: float
    ) -> tuple["RunningAlignment", Float[Array, " channels"]]:
        """A gap in all channels teaches nothing, and nothing is forgotten during it."""
        known, keep = jnp.where(missing, 0, sample), np.array(_retentions(rate), "f4")[:, None]
        means = keep * self.means + (1 - keep) * known[None]
        direction = _direction(jnp, means[1] - means[0])
        learnt = math.exp(-1 / (memory_s * rate)) * self.scatter + jnp.outer(direction, direction)
        scatter = jnp.where(missing.all(), self.scatter, learnt)
        since_update = (self.since_update + 1) % max(round(_UPDATE_S * rate), 1)
        correction = jax.lax.cond(
            since_update == 0, lambda: _whitener(jnp, scatter, rate) - jnp.eye(len(sample)), lambda: self.correction
        )
        result = jnp.where(known == 0, 0, known + jnp.matmul(known, correction, precision="highest"))
        return RunningAlignment(means, scatter, correction, since_update), result


def _retentions(rate: float) -> list[float]:
    return [math.exp(-2 * math.pi * edge_hz / rate) for edge_hz in _BAND_HZ]


def _direction(xp: Any, samples: Float[Any, "*time channels"]) -> Float[Any, "*time channels"]:
    power = (samples**2).mean(axis=-1, keepdims=True)
    return samples / xp.sqrt(xp.where(power > 0, power, 1))


def _whitener(xp: Any, scatter: Float[Any, "channels channels"], rate: float) -> Float[Any, "channels channels"]:
    """Symmetric, so that each channel stays as like its electrode as it can."""
    variances, directions = xp.linalg.eigh(scatter)
    variances = xp.maximum(variances, 0) + _PRIOR_S * rate
    scaled = directions / xp.sqrt((variances / variances.mean() + _SHRINKAGE) / (1 + _SHRINKAGE))[None]
    return scaled @ directions.T if xp is np else xp.matmul(scaled, directions.T, precision="highest")
