"""A recurrent baseline, after the match-mismatch model of Monesi et al., ICASSP 2020."""

import flax.linen as nn
import jax.numpy as jnp
from pydantic import Field, PositiveInt

from jaxaad.models.contract import Eeg, Envelopes, Network, Signals
from jaxaad.models.recipe import laptop
from jaxaad.nn.layers import Conv, Dense, batch_norm
from jaxaad.nn.recurrent import LSTM


class Lstm(Network):
    """A convolution and a bidirectional LSTM."""

    width: PositiveInt = Field(64, description="Filters of the convolution.")
    taps: PositiveInt = Field(9, description="Taps of the convolution.")
    hidden: PositiveInt = Field(64, description="Units in each direction.")

    def module(self, signals: Signals) -> nn.Module:
        return LstmNet(self)


SMALL = Lstm(width=16, hidden=8, training=laptop(learning_rate=0.01))


class LstmNet(nn.Module):
    config: Lstm

    @nn.compact
    def __call__(self, eeg: Eeg, *, train: bool) -> Envelopes:
        x = batch_norm(jnp.tanh(Conv(self.config.width, self.config.taps)(eeg)), train)
        both_directions = [LSTM(self.config.hidden, reverse)(x) for reverse in (False, True)]
        return Dense(1, name="head")(jnp.concatenate(both_directions, axis=-1))[..., 0]
