"""MLA-Codec, the envelope decoder of Zhang and Liu's SDN-Net."""

import flax.linen as nn
import jax.numpy as jnp
from pydantic import Field, PositiveInt

from jaxaad.models.contract import Eeg, Envelopes, Network, Signals
from jaxaad.models.recipe import laptop
from jaxaad.nn.layers import Conv, Dense, Sequences, batch_norm, pad_time, pad_to_multiple


class MlaCodec(Network):
    """MLA-Codec: a convolutional encoder and decoder that are joined at every level."""

    widths: tuple[PositiveInt, ...] = Field(
        (64, 128, 128, 256, 256), min_length=2, description="Features of each encoder stage."
    )
    taps: PositiveInt = Field(3, description="Taps of every filter.")

    def module(self, signals: Signals) -> nn.Module:
        return MlaCodecNet(self.widths, self.taps)


SMALL = MlaCodec(widths=(16, 16, 16), taps=5, training=laptop())


class MlaCodecNet(nn.Module):
    """Sows the `bottleneck`, averaged over time."""

    widths: tuple[int, ...]
    taps: int

    @nn.compact
    def __call__(self, eeg: Eeg, *, train: bool) -> Envelopes:
        def unit(x: Sequences, width: int) -> Sequences:
            return nn.relu(batch_norm(Conv(width, self.taps)(x), train))

        x, skipped = pad_to_multiple(eeg, 2 ** (len(self.widths) - 1)), []
        for width in self.widths[:-1]:
            skipped.append(unit(x, width))
            # Not a reduction, whose gradient looks its maximum up again and is NaN if XLA rounds that differently.
            x = jnp.maximum(skipped[-1][:, ::2], skipped[-1][:, 1::2])
        x = unit(x, self.widths[-1])
        # The paper pools once more than it upsamples, so the last pooling keeps the length.
        x = jnp.maximum(x, pad_time(x[:, 1:], 0, 1))
        self.sow("intermediates", "bottleneck", x.mean(axis=1))
        for mirrored in reversed(skipped):
            x = unit(jnp.repeat(x, 2, axis=1), mirrored.shape[-1])
            x = unit(jnp.concatenate([x, mirrored], axis=-1), mirrored.shape[-1])
        return Dense(1, name="head")(x)[:, : eeg.shape[1], 0]
