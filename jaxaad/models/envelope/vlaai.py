"""VLAAI: Accou, Vanthornhout, Van hamme and Francart, Scientific Reports 13, 812 (2023)."""

from functools import partial
from typing import Literal

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float
from pydantic import Field, NonNegativeInt, PositiveInt

from jaxaad._errors import InputError
from jaxaad.models.contract import Eeg, Envelopes, Needs, Network, Signals, Variables
from jaxaad.models.recipe import Training
from jaxaad.nn import folded
from jaxaad.nn.layers import Dropout, correlate
from jaxaad.nn.norm import LayerNorm
from jaxaad.nn.platforms import only_for_cpu

# The original is a Keras model, whose defaults these are.
_Conv = partial(
    nn.Conv,
    padding="VALID",
    kernel_init=nn.initializers.glorot_uniform(),
    conv_general_dilated=lambda x, kernel, *_, **__: correlate(x, kernel, (0, 0)),
)
_Dense = partial(nn.Dense, kernel_init=nn.initializers.glorot_uniform())
_EPSILON = 1e-3
_MOST_FOLDED_FEATURES = 32


class Vlaai(Network):
    """VLAAI: repeated blocks of convolutions, each followed by a causal output context."""

    authors_layout = "vlaai:LAYOUT"

    blocks: PositiveInt = Field(4, description="Times that the EEG passes through the network.")
    widths: tuple[PositiveInt, ...] = Field(
        (256, 256, 256, 128, 128), min_length=1, description="Filters in each of the extractor's layers."
    )
    taps: PositiveInt = Field(8, description="Taps of the extractor's filters.")
    context_taps: PositiveInt = Field(32, description="Taps of the output context.")
    spatial_filters: NonNegativeInt = Field(0, description="First reduce the channels to this many; 0 keeps them.")
    shared: bool = Field(True, description="All blocks use one extractor and one output context.")
    norm: Literal["layer", "global"] = Field("layer", description="Normalise over features, or also over time.")
    slope: float = Field(0.3, description="The slope of the leaky ReLU.")
    dropout: float = Field(0.0, ge=0, lt=1, description="The dropout rate on each block's input.")
    training: Training = Training(epochs=1000)

    def module(self, signals: Signals) -> nn.Module:
        if self.training.window(signals.rate) < self.taps:
            raise InputError(
                f"training.window_s is {self.training.window_s:g}, which is under the filters' {self.taps} "
                "taps. Lengthen it."
            )
        return VlaaiNet(self)

    def needs(self, signals: Signals) -> Needs:
        look_ahead = self.blocks * len(self.widths) * (self.taps - 1) if self.norm == "layer" else None
        return Needs(window=self.training.window(signals.rate), look_ahead=look_ahead)


SMALL = Vlaai(
    blocks=2,
    widths=(16, 16, 16),
    context_taps=16,
    spatial_filters=16,
    training=Training(batch_size=32, learning_rate=2e-3, weight_decay=0.01, epochs=40, patience=5),
)


class _Unit(nn.Module):
    """Unpadded convolution, norm and activation."""

    config: Vlaai
    features: int
    taps: int

    @nn.compact
    def __call__(self, x: Float[Array, "batch time inputs"]) -> Float[Array, "batch shorter features"]:
        x = _Conv(self.features, (self.taps,))(x)
        return nn.leaky_relu(LayerNorm(_EPSILON, over_time=self.config.norm == "global")(x), self.config.slope)


class _Extractor(nn.Module):
    config: Vlaai

    @nn.compact
    def __call__(self, x: Float[Array, "batch time inputs"]) -> Float[Array, "batch time features"]:
        for width in self.config.widths:
            # The zeros come after the activation, as in the published model.
            x = _Unit(self.config, width, self.config.taps)(x)
            x = jnp.pad(x, [(0, 0), (0, self.config.taps - 1), (0, 0)])
        return x


class VlaaiNet(nn.Module):
    config: Vlaai

    @nn.compact
    def __call__(self, eeg: Float[Array, "batch time channels"], *, train: bool) -> Float[Array, "batch time"]:
        config, length = self.config, eeg.shape[1]
        eeg = jnp.pad(eeg, [(0, 0), (0, max(config.taps - length, 0)), (0, 0)])
        if only_for_cpu() and not self.is_initializing() and _suits_folding(config, train):
            return _folded_network(config, dict(self.variables["params"]), eeg)[:, :length]
        if config.spatial_filters:
            eeg = _Dense(config.spatial_filters, name="spatial")(eeg)
        width = eeg.shape[-1]
        copies = 1 if config.shared else config.blocks
        extractors = [_Extractor(config, name=f"extractor_{n}") for n in range(copies)]
        contexts = [_Unit(config, width, config.context_taps, name=f"context_{n}") for n in range(copies)]

        state = jnp.zeros_like(eeg)
        for block in range(config.blocks):
            features = Dropout(config.dropout)(eeg + state, train)
            features = _Dense(width, name=f"dense_{block}")(extractors[block % copies](features))
            state = contexts[block % copies](jnp.pad(features, [(0, 0), (config.context_taps - 1, 0), (0, 0)]))
        return _Dense(1, name="head")(state)[:, :length, 0]


def _suits_folding(config: Vlaai, train: bool) -> bool:
    narrow = config.spatial_filters > 0 and max(config.spatial_filters, *config.widths) <= _MOST_FOLDED_FEATURES
    short = max(config.taps, config.context_taps) <= folded.MOST_TAPS
    return narrow and short and config.norm == "layer" and not (train and config.dropout)


def _folded_network(config: Vlaai, params: Variables, eeg: Eeg) -> Envelopes:
    """`VlaaiNet` again, in the layout in which a CPU trains a narrow one faster."""
    length = eeg.shape[1]

    def unit(x: folded.Folded, weights: Variables, *, causal: bool) -> folded.Folded:
        normed = folded.filter_and_norm(x, weights["Conv_0"], weights["LayerNorm_0"], _EPSILON, causal)
        return nn.leaky_relu(normed, config.slope)

    first = folded.dense_and_fold(eeg, **params["spatial"])
    state = jnp.zeros_like(first)
    for block in range(config.blocks):
        x, copy = first + state, 0 if config.shared else block
        for layer in range(len(config.widths)):
            x = unit(x, params[f"extractor_{copy}"][f"_Unit_{layer}"], causal=False)
            x = folded.zero_from(x, length - config.taps + 1)
        state = unit(folded.dense(x, **params[f"dense_{block}"]), params[f"context_{copy}"], causal=True)
    return folded.unfold(folded.dense(state, **params["head"]), length)[..., 0]
