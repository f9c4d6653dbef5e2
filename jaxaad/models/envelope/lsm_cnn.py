"""LSM-CNN (Zhang et al., ICASSP 2023), with the regression head that Liang et al. use."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from pydantic import Field, PositiveInt

from jaxaad.models.contract import Eeg, Envelopes, Needs, Network, Signals
from jaxaad.models.recipe import LIANG, Share, Training, laptop
from jaxaad.nn.layers import Dense, Dropout, add_bias, batch_norm, centred, correlate, fan_in_uniform


class LsmCnn(Network):
    """LSM-CNN: a learnt mapping of the electrodes on to a grid, and one 3-D convolution."""

    authors_layout = "liang:LSM_CNN"

    grid: PositiveInt = Field(8, description="Side of the square grid.")
    maps: PositiveInt = Field(5, description="Outputs of the convolution.")
    taps: PositiveInt = Field(13, description="Taps of the convolution, along time.")
    dropout: Share = Field(0.3, description="The dropout rate after the mapping and after the convolution.")
    training: Training = LIANG

    def module(self, signals: Signals) -> nn.Module:
        return LsmCnnNet(self)

    def needs(self, signals: Signals) -> Needs:
        return Needs(window=self.training.window(signals.rate), look_ahead=centred(self.taps)[1])


# Shifted, since 13 centred taps would end before most of the brain's response begins.
SMALL = LsmCnn(grid=3, maps=3, dropout=0.1, training=laptop(eeg_shift_s=0.125, learning_rate=0.01))


class LsmCnnNet(nn.Module):
    config: LsmCnn

    @nn.compact
    def __call__(self, eeg: Eeg, *, train: bool) -> Envelopes:
        config, cells = self.config, self.config.grid**2
        x = Dropout(config.dropout)(nn.elu(batch_norm(Dense(cells, use_bias=False)(eeg), train)), train)
        # Written out over the grid, the 3-D filter is a 1-D one, which XLA runs far faster.
        kernel = self.param("kernel", fan_in_uniform(9 * config.taps), (config.taps, 3, 3, config.maps))
        neighbours = np.stack([np.eye(config.grid, k=step, dtype=np.float32) for step in (1, 0, -1)])
        spread = jnp.einsum("tijm,iac,jbd->tabcdm", kernel, neighbours, neighbours, precision="highest")
        x = correlate(x, spread.reshape(config.taps, cells, -1), centred(config.taps))
        x = add_bias(self, x.reshape(*x.shape[:2], cells, config.maps), 9 * config.taps)
        x = Dropout(config.dropout)(batch_norm(nn.elu(x), train), train)
        return Dense(1, use_bias=False, name="head")(x.reshape(*x.shape[:2], -1))[..., 0]
