"""A plain stack of Mamba blocks. No paper describes it."""

import flax.linen as nn
from pydantic import Field, PositiveInt

from jaxaad.models.contract import Eeg, Envelopes, Needs, Network, Signals
from jaxaad.models.recipe import Share, Training, laptop
from jaxaad.nn.layers import Dense, Dropout
from jaxaad.nn.mamba import Mamba
from jaxaad.nn.norm import LayerNorm
from jaxaad.nn.scans import Method

# The brain answers after the sound, so a causal model has to wait for it.
_RESPONSE_S = 0.25


class MambaStack(Network):
    """Residual Mamba blocks, causal or bidirectional, for any length."""

    width: PositiveInt = Field(64, description="Features of a frame.")
    blocks: PositiveInt = Field(4, description="Number of blocks.")
    state: PositiveInt = Field(16, description="Size of each feature's state.")
    bidirectional: bool = Field(False, description="Also run on reversed time.")
    method: Method = Field("auto", description="How the scan is computed. The result is the same.")
    dropout: Share = Field(0.1, description="The dropout rate on each residual branch.")
    training: Training = Training(eeg_shift_s=_RESPONSE_S, weight_decay=0.01, clip_norm=1)

    def module(self, signals: Signals) -> nn.Module:
        return MambaNet(self)

    def needs(self, signals: Signals) -> Needs:
        return super().needs(signals) if self.bidirectional else Needs(window=None, look_ahead=0, carried=1)


SMALL = MambaStack(width=12, blocks=3, state=2, training=laptop(eeg_shift_s=0.2, learning_rate=0.01))


class MambaNet(nn.Module):
    config: MambaStack

    @nn.compact
    def __call__(self, eeg: Eeg, *, train: bool) -> Envelopes:
        config = self.config
        x = Dense(config.width, name="spatial")(eeg)
        for _ in range(config.blocks):
            x += Dropout(config.dropout)(
                Mamba(state=config.state, bidirectional=config.bidirectional, method=config.method)(LayerNorm()(x)),
                train,
            )
        return Dense(1, name="head")(LayerNorm()(x))[..., 0]
