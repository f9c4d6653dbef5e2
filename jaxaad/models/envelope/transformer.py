"""A plain transformer baseline, after the AAD-transformer of Xu et al. (2022)."""

import flax.linen as nn
from pydantic import Field, PositiveInt

from jaxaad.models.contract import Eeg, Envelopes, Network, Signals
from jaxaad.models.recipe import Share, laptop
from jaxaad.nn.attention import Attention
from jaxaad.nn.layers import Conv, Dense, Dropout, position_code
from jaxaad.nn.norm import LayerNorm


class Transformer(Network):
    """A standard post-LN transformer encoder."""

    width: PositiveInt = Field(128, description="Features of a frame.")
    taps: PositiveInt = Field(1, description="Samples of EEG that are embedded in a frame.")
    blocks: PositiveInt = Field(4, description="Transformer blocks.")
    heads: PositiveInt = Field(4, description="Attention heads.")
    inner: PositiveInt = Field(512, description="Width of the feed-forward part.")
    dropout: Share = Field(0.1, description="The dropout rate throughout the network.")

    def module(self, signals: Signals) -> nn.Module:
        return TransformerNet(self)


# Minutes of EEG are too few for attention to find the response's lags, so the embedding spans them.
SMALL = Transformer(width=16, taps=13, blocks=1, heads=1, inner=32, training=laptop(window_s=2, eeg_shift_s=0.125))


class TransformerNet(nn.Module):
    config: Transformer

    @nn.compact
    def __call__(self, eeg: Eeg, *, train: bool) -> Envelopes:
        config, drop = self.config, Dropout(self.config.dropout)
        x = Conv(config.width, config.taps, name="embedding")(eeg) + position_code(eeg.shape[1], config.width)
        for _ in range(config.blocks):
            x = LayerNorm()(x + drop(Attention(config.heads, weight_dropout=config.dropout)(x, x, train), train))
            x = LayerNorm()(x + drop(Dense(config.width)(drop(nn.relu(Dense(config.inner)(x)), train)), train))
        return Dense(1, name="head")(x)[..., 0]
