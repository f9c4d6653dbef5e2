"""S4 + U-Net + embedding strength modulator: Lin and Li, "EEG-Based Speech Envelope Decoding"."""

from typing import Literal

import flax.linen as nn
from jaxtyping import Array, Float, Int
from pydantic import Field, PositiveInt

from jaxaad._errors import InputError
from jaxaad.models.contract import Eeg, Envelopes, Needs, Signals
from jaxaad.models.envelope.happyquokka import PRE_NET_TAPS, RECIPE, TransformerSizes
from jaxaad.models.recipe import Share, Training, laptop
from jaxaad.nn import s4
from jaxaad.nn.attention import Attention
from jaxaad.nn.layers import Conv, Dense, Dropout, Sequences, position_code
from jaxaad.nn.norm import LayerNorm
from jaxaad.nn.subjects import SubjectEmbedding
from jaxaad.nn.unet import UNet


class S4UNet(TransformerSizes):
    """Bidirectional S4 blocks and a U-Net, with a modulated subject embedding."""

    backbone: Literal["s4", "transformer"] = Field("s4", description="The blocks before the U-Net.")
    conditioning: Literal["esm", "dynamic-esm", "added", "none"] = Field(
        "esm", description="How the subject embedding enters: by the modulator as printed or as described, or plainly."
    )
    modulator_heads: PositiveInt = Field(8, description="Attention heads of the dynamic modulator.")
    subject_dropout: Share = Field(0.0, description="Share of training examples whose subject is hidden.")
    state: int = Field(128, gt=0, multiple_of=2, description="Size of each feature's S4 state.")
    kind: s4.Kind = Field("s4", description="Full S4, or S4D with one of its three starts.")
    bidirectional: bool = Field(True, description="S4 also looks ahead.")
    method: s4.Method = Field("fft", description="How S4 is computed. The result is the same.")
    unet_widths: tuple[PositiveInt, ...] = Field(
        (128, 256, 512), description="Features at each level of the U-Net; empty for no U-Net."
    )
    unet_factors: tuple[PositiveInt, ...] = Field(
        (1, 2, 2), description="The factor by which each level shortens time."
    )
    unet_items: PositiveInt = Field(2, description="Residual items on each side of a level.")
    training: Training = RECIPE

    def module(self, signals: Signals) -> nn.Module:
        if len(self.unet_widths) != len(self.unet_factors):
            raise InputError(
                f"unet_widths is {self.unet_widths} but unet_factors is {self.unet_factors}. Give one of each a level."
            )
        return S4UNetNet(self, signals.subjects)

    def needs(self, signals: Signals) -> Needs:
        return Needs(window=self.training.window(signals.rate), subject=self.conditioning != "none")


SMALL = S4UNet(
    width=16,
    blocks=2,
    heads=1,
    inner=32,
    dropout=0.1,
    modulator_heads=1,
    subject_dropout=0.2,
    state=8,
    unet_widths=(16, 16),
    unet_factors=(2, 2),
    unet_items=1,
    training=laptop(loss="l1_pcc"),
)


class Modulator(nn.Module):
    """The embedding strength modulator (equations 3 and 4)."""

    heads: int
    dynamic: bool

    @nn.compact
    def __call__(self, x: Sequences, embedding: Float[Array, "batch 1 features"]) -> Sequences:
        width, normed = x.shape[-1], LayerNorm()(embedding)
        if self.dynamic:
            queries = x + self.param("position_scale", nn.initializers.ones, ()) * position_code(*x.shape[1:])
            attended = Attention(self.heads)(queries, x + normed, train=False)
        else:
            # As printed there is one key, whose weight is 1 whatever the query. Only the value is left.
            attended = Dense(width)(Dense(width)(normed))
        mixed = attended + embedding
        return mixed + Dense(width)(nn.relu(Dense(width)(LayerNorm()(mixed))))


class S4UNetNet(nn.Module):
    config: S4UNet
    subjects: int

    @nn.compact
    def __call__(self, eeg: Eeg, *, train: bool, subject: Int[Array, " batch"] | None = None) -> Envelopes:
        config = self.config
        x = Conv(config.width, PRE_NET_TAPS, name="pre_net")(eeg)
        if subject is not None:
            embedding, seen = SubjectEmbedding(self.subjects, config.width, config.subject_dropout)(subject, train)
            if config.conditioning != "added":
                embedding = Modulator(config.modulator_heads, config.conditioning == "dynamic-esm")(x, embedding)
            x += seen * embedding
        for _ in range(config.blocks):
            if config.backbone == "transformer":
                x = config.transformer_block()(x, train)
            else:
                layer = s4.S4(
                    state=config.state, bidirectional=config.bidirectional, kind=config.kind, method=config.method
                )
                x += Dropout(config.dropout)(layer(LayerNorm()(x), train=train), train)
        x = UNet(widths=config.unet_widths, factors=config.unet_factors, items=config.unet_items)(x)
        return Dense(1, name="head")(x)[..., 0]
