"""The convolutional decoder of Thornton, Mandic and Reichenbach, J. Neural Eng. 19, 046007 (2022)."""

import flax.linen as nn
import jax.numpy as jnp
from pydantic import Field, PositiveInt

from jaxaad.models.contract import Eeg, Envelopes, Needs, Network, Signals
from jaxaad.models.recipe import Share, Training, laptop
from jaxaad.nn.layers import (
    Conv,
    Dense,
    Dropout,
    Sequences,
    add_bias,
    batch_norm,
    fan_in_uniform,
    pad_time,
    shifted_views,
)

# The two filters of 3 taps reach 1 and 2 samples to each side.
_MARGIN = 3


class Cnn(Network):
    """CNN: an EEGNet from the EEG that follows a sample to that sample."""

    authors_layout = "thornton:CNN"

    taps: int = Field(50, gt=0, multiple_of=10, description="Samples of EEG that are pooled for each output.")
    temporal_filters: PositiveInt = Field(8, description="Filters along time, which the electrodes share.")
    spatial_filters: PositiveInt = Field(8, description="Spatial filters for each temporal filter.")
    pointwise_filters: PositiveInt = Field(64, description="Filters of the separable convolution.")
    dropout: Share = Field(0.2, description="The rate at which whole maps are dropped.")
    training: Training = Training(batch_size=4, optimiser="nadam", learning_rate=1e-2, weight_decay=1e-8)

    def module(self, signals: Signals) -> nn.Module:
        return CnnNet(self)

    def needs(self, signals: Signals) -> Needs:
        return Needs(window=None, look_ahead=self.taps - 1 + _MARGIN, look_back=_MARGIN)


SMALL = Cnn(taps=30, temporal_filters=2, pointwise_filters=16, dropout=0.1, training=laptop(learning_rate=0.01))


def _moving_mean(x: Sequences, taps: int, dilation: int) -> Sequences:
    return jnp.asarray(sum(shifted_views(x, taps, dilation))) / taps


class CnnNet(nn.Module):
    """Pooling becomes dilation, so that neighbouring outputs share their work."""

    config: Cnn

    @nn.compact
    def __call__(self, eeg: Eeg, *, train: bool) -> Envelopes:
        config, channels = self.config, eeg.shape[-1]
        drop = Dropout(config.dropout, whole_features=True)
        stretches = jnp.stack(shifted_views(pad_time(eeg, _MARGIN, config.taps - 1 + _MARGIN), 3), axis=-1)
        x = batch_norm(Dense(config.temporal_filters, name="temporal")(stretches), train)
        spatial = self.param("spatial", fan_in_uniform(channels), (*x.shape[2:], config.spatial_filters))
        x = add_bias(self, jnp.einsum("btcf,cfd->btfd", x, spatial).reshape(*x.shape[:2], -1), channels)
        x = drop(_moving_mean(nn.elu(batch_norm(x, train)), 2, 1), train)
        x = Dense(config.pointwise_filters)(Conv(x.shape[-1], 3, (0, 0), dilation=2, depthwise=True)(x))
        x = drop(_moving_mean(nn.elu(batch_norm(x, train)), 5, 2), train)
        return Conv(1, config.taps // 10, (0, 0), dilation=10, name="head")(x)[..., 0]
