"""CTA-MTDNN, the subject classifier of SDN-Net. It is ECAPA-TDNN (Desplanques et al. 2020) on EEG."""

from typing import Literal

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float
from pydantic import Field, PositiveInt

from jaxaad.losses import Loss
from jaxaad.models.contract import Batch, Eeg, Forward, Network, Signals
from jaxaad.models.recipe import Training
from jaxaad.models.subject_accuracy import accuracy_measures
from jaxaad.nn.layers import Conv, Dense, Sequences, batch_norm

_SMALLEST_VARIANCE = 1e-4


class SubjectClassifier(Network):
    """CTA-MTDNN: whose EEG a window is."""

    width: int = Field(512, gt=0, multiple_of=8, description="Features of the SE-Res2 blocks.")
    groups: Literal[2, 4, 8] = Field(8, description="Groups into which a block splits its features.")
    bottleneck: PositiveInt = Field(
        128, description="Hidden features of the squeeze-and-excitation and of the attention."
    )
    embedding: PositiveInt = Field(192, description="Size of the subject embedding.")
    # Held-out subjects cannot say when to stop, so the epochs are fixed.
    training: Training = Training(epochs=10, patience="off")

    def module(self, signals: Signals) -> nn.Module:
        return SubjectClassifierNet(self, signals.subjects)

    def objective(self, forward: Forward, batch: Batch, loss: Loss) -> Float[Array, " batch"]:
        return cross_entropy(forward.output, batch.subject)

    def measures(self, forward: Forward, batch: Batch) -> dict[str, Float[Array, " batch"]]:
        return accuracy_measures(forward.output, batch.subject)


def cross_entropy(logits: Float[Array, "batch subjects"], subject: Array) -> Float[Array, " batch"]:
    """Zero for an unseen subject."""
    return -jnp.sum(nn.one_hot(subject, logits.shape[-1]) * nn.log_softmax(logits), axis=-1)


def _unit(x: Sequences, width: int, taps: int, train: bool, dilation: int = 1) -> Sequences:
    return batch_norm(nn.relu(Conv(width, taps, dilation=dilation)(x)), train)


class _SERes2(nn.Module):
    config: SubjectClassifier
    dilation: int

    @nn.compact
    def __call__(self, x: Sequences, train: bool) -> Sequences:
        width = self.config.width
        *filtered, passed = jnp.split(_unit(x, width, 1, train), self.config.groups, axis=-1)
        scales: list[Array] = []
        for group in filtered:
            scales.append(_unit(group + scales[-1] if scales else group, group.shape[-1], 3, train, self.dilation))
        y = _unit(jnp.concatenate([*scales, passed], axis=-1), width, 1, train)
        squeezed = nn.relu(Dense(self.config.bottleneck)(y.mean(axis=1, keepdims=True)))
        return x + y * nn.sigmoid(Dense(width)(squeezed))


class SubjectClassifierNet(nn.Module):
    """Returns a logit for each subject, and sows the `embedding`."""

    config: SubjectClassifier
    subjects: int

    @nn.compact
    def __call__(self, eeg: Eeg, *, train: bool) -> Float[Array, "batch subjects"]:
        config, depths = self.config, [_unit(eeg, self.config.width, 5, train)]
        for dilation in (2, 3, 4):
            depths.append(_SERes2(config, dilation)(depths[-1], train))
        x = nn.relu(Dense(3 * config.width)(jnp.concatenate(depths[1:], axis=-1)))
        weights = nn.softmax(Dense(x.shape[-1])(jnp.tanh(Dense(config.bottleneck)(x))), axis=1)
        mean = jnp.sum(weights * x, axis=1)
        deviation = jnp.sqrt(jnp.maximum(jnp.sum(weights * x**2, axis=1) - mean**2, _SMALLEST_VARIANCE))
        statistics = batch_norm(jnp.concatenate([mean, deviation], axis=-1), train)
        embedding = batch_norm(Dense(config.embedding)(statistics), train)
        self.sow("intermediates", "embedding", embedding)
        return Dense(self.subjects)(embedding)
