"""The fully connected decoder of Thornton, Mandic and Reichenbach, J. Neural Eng. 19, 046007 (2022)."""

import flax.linen as nn
from pydantic import Field, PositiveInt

from jaxaad.models.contract import Eeg, Envelopes, Needs, Network, Signals
from jaxaad.models.recipe import Share, Training, laptop
from jaxaad.nn.layers import Conv, Dense, Dropout


class Fcnn(Network):
    """FCNN: a perceptron from the EEG that follows a sample to that sample."""

    authors_layout = "thornton:FCNN"

    taps: PositiveInt = Field(50, description="Samples of EEG that each output sees.")
    widths: tuple[PositiveInt, ...] = Field((2400, 1600, 801), min_length=1, description="Units of the hidden layers.")
    dropout: Share = Field(0.45, description="The dropout rate after each hidden layer.")
    training: Training = Training(batch_size=4, optimiser="nadam", learning_rate=1e-4, weight_decay=1e-4)

    def module(self, signals: Signals) -> nn.Module:
        return FcnnNet(self)

    def needs(self, signals: Signals) -> Needs:
        return Needs(window=None, look_ahead=self.taps - 1, look_back=0)


SMALL = Fcnn(taps=26, widths=(16, 8), dropout=0.2, training=laptop(learning_rate=1e-3))


class FcnnNet(nn.Module):
    config: Fcnn

    @nn.compact
    def __call__(self, eeg: Eeg, *, train: bool) -> Envelopes:
        config, x = self.config, eeg
        for depth, width in enumerate(config.widths):
            # A dense layer on every flattened stretch of EEG is a convolution.
            layer = Dense(width) if depth else Conv(width, config.taps, (0, config.taps - 1))
            x = Dropout(config.dropout)(nn.tanh(layer(x)), train)
        return Dense(1, name="head")(x)[..., 0]
