"""DECAF: Thakkar and Elhilali, "Dynamic Envelope Context-Aware Fusion for Speech-Envelope Reconstruction"."""

from typing import Any, Literal

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float
from pydantic import Field, PositiveInt

from jaxaad._errors import InputError
from jaxaad.losses import Loss
from jaxaad.models.contract import Batch, Eeg, Envelopes, Forward, Needs, Signals
from jaxaad.models.envelope.happyquokka import HappyQuokkaNet, TransformerSizes
from jaxaad.models.recipe import Share, Training, laptop
from jaxaad.models.target_scale import unit_range
from jaxaad.nn.attention import Attention
from jaxaad.nn.layers import Conv, Dense, Dropout, pad_time, pad_to_multiple
from jaxaad.nn.norm import LayerNorm
from jaxaad.nn.recurrent import GRU

Blocks = Float[Array, "batch blocks time"]

_FORECASTER_DROPOUT = 0.1
_LOSS: dict[str, Any] = {"loss": "l1_pcc", "l1_weight": 1.0, "pcc_weight": 0.2}


class Decaf(TransformerSizes):
    """DECAF: a gate fuses an estimate from EEG with a forecast from the model's own previous output."""

    authors_layout = "decaf:LAYOUT"

    dropout: Share = Field(0.6, description="The dropout rate on each residual branch of the EEG transformer.")
    block_s: float = Field(3.0, gt=0, description="The paper's window. A training crop is several in a row.")
    forecast_s: float = Field(3.5, gt=0, description="Length of the forecast, of which `block_s` is used.")
    context: Literal["recursive", "eeg", "oracle", "none"] = Field(
        "recursive",
        description="The forecast starts from the previous output, EEG estimate or true envelope. `none` has none.",
    )
    teacher_forcing: float = Field(0.0, ge=0, le=1, description="Share of training blocks given the true past.")
    output: Literal["fusion", "eeg", "forecast"] = Field("fusion", description="What is scored. Training is the same.")
    forecaster_width: PositiveInt = Field(128, description="Features of the forecaster's filter, GRUs and head.")
    forecaster_heads: int = Field(4, ge=0, description="Heads of the forecaster's attention; 0 for none.")
    # 21 crops of 3 blocks are the paper's batch of 64, and 5 passes its 80 % overlap.
    training: Training = Training(
        **_LOSS,
        window_s=9,
        batch_size=21,
        passes_per_epoch=5,
        epochs=10,
        patience=3,
        schedule="noam",
        learning_rate=5e-4,
    )

    def module(self, signals: Signals) -> nn.Module:
        block, window = round(self.block_s * signals.rate), self.training.window(signals.rate)
        if block < 2 or window % block or (window == block and self.context != "none"):
            raise InputError(
                f"training.window_s is {self.training.window_s:g} and block_s is {self.block_s:g}. "
                "Make the window two or more whole blocks, so that the recursion is trained."
            )
        return DecafNet(self, block, max(round(self.forecast_s * signals.rate), block))

    def needs(self, signals: Signals) -> Needs:
        look_ahead, oracle = round(self.block_s * signals.rate) - 1, self.context == "oracle"
        outputs = () if self.context == "none" else ("eeg", "forecast", "gate")
        return Needs(window=None, look_ahead=look_ahead, carried=look_ahead + 1, oracle=oracle, outputs=outputs)

    def inputs(self, signals: Signals, batch: Batch, *, train: bool) -> dict[str, Any]:
        forced = {"envelope": batch.talkers[..., 0]} if train and self.teacher_forcing else {}
        return super().inputs(signals, batch, train=train) | forced

    def objective(self, forward: Forward, batch: Batch, loss: Loss) -> Float[Array, " batch"]:
        """The loss of each block, against envelopes scaled to the block's range."""
        fused = forward.sown["fused_blocks"]
        return jax.vmap(loss)(fused, unit_range(batch.talkers.reshape(*fused.shape, -1), axis=2))


class DecafOracle(Decaf):
    """ORACLE: DECAF given the true past envelope, also at test. An upper bound, not a decoder."""

    context: Literal["oracle"] = Field("oracle", description="The forecast starts from the true envelope.")


_SMALL: dict[str, Any] = {
    "width": 16,
    "blocks": 1,
    "heads": 1,
    "inner": 32,
    "dropout": 0.1,
    "block_s": 2,
    "forecast_s": 2,
    "forecaster_width": 8,
    "forecaster_heads": 1,
    # One block's filters reach 110 ms either way, which unshifted misses most of the response.
    "training": laptop(loss="l1_pcc", window_s=6, batch_size=16, eeg_shift_s=0.125),
}
SMALL, SMALL_ORACLE = Decaf(**_SMALL), DecafOracle(**_SMALL)


