"""SSM2Mel: Fan, Zhang, Zhang, Pan and Lv, ICASSP 2025. Liang et al. call it EEGMamba."""

from types import MappingProxyType
from typing import Literal

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Int
from pydantic import Field, PositiveInt

from jaxaad.models.contract import Eeg, Envelopes, Needs, Network, Signals
from jaxaad.models.envelope.happyquokka import PRE_NET_TAPS, RECIPE
from jaxaad.models.recipe import Share, Training, laptop
from jaxaad.nn.attention import AttentionSublayer, ConvolutionSublayer, TransformerBlock
from jaxaad.nn.layers import Conv, Dense, Dropout, Sequences, batch_norm, pad_to_multiple, position_code
from jaxaad.nn.mamba import Mamba
from jaxaad.nn.norm import LayerNorm
from jaxaad.nn.s4 import S4
from jaxaad.nn.scans import Method
from jaxaad.nn.subjects import SubjectEmbedding


class Ssm2Mel(Network):
    """SSM2Mel (EEGMamba): S4-UNets, external attention and bidirectional Mamba in Conformer-like blocks."""

    authors_layout = "ssm2mel:LAYOUT"
    format_1_settings = MappingProxyType({"normalise_memory": False, "s4_b_limit": 0.0})

    width: int = Field(
        64, gt=0, multiple_of=2, description="Features of a frame. Other channel counts are mapped to it."
    )
    order: str = Field("AAMAAM", pattern="^[AM]+$", description="The blocks: A plain, M with Mamba. Each is reused.")
    s4_layers: PositiveInt = Field(8, description="Layers in each S4 stack.")
    s4_state: int = Field(64, gt=0, multiple_of=2, description="Size of each feature's S4 state.")
    s4_dropout: Share = Field(0.3, description="The dropout rate inside the S4 stacks.")
    s4_b_limit: float = Field(2.0, ge=0, description="Clamps the imaginary part of S4's initial B; 0 for no limit.")
    mamba_state: PositiveInt = Field(128, description="Size of each feature's Mamba state.")
    method: Method = Field("auto", description="How Mamba's scan is computed. The result is the same.")
    normalise_memory: bool = Field(True, description="The subject stage's layer norm also acts on keys and values.")
    slots: PositiveInt = Field(8, description="Slots in the external attention's memory.")
    heads: PositiveInt = Field(2, description="Heads of self-attention.")
    inner: PositiveInt = Field(1024, description="Width of the transformer's feed-forward part.")
    taps: PositiveInt = Field(9, description="Taps of that part's filter.")
    feed_forward: PositiveInt = Field(2048, description="Width of the half-step feed-forward modules.")
    time_mixing: Literal["dense", "depthwise"] = Field(
        "dense", description="The convolution module as published, tied to the window, or as in a Conformer."
    )
    dropout: Share = Field(0.5, description="The dropout rate outside the S4 stacks.")
    subject_dropout: Share = Field(0.0, description="Share of training examples whose subject is hidden.")
    training: Training = RECIPE.model_copy(
        update={"window_s": 10.0, "batch_size": 32, "steps_per_epoch": 800, "epochs": 40, "patience": 40}
    )

    def module(self, signals: Signals) -> nn.Module:
        return Ssm2MelNet(self, signals.subjects)

    def needs(self, signals: Signals) -> Needs:
        return Needs(window=self.training.window(signals.rate), fixed_length=self.time_mixing == "dense", subject=True)


SMALL = Ssm2Mel(
    width=16,
    order="M",
    s4_layers=1,
    s4_state=8,
    s4_dropout=0.1,
    mamba_state=2,
    heads=1,
    inner=16,
    feed_forward=16,
    time_mixing="depthwise",
    dropout=0.1,
    subject_dropout=0.2,
    training=laptop(loss="l1_pcc", window_s=2, batch_size=24),
)


class _Part(nn.Module):
    config: Ssm2Mel


class _S4Layer(_Part):
    train: bool

    @nn.compact
    def __call__(self, x: Sequences, _: None) -> tuple[Sequences, None]:
        config, rate = self.config, self.config.s4_dropout
        y = S4(state=config.s4_state, dropout=rate, input_dropout=rate, b_limit=config.s4_b_limit)(x, train=self.train)
        return LayerNorm()(x + Dropout(rate, whole_features=True)(y, self.train)), None


class _S4Stack(_Part):
    @nn.compact
    def __call__(self, x: Sequences, train: bool) -> Sequences:
        x, count = Dense(self.config.width)(x), self.config.s4_layers
        if count == 1:
            return _S4Layer(self.config, train, name="layers")(x, None)[0]
        # The published network runs 216 of these layers. Unrolled and all kept, they would not fit a laptop.
        layers = nn.scan(
            nn.remat(_S4Layer, prevent_cse=False),
            variable_axes={"params": 0},
            split_rngs={"params": True, "dropout": True},
            length=count,
        )
        return layers(self.config, train, name="layers")(x, None)[0]


