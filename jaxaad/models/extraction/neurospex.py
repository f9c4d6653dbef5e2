"""NeuroSpex (De Silva, Cai, Pahuja, Schultz and Li 2024), NeuroSpex+, and the envelope branch of the latter."""

import dataclasses
from typing import Literal

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray
from pydantic import Field, PositiveInt

from jaxaad._settings import Settings
from jaxaad.losses import Loss
from jaxaad.metrics import pearson
from jaxaad.models.contract import (
    Batch,
    Eeg,
    Envelopes,
    Forward,
    Needs,
    Network,
    Signals,
    Variables,
    with_xavier_kernels,
)
from jaxaad.models.extractor import LAPTOP, NEUROSPEX, Extractor, require_room_for
from jaxaad.models.recipe import Training, laptop
from jaxaad.nn.attention import Attention
from jaxaad.nn.framing import Audio, Basis, FilterBank, stretched
from jaxaad.nn.layers import Conv, Dense, Sequences
from jaxaad.nn.norm import LayerNorm
from jaxaad.nn.tcn import PReLU, TcnBlock

_EEG_EPSILON = 1e-6
_CONTEXT_TAPS = 32


class EegBranch(Settings):
    eeg_width: PositiveInt = Field(64, description="Features of the EEG's embedding.")
    eeg_blocks: PositiveInt = Field(4, description="Pairs of self-attention and convolution.")
    eeg_convolution: Literal["tcn", "depthwise"] = Field(
        "tcn", description="The second half of a pair: NeuroSpex+'s TCN block, or NeuroSpex's single filter."
    )
    eeg_inner: PositiveInt = Field(512, description="Features inside the EEG's TCN blocks.")
    envelope_decoder: Literal["vlaai", "linear", "none"] = Field(
        "vlaai", description="What maps the embedding to the envelope. `none` trains without that target."
    )
    envelope_inner: PositiveInt = Field(256, description="Filters of the `vlaai` envelope decoder.")


class NeuroSpexPlus(Extractor, EegBranch):
    """NeuroSpex+: extracts the attended speech by cross-attention and TCNs, and also decodes its envelope."""

    basis: Basis = Field("learnt", description="The basis of the speech encoder and decoder.")
    frame: int = Field(20, ge=2, multiple_of=2, description="Audio samples in a frame. Frames overlap by half.")
    width: PositiveInt = Field(256, description="Features of the extractor, and filters of a learnt basis.")
    inner: PositiveInt = Field(512, description="Features inside its TCN blocks.")
    stacks: PositiveInt = Field(4, description="Pairs of cross-attention and a TCN stack.")
    blocks: PositiveInt = Field(4, description="TCN blocks in a stack, each with twice the dilation.")
    heads: PositiveInt = Field(2, description="Heads of the cross-attention.")
    norm: Literal["global", "layer"] = Field("global", description="The normalisation in the extractor's TCN blocks.")
    envelope_weight: float = Field(0.6, ge=0, description="The weight of the envelope's correlation in the loss.")

    def module(self, signals: Signals) -> nn.Module:
        require_room_for(self.frame, self, signals)
        return NeuroSpexNet(self)

    def needs(self, signals: Signals) -> Needs:
        outputs = () if self.envelope_decoder == "none" else ("envelope",)
        return dataclasses.replace(super().needs(signals), outputs=outputs)

    def init(self, signals: Signals, key: PRNGKeyArray) -> Variables:
        return with_xavier_kernels(super().init(signals, key), key)

    def objective(self, forward: Forward, batch: Batch, loss: Loss) -> Float[Array, " batch"]:
        speech = super().objective(forward, batch, loss)
        if self.envelope_decoder == "none":
            return speech
        return speech - self.envelope_weight * pearson(forward.sown["envelope"], batch.talkers[..., 0])


class NeuroSpex(NeuroSpexPlus):
    """NeuroSpex: extracts the attended speech by cross-attention and TCNs."""


class NeuroSpexEnvelope(Network, EegBranch):
    """The envelope branch of NeuroSpex+: self-attention and TCN pairs, and a VLAAI block."""

    envelope_decoder: Literal["vlaai", "linear"] = Field(
        "vlaai", description="What maps the embedding to the envelope."
    )
    training: Training = NEUROSPEX.model_copy(update={"loss": "pcc", "accumulate": 1})

    def module(self, signals: Signals) -> nn.Module:
        return EnvelopeNet(self)

    def needs(self, signals: Signals) -> Needs:
        return Needs(window=self.training.window(signals.rate), fixed_length=self.eeg_convolution == "depthwise")

    def init(self, signals: Signals, key: PRNGKeyArray) -> Variables:
        return with_xavier_kernels(super().init(signals, key), key)


