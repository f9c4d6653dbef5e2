"""NeuroHeed in its offline form: Pan, Borsdorf, Cai, Schultz and Li (2024)."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray
from pydantic import Field, PositiveInt

from jaxaad.models.contract import Eeg, Signals, Variables, with_xavier_kernels
from jaxaad.models.extractor import LAPTOP, NEUROSPEX, Extractor, require_room_for
from jaxaad.models.recipe import Share, Training
from jaxaad.nn.attention import Attention
from jaxaad.nn.framing import Audio, Basis, FilterBank, stretched
from jaxaad.nn.layers import Conv, Dense, Dropout, Sequences, pad_time, position_code
from jaxaad.nn.norm import LayerNorm
from jaxaad.nn.recurrent import LSTM
from jaxaad.nn.tcn import GlobalNorm, PReLU

Chunks = Float[Array, "batch chunks frames features"]


class NeuroHeed(Extractor):
    """NeuroHeed: extracts the attended speech with a transformer on the EEG and a dual-path LSTM."""

    authors_layout = "neuroheed:LAYOUT"

    basis: Basis = Field("learnt", description="The basis of the speech encoder and decoder.")
    frame: int = Field(20, ge=2, multiple_of=2, description="Audio samples in a frame. Frames overlap by half.")
    filters: PositiveInt = Field(256, description="Filters of a learnt basis.")
    width: PositiveInt = Field(64, description="Features of the dual-path blocks.")
    hidden: PositiveInt = Field(128, description="Units in each direction of an LSTM.")
    blocks: PositiveInt = Field(6, description="Dual-path blocks.")
    chunk: int = Field(100, ge=2, multiple_of=2, description="Frames in a chunk. Chunks overlap by half.")
    eeg_filters: int = Field(0, ge=0, description="First filter the EEG into this many features; 0 keeps its channels.")
    eeg_blocks: PositiveInt = Field(5, description="Transformer blocks on the EEG.")
    dropout: Share = Field(0.1, description="The dropout rate in the transformer.")
    training: Training = NEUROSPEX.model_copy(
        update={"learning_rate": 1.28e-4, "warmup_steps": 15_000, "epochs": 50, "patience": 10}
    )

    def module(self, signals: Signals) -> nn.Module:
        require_room_for(self.frame, self, signals)
        return NeuroHeedNet(self)

    def init(self, signals: Signals, key: PRNGKeyArray) -> Variables:
        return with_xavier_kernels(super().init(signals, key), key)


SMALL = NeuroHeed(
    basis="fourier", frame=256, hidden=32, blocks=2, chunk=20, eeg_filters=16, eeg_blocks=1, dropout=0, training=LAPTOP
)


class _EegEncoder(nn.Module):
    config: NeuroHeed

    @nn.compact
    def __call__(self, eeg: Eeg, train: bool) -> Sequences:
        rate = self.config.dropout
        x = Conv(self.config.eeg_filters, 9, (0, 8), dilation=2)(eeg) if self.config.eeg_filters else eeg
        x = Dropout(rate)(x + position_code(*x.shape[1:]), train)
        for _ in range(self.config.eeg_blocks):
            x = LayerNorm()(x + Dropout(rate)(Attention(1, weight_dropout=rate)(x, x, train), train))
            hidden = Dropout(rate)(nn.relu(Dense(4 * x.shape[-1])(x)), train)
            x = LayerNorm()(x + Dropout(rate)(Dense(x.shape[-1])(hidden), train))
        return x


class _Path(nn.Module):
    """Along the last axis but one."""

    hidden: int

    @nn.compact
    def __call__(self, x: Chunks) -> Chunks:
        rows = x.reshape(-1, *x.shape[2:])
        both = jnp.concatenate([LSTM(self.hidden, reverse)(rows) for reverse in (False, True)], axis=-1)
        return x + GlobalNorm()(Dense(x.shape[-1])(both).reshape(len(x), -1, x.shape[-1])).reshape(x.shape)


class NeuroHeedNet(nn.Module):
    config: NeuroHeed

    @nn.compact
    def __call__(self, eeg: Eeg, *, mixture: Audio, train: bool) -> Audio:
        config, hop = self.config, self.config.chunk // 2
        bank = FilterBank(config.basis, config.filters, config.frame, use_bias=False)
        features, encoded = bank.encode(mixture)
        length = features.shape[1]
        cue = stretched(_EegEncoder(config, name="eeg_encoder")(eeg, train), length)
        x = Dense(config.width, use_bias=False)(GlobalNorm()(features))
        x = Dense(config.width, use_bias=False)(jnp.concatenate([x, cue], axis=-1))

        filling = config.chunk - (hop + length) % config.chunk
        halves = pad_time(x, hop, filling + hop).reshape(len(x), -1, hop, config.width)
        chunks = jnp.concatenate([halves[:, :-1], halves[:, 1:]], axis=2)
        for _ in range(config.blocks):
            chunks = _Path(config.hidden)(_Path(config.hidden)(chunks).swapaxes(1, 2)).swapaxes(1, 2)
        x = (chunks[:, 1:, :hop] + chunks[:, :-1, hop:]).reshape(len(x), -1, config.width)[:, :length]
        logits = Dense(features.shape[-1], use_bias=False, name="mask")(PReLU()(x))
        return bank.decode(encoded, logits, mixture.shape[1])
