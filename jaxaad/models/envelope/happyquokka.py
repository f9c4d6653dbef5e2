"""HappyQuokka: Piao, Kim, Yoon and Kang, ICASSP 2023."""

import flax.linen as nn
from jaxtyping import Array, Int
from pydantic import Field, PositiveInt

from jaxaad.models.contract import Eeg, Envelopes, Needs, Network, Signals
from jaxaad.models.recipe import Share, Training, laptop
from jaxaad.nn.attention import TransformerBlock
from jaxaad.nn.layers import Conv, Dense
from jaxaad.nn.subjects import SubjectEmbedding

PRE_NET_TAPS = 7

# The original's epoch is one crop a recording: 8 steps on its data. An epoch here is 50 of those.
RECIPE = Training(
    loss="l1_pcc",
    overlap=0,
    steps_per_epoch=400,
    epochs=20,
    patience=20,
    learning_rate=5e-4,
    betas=(0.9, 0.98),
    epsilon=1e-9,
    schedule="step",
    decay_epochs=1,
)


class TransformerSizes(Network):
    """The settings of every model that is built from HappyQuokka's blocks."""

    width: PositiveInt = Field(128, description="Features of a frame.")
    blocks: PositiveInt = Field(8, description="Number of blocks.")
    heads: PositiveInt = Field(2, description="Attention heads in a transformer block.")
    inner: PositiveInt = Field(1024, description="Width of a transformer block's feed-forward part.")
    taps: PositiveInt = Field(9, description="Taps of the feed-forward part's filter.")
    dropout: Share = Field(0.3, description="The dropout rate on each residual branch.")

    def transformer_block(self) -> nn.Module:
        return TransformerBlock(self.heads, self.inner, self.taps, self.dropout)


class HappyQuokka(TransformerSizes):
    """HappyQuokka: a pre-LN transformer with a subject conditioner, winner of the ICASSP 2023 challenge."""

    authors_layout = "happyquokka:LAYOUT"

    conditioner: bool = Field(True, description="Add an embedding of the subject.")
    subject_dropout: Share = Field(0.0, description="Share of training examples whose subject is hidden.")
    training: Training = RECIPE

    def module(self, signals: Signals) -> nn.Module:
        return HappyQuokkaNet(self, signals.subjects, self.subject_dropout)

    def needs(self, signals: Signals) -> Needs:
        return Needs(window=self.training.window(signals.rate), subject=self.conditioner)


SMALL = HappyQuokka(
    width=16, blocks=2, heads=1, inner=32, dropout=0.1, subject_dropout=0.2, training=laptop(loss="l1_pcc")
)


class HappyQuokkaNet(nn.Module):
    sizes: TransformerSizes
    subjects: int = 0
    subject_dropout: float = 0.0

    @nn.compact
    def __call__(self, eeg: Eeg, *, train: bool, subject: Int[Array, " batch"] | None = None) -> Envelopes:
        x = Conv(self.sizes.width, PRE_NET_TAPS, name="pre_net")(eeg)
        if subject is not None:
            embedding, seen = SubjectEmbedding(self.subjects, self.sizes.width, self.subject_dropout)(subject, train)
            x += seen * embedding
        for _ in range(self.sizes.blocks):
            x = self.sizes.transformer_block()(x, train)
        return Dense(1, name="head")(x)[..., 0]
