"""EEG-Deformer (Ding et al. 2024), in the sequence-to-sequence form that Liang et al. use."""

from functools import partial

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array
from pydantic import Field, PositiveInt

from jaxaad.models.contract import Eeg, Envelopes, Needs, Network, Signals
from jaxaad.models.recipe import LIANG, Share, Training, laptop
from jaxaad.nn.attention import Attention
from jaxaad.nn.layers import (
    Conv,
    Dense,
    Dropout,
    Sequences,
    add_bias,
    batch_norm,
    centred,
    correlate,
    fan_in_uniform,
    gelu,
)
from jaxaad.nn.norm import EPSILON

_MAX_NORM = 2.0
_WholeNorm = partial(nn.LayerNorm, EPSILON, reduction_axes=(1, 2), feature_axes=(1, 2))


class Deformer(Network):
    """EEG-Deformer: attention between feature maps, beside a convolutional branch. Tied to its window."""

    authors_layout = "liang:DEFORMER"

    maps: PositiveInt = Field(32, description="Feature maps, which are the attention's tokens.")
    blocks: PositiveInt = Field(4, description="Transformer blocks.")
    taps: PositiveInt = Field(13, description="Taps of the filters along time.")
    heads: PositiveInt = Field(8, description="Attention heads.")
    head_size: PositiveInt = Field(256, description="Features of each head.")
    hidden: PositiveInt = Field(128, description="Units of the perceptron along time.")
    head_widths: tuple[PositiveInt, PositiveInt] = Field(
        (128, 64), description="Units of the output's two hidden layers."
    )
    dropout: Share = Field(0.3, description="The dropout rate throughout the network.")
    training: Training = LIANG

    def module(self, signals: Signals) -> nn.Module:
        return DeformerNet(self)

    def needs(self, signals: Signals) -> Needs:
        return Needs(window=self.training.window(signals.rate), fixed_length=True)


SMALL = Deformer(
    maps=16, blocks=1, heads=2, head_size=8, hidden=8, head_widths=(16, 8), training=laptop(window_s=2, batch_size=48)
)


def _limited(filters: Array) -> Array:
    """Each output's filter, scaled down to the largest norm if it is above it."""
    energy = jnp.sum(filters**2, axis=tuple(range(filters.ndim - 1)), keepdims=True)
    return filters * _MAX_NORM / jnp.sqrt(jnp.maximum(energy, _MAX_NORM**2))


class _Stem(nn.Module):
    """A filter along time that the electrodes share, then one across them: together, a single convolution."""

    maps: int
    taps: int

    @nn.compact
    def __call__(self, eeg: Eeg) -> Sequences:
        inputs = self.maps * eeg.shape[-1]
        temporal = _limited(self.param("temporal", fan_in_uniform(self.taps), (self.taps, self.maps)))
        offsets = self.param("temporal_bias", fan_in_uniform(self.taps), (self.maps,))
        spatial = _limited(self.param("spatial", fan_in_uniform(inputs), (self.maps, eeg.shape[-1], self.maps)))
        x = correlate(eeg, jnp.einsum("tm,mco->tco", temporal, spatial), centred(self.taps))
        return add_bias(self, x + jnp.einsum("m,mco->o", offsets, spatial)[None, None], inputs)


class _Layer(nn.Module):
    config: Deformer

    @nn.compact
    def __call__(self, x: Sequences, train: bool) -> Sequences:
        config, rate = self.config, self.config.dropout
        fine = nn.elu(batch_norm(Conv(config.maps, config.taps)(Dropout(rate)(x, train)), train))
        tokens = x.swapaxes(1, 2)
        attention = Attention(config.heads, config.head_size, rate, rate, use_bias=False)
        tokens += Dropout(rate)(attention(tokens, tokens, train), train)
        hidden = Dropout(rate)(gelu(Dense(config.hidden)(_WholeNorm()(tokens))), train)
        coarse = Dropout(rate)(Dense(x.shape[1])(hidden), train)
        return _WholeNorm()(coarse.swapaxes(1, 2) + fine)


class DeformerNet(nn.Module):
    config: Deformer

    @nn.compact
    def __call__(self, eeg: Eeg, *, train: bool) -> Envelopes:
        config = self.config
        x = nn.elu(_WholeNorm()(_Stem(config.maps, config.taps)(eeg)))
        for _ in range(config.blocks):
            x = _Layer(config)(x, train)
        x = Dense(config.head_widths[1])(nn.elu(Dense(config.head_widths[0])(x)))
        return Dense(1, use_bias=False, name="head")(x)[..., 0]