class _S4UNet(_Part):
    @nn.compact
    def __call__(self, x: Sequences, train: bool) -> Sequences:
        def doubled(y: Sequences, use_bias: bool) -> Sequences:
            """A transposed convolution: zeros between the frames, then a filter."""
            spaced = jnp.stack([y, jnp.zeros_like(y)], axis=2).reshape(len(y), -1, width)
            return Conv(width, 3, use_bias=use_bias)(spaced)

        width, length, x = self.config.width, x.shape[1], pad_to_multiple(x, 4)
        half = Conv(width, 3, stride=2)(x)
        quarter = Conv(width, 2, (0, 0), stride=2)(half)
        y = quarter + _S4Stack(self.config)(quarter, train)
        y = _S4Stack(self.config)(doubled(y, use_bias=True) + half, train)
        return _S4Stack(self.config)(doubled(y, use_bias=False) + x, train)[:, :length]


class _SubjectStage(_Part):
    subjects: int

    @nn.compact
    def __call__(self, x: Sequences, subject: Int[Array, " batch"], train: bool) -> Sequences:
        config, norm = self.config, LayerNorm()
        embedding, seen = SubjectEmbedding(self.subjects, config.width, config.subject_dropout)(subject, train)
        conditioned = x + seen * norm(embedding)
        attention = AttentionSublayer(config.heads, config.dropout, config.normalise_memory)
        attended = norm(attention(x + position_code(*x.shape[1:]), train, conditioned))
        return conditioned + attended + ConvolutionSublayer(config.inner, config.taps, config.dropout)(attended, train)


class _ExternalAttention(_Part):
    @nn.compact
    def __call__(self, x: Sequences) -> Sequences:
        init = nn.initializers.normal(0.001)
        weights = nn.softmax(Dense(self.config.slots, False, init)(x), axis=1)
        return Dense(self.config.width, False, init)(weights / (weights.sum(axis=-1, keepdims=True) + 1e-12))


class _FeedForward(_Part):
    @nn.compact
    def __call__(self, x: Sequences, train: bool) -> Sequences:
        hidden = Dropout(self.config.dropout)(nn.silu(Dense(self.config.feed_forward)(LayerNorm()(x))), train)
        return Dropout(self.config.dropout)(Dense(self.config.width)(hidden), train)


class _ConvolutionModule(_Part):
    @nn.compact
    def __call__(self, x: Sequences, train: bool) -> Sequences:
        # The published module has time where a Conformer has features. Only its gate splits the features.
        swapped = self.config.time_mixing == "dense"
        x = x.swapaxes(1, 2) if swapped else x
        x = nn.glu(LayerNorm(over_time=True)(Dense(x.shape[-1])(x)), axis=1 if swapped else 2)
        x = Conv(x.shape[-1], 7, depthwise=True)(Dropout(self.config.dropout)(nn.silu(x), train))
        x = Dense(x.shape[-1])(LayerNorm(over_time=True)(x))
        return _S4Stack(self.config)(x.swapaxes(1, 2) if swapped else x, train)


class _Block(_Part):
    with_mamba: bool
    train: bool

    @nn.compact
    def __call__(self, x: Sequences) -> Sequences:
        config, train, feed_forward = self.config, self.train, _FeedForward(self.config)
        x = _S4UNet(config)(nn.relu(batch_norm(Conv(config.width, PRE_NET_TAPS)(x), train)), train)
        if self.with_mamba:
            x = Mamba(state=config.mamba_state, bidirectional=True, method=config.method)(x)
        x += feed_forward(x, train) / 2
        x += TransformerBlock(config.heads, config.inner, config.taps, config.dropout)(x, train)
        x += _ConvolutionModule(config)(x, train)
        return x + feed_forward(x, train) / 2


class Ssm2MelNet(_Part):
    subjects: int

    @nn.compact
    def __call__(self, eeg: Eeg, *, train: bool, subject: Int[Array, " batch"]) -> Envelopes:
        config = self.config
        x = eeg if eeg.shape[-1] == config.width else Dense(config.width, name="spatial")(eeg)
        conditioned = _SubjectStage(config, self.subjects)(x, subject, train)
        x = _ExternalAttention(config)(_S4UNet(config)(conditioned, train))
        block = nn.remat(_Block) if len(config.order) > 1 else _Block
        blocks = {kind: block(config, kind == "M", train, name=f"block_{kind}") for kind in sorted(set(config.order))}
        for kind in config.order:
            x = blocks[kind](x + conditioned)
        return Dense(1, name="head")(x)[..., 0]