_FIRST_VERSION = {"eeg_convolution": "depthwise", "envelope_decoder": "none", "norm": "layer"}
_SMALL_EEG = {"eeg_width": 16, "eeg_blocks": 2, "eeg_inner": 32, "envelope_inner": 16}
_SMALL_SPEECH = {"basis": "fourier", "frame": 256, "width": 96, "inner": 128, "stacks": 2, "heads": 1}

SMALL_PLUS = NeuroSpexPlus.model_validate(_SMALL_EEG | _SMALL_SPEECH | {"training": LAPTOP})
FIRST = NeuroSpex.model_validate(_FIRST_VERSION)
SMALL_FIRST = NeuroSpex.model_validate(SMALL_PLUS.model_dump() | _FIRST_VERSION)
SMALL_ENVELOPE = NeuroSpexEnvelope.model_validate(_SMALL_EEG | {"training": laptop()})


class _EegEncoder(nn.Module):
    config: EegBranch

    @nn.compact
    def __call__(self, eeg: Eeg, train: bool) -> Sequences:
        config = self.config
        x = Conv(config.eeg_width, 3)(eeg)
        for _ in range(config.eeg_blocks):
            x = LayerNorm(_EEG_EPSILON)(x + Attention(1)(x, x, train))
            if config.eeg_convolution == "tcn":
                x = TcnBlock(config.eeg_inner, taps=8, dilation=2, global_norm=True)(x)
            else:
                x += PReLU()(Conv(config.eeg_width, 9, depthwise=True)(x))
                x = nn.LayerNorm(_EEG_EPSILON, reduction_axes=1, feature_axes=1)(x)
        return x


class _EnvelopeDecoder(nn.Module):
    config: EegBranch

    @nn.compact
    def __call__(self, x: Sequences) -> Envelopes:
        width = x.shape[-1]
        if self.config.envelope_decoder == "vlaai":
            x = Dense(width)(LayerNorm()(nn.leaky_relu(Conv(self.config.envelope_inner, 8, (0, 7))(x))))
            x = nn.leaky_relu(LayerNorm()(Conv(width, _CONTEXT_TAPS, (_CONTEXT_TAPS - 1, 0))(x)))
        return Dense(1)(x)[..., 0]


class EnvelopeNet(nn.Module):
    config: EegBranch

    @nn.compact
    def __call__(self, eeg: Eeg, *, train: bool) -> Envelopes:
        embedding = _EegEncoder(self.config, name="eeg_encoder")(eeg, train)
        return _EnvelopeDecoder(self.config, name="envelope_decoder")(embedding)


class NeuroSpexNet(nn.Module):
    config: NeuroSpexPlus

    @nn.compact
    def __call__(self, eeg: Eeg, *, mixture: Audio, train: bool) -> Audio:
        config = self.config
        embedding = _EegEncoder(config, name="eeg_encoder")(eeg, train)
        if config.envelope_decoder != "none":
            self.sow("intermediates", "envelope", _EnvelopeDecoder(config, name="envelope_decoder")(embedding))

        bank = FilterBank(config.basis, config.width, config.frame)
        features, encoded = bank.encode(mixture)
        cue = stretched(embedding, features.shape[1])
        # A norm of each frame would take the loudness out of a log spectrum, and loudness is what the EEG follows.
        over_time = config.basis != "learnt"
        x = Dense(config.width)(LayerNorm(over_time=over_time)(features))
        for _ in range(config.stacks):
            attended = LayerNorm()(cue + Attention(config.heads)(cue, x, train))
            x = Dense(config.width, use_bias=False)(jnp.concatenate([x, attended, cue], axis=-1))
            for block in range(config.blocks):
                x = TcnBlock(config.inner, 3, 2**block, global_norm=config.norm == "global")(x)
        x = LayerNorm(over_time=True)(x) if over_time else x
        return bank.decode(encoded, Dense(features.shape[-1], name="mask")(x), mixture.shape[1])