class Forecaster(nn.Module):
    width: int
    heads: int
    length: int

    @nn.compact
    def __call__(self, past: Envelopes, train: bool) -> Envelopes:
        x = GRU(self.width)(LayerNorm()(Conv(self.width, 7)(past[..., None])))
        x = GRU(self.width)(Dropout(_FORECASTER_DROPOUT)(x, train))
        if self.heads:
            x = LayerNorm()(x)
            x = Attention(self.heads)(x[:, -1:], x, train)
        hidden = Dropout(_FORECASTER_DROPOUT)(nn.relu(Dense(self.width)(x[:, -1])), train)
        return nn.sigmoid(Dense(self.length)(hidden))


class _Fusion(nn.Module):
    """One block of the recursion. It carries its own output on to the next."""

    config: Decaf
    forecast_length: int
    train: bool

    @nn.compact
    def __call__(
        self, previous: Envelopes, block: tuple[Envelopes, Envelopes, Bool[Array, "batch 1"]]
    ) -> tuple[Envelopes, tuple[Envelopes, Envelopes, Envelopes]]:
        estimate, given_past, is_given = block
        past = jax.lax.stop_gradient(jnp.where(is_given, given_past, previous))
        forecaster = Forecaster(self.config.forecaster_width, self.config.forecaster_heads, self.forecast_length)
        forecast = forecaster(past, self.train)[:, : estimate.shape[1]]
        x = nn.relu(Conv(8, 3)(nn.relu(Conv(16, 5)(jnp.stack([forecast, estimate], axis=-1)))))
        gate = nn.sigmoid(Dense(1)(x))[..., 0]
        fused = gate * forecast + (1 - gate) * estimate
        return fused, (fused, forecast, gate)


class DecafNet(nn.Module):
    """Sows the `eeg` estimate, the `forecast`, and the `gate`, which is the forecast's weight."""

    config: Decaf
    block: int
    forecast_length: int

    @nn.compact
    def __call__(self, eeg: Eeg, *, train: bool, envelope: Envelopes | None = None) -> Envelopes:
        size, length, channels = eeg.shape
        streaming = self.is_mutable_collection("carried") and not self.is_initializing()
        # At least two blocks, so that every weight is made whatever the length.
        padded = eeg if streaming else pad_to_multiple(pad_time(eeg, 0, max(2 * self.block - length, 0)), self.block)
        blocks = nn.standardize(padded.reshape(-1, self.block, channels), axis=1)
        raw = nn.sigmoid(HappyQuokkaNet(self.config)(blocks, train=train)).reshape(size, -1, self.block)
        signals = dict.fromkeys(["fusion", "eeg", "forecast"], unit_range(raw))
        if self.config.context != "none" and streaming:
            signals |= self._next_block(signals["eeg"], raw)
        elif self.config.context != "none":
            truth = None if envelope is None else pad_time(envelope, 0, padded.shape[1] - length).reshape(raw.shape)
            signals |= self._recursion(signals["eeg"], raw, truth, train)
        self.sow("intermediates", "fused_blocks", signals["fusion"][:, : -(-length // self.block)])
        for name, signal in signals.items():
            self.sow("intermediates", name, signal.reshape(size, -1)[:, :length])
        return signals[self.config.output].reshape(size, -1)[:, :length]

    def _next_block(self, estimate: Blocks, raw: Blocks) -> dict[str, Blocks]:
        previous = self.variable("carried", "previous", jnp.zeros_like, estimate)
        started = self.variable("carried", "started", jnp.zeros, (), bool)
        before = jnp.where(started.value, previous.value, estimate)
        both = self._recursion(jnp.hstack([before, estimate]), jnp.hstack([before, raw]), None, False)
        signals = {name: jnp.where(started.value, blocks[:, 1:], blocks[:, :1]) for name, blocks in both.items()}
        previous.value, started.value = (
            signals["fusion"] if self.config.context == "recursive" else raw,
            jnp.array(True),
        )
        return signals

    def _recursion(self, estimates: Blocks, raw: Blocks, truth: Blocks | None, train: bool) -> dict[str, Blocks]:
        context = self.config.context
        given, is_given = raw[:, :-1], jnp.full((len(raw), raw.shape[1] - 1, 1), context != "recursive")
        if truth is not None:
            forced = is_given
            if context != "oracle":
                forced = jax.random.bernoulli(self.make_rng("dropout"), self.config.teacher_forcing, is_given.shape)
            given, is_given = jnp.where(forced, unit_range(truth[:, :-1]), given), is_given | forced
        scan = nn.scan(
            _Fusion, variable_broadcast="params", split_rngs={"params": False, "dropout": True}, in_axes=1, out_axes=1
        )
        fusion = scan(self.config, self.forecast_length, train, name="recursion")
        _, (fused, forecast, gate) = fusion(estimates[:, 0], (estimates[:, 1:], given, is_given))
        # The first block has no past: it is the EEG estimate alone, beside a forecast that knows nothing.
        return {
            "fusion": jnp.concatenate([estimates[:, :1], fused], axis=1),
            "forecast": jnp.concatenate([jnp.full_like(forecast[:, :1], 0.5), forecast], axis=1),
            "gate": pad_time(gate, 1, 0),
        }
