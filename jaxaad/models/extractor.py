"""What the speaker extractors share: a network that is given the mixture, and returns speech."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxaad._errors import InputError
from jaxaad.losses import Loss
from jaxaad.models.contract import Batch, Forward, Needs, Network, Signals
from jaxaad.models.recipe import Training

NEUROSPEX = Training(
    loss="si_sdr",
    window_s=4,
    hop_s=1,
    batch_size=16,
    accumulate=8,
    passes_per_epoch=4,
    learning_rate=1e-4,
    clip_norm=5,
    schedule="plateau",
    decay=0.5,
    decay_epochs=5,
    patience=25,
)
"""The recipe of NeuroSpex+, under which its paper trains the baselines too."""

LAPTOP = Training(
    loss="si_sdr",
    window_s=4,
    batch_size=8,
    steps_per_epoch=200,
    epochs=20,
    patience=20,
    learning_rate=3e-3,
    weight_decay=0.01,
    clip_norm=5,
    schedule="cosine",
    warmup_steps=50,
    shuffle_competitors=True,
)


class Extractor(Network):
    """A network that extracts the attended speech from a mixture.

    Its module takes the keyword `mixture`, of shape `(batch, samples)` and at unit power, and returns speech of that
    shape at any level. It may also sow an `"envelope"` and name it in `Needs.outputs`, and is then scored as a decoder.

    Example:
        >>> import flax.linen as nn
        >>> from jaxaad import models
        >>> class Gain(nn.Module):
        ...     @nn.compact
        ...     def __call__(self, eeg, *, mixture, train):
        ...         return mixture * nn.sigmoid(nn.Dense(1)(eeg.mean(axis=1)))
        >>> class Steering(models.Extractor):
        ...     def module(self, signals):
        ...         return Gain()
        >>> Steering().needs(models.Signals(rate=128)).window
        512
    """

    training: Training = NEUROSPEX

    def needs(self, signals: Signals) -> Needs:
        return Needs(window=self.training.window(signals.rate), fixed_length=True)

    def inputs(self, signals: Signals, batch: Batch, *, train: bool) -> dict[str, Any]:
        assert batch.mixture is not None
        power = jnp.mean(batch.mixture**2, axis=1, keepdims=True)
        level = jnp.sqrt(jnp.where(power > 0, power, 1))
        return super().inputs(signals, batch, train=train) | {"mixture": batch.mixture / level}

    def example(self, signals: Signals, size: int = 1) -> Batch:
        batch = super().example(signals, size)
        sources = jnp.zeros((size, signals.audio_samples(batch.eeg.shape[1]), 2))
        return batch._replace(sources=sources, mixture=sources[..., 0])

    def objective(self, forward: Forward, batch: Batch, loss: Loss) -> Float[Array, " batch"]:
        assert batch.sources is not None
        if forward.output.shape != batch.sources.shape[:2]:
            raise InputError(
                f"the module turns a mixture of shape {batch.sources.shape[:2]} into shape {forward.output.shape}. "
                "Make it return (batch, samples)."
            )
        return jax.vmap(loss)(forward.output, batch.sources)


def require_room_for(frame: int, model: Extractor, signals: Signals) -> None:
    if signals.audio_samples(model.training.window(signals.rate)) < frame:
        raise InputError(
            f"training.window_s is {model.training.window_s:g}, under one frame of {frame} samples. Lengthen it."
        )
