"""Brain-informed speech separation, after a partial description of Ceolini et al., NeuroImage 223 (2020)."""

import dataclasses
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float
from pydantic import Field, PositiveInt

from jaxaad._errors import InputError
from jaxaad.losses import Loss
from jaxaad.metrics import pearson
from jaxaad.models.contract import Batch, Eeg, Envelopes, Forward, Needs, Signals
from jaxaad.models.extractor import LAPTOP, Extractor, require_room_for
from jaxaad.nn.framing import Audio, inverse_stft, stft, stretched
from jaxaad.nn.layers import Conv, Dense

Maps = Float[Array, "batch frames bins maps"]

_EXPONENT = 0.3
_NOISE_STEP = 0.05


class Biss(Extractor):
    """BISS: a linear decoder's envelope steers a separator that is trained without EEG."""

    frame: PositiveInt = Field(512, description="Audio samples in a frame of the Fourier transform.")
    hop: PositiveInt = Field(125, description="Audio samples between frames; at most half a frame.")
    maps: PositiveInt = Field(32, description="Feature maps of the mixture. The envelope is one more.")
    inner: PositiveInt = Field(64, description="Maps inside a block.")
    stacks: PositiveInt = Field(2, description="Stacks of blocks.")
    blocks: PositiveInt = Field(6, description="Blocks in a stack, each with twice the dilation.")
    max_lag_s: float = Field(0.5, gt=0, le=10, description="How much later EEG the linear decoder sees.")
    hint_noise: float = Field(0.6, ge=0, description="Final deviation of the noise on the envelope in training.")
    noise_steps: PositiveInt = Field(2500, description="Steps after which that deviation rises by 0.05.")

    def module(self, signals: Signals) -> nn.Module:
        require_room_for(self.frame, self, signals)
        if 2 * self.hop > self.frame:
            raise InputError(f"hop is {self.hop} and frame is {self.frame}. Make the hop at most half a frame.")
        return BissNet(self, round(self.max_lag_s * signals.rate) + 1)

    def needs(self, signals: Signals) -> Needs:
        return dataclasses.replace(super().needs(signals), outputs=("envelope",))

    def inputs(self, signals: Signals, batch: Batch, *, train: bool) -> dict[str, Any]:
        return super().inputs(signals, batch, train=train) | ({"hint": batch.talkers[..., 0]} if train else {})

    def objective(self, forward: Forward, batch: Batch, loss: Loss) -> Float[Array, " batch"]:
        """In training the two terms share no weights."""
        return super().objective(forward, batch, loss) - pearson(forward.sown["envelope"], batch.talkers[..., 0])


SMALL = Biss(frame=128, hop=64, maps=7, inner=8, stacks=1, blocks=4, noise_steps=50, training=LAPTOP)


def _with_exponent(spectra: Maps, exponent: float) -> Maps:
    return spectra * ((spectra**2).sum(axis=-1, keepdims=True) + 1e-8) ** ((exponent - 1) / 2)


def _standardised(envelope: Envelopes) -> Envelopes:
    return nn.standardize(envelope, axis=1)


class _Block(nn.Module):
    inner: int
    dilation: int

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        # As matrix products, because a convolution's gradient is slow in the loop that accumulates gradients.
        step, (_, length, bins, _) = self.dilation, x.shape
        hidden = jnp.pad(nn.relu(Dense(self.inner)(x)), [(0, 0), (step, step), (step, step), (0, 0)])
        taps = [hidden[:, t : t + length, f : f + bins] for t in (0, step, 2 * step) for f in (0, step, 2 * step)]
        return x + Dense(x.shape[-1])(nn.relu(Dense(self.inner)(jnp.concatenate(taps, axis=-1))))


class BissNet(nn.Module):
    config: Biss
    lags: int

    @nn.compact
    def __call__(self, eeg: Eeg, *, mixture: Audio, train: bool, hint: Envelopes | None = None) -> Audio:
        config = self.config
        decoded = Conv(1, self.lags, (0, self.lags - 1), use_bias=False, name="decoder")(eeg)[..., 0]
        self.sow("intermediates", "envelope", decoded)
        examples = self.variable("curriculum", "examples", jnp.zeros, (), jnp.float32)
        if hint is None:
            hint = decoded
        else:
            rises = examples.value // (config.noise_steps * config.training.batch_size)
            noise = jax.random.normal(self.make_rng("dropout"), hint.shape)
            hint = _standardised(hint) + jnp.minimum(_NOISE_STEP * (1 + rises), config.hint_noise) * noise
            examples.value += len(eeg)

        spectra = _with_exponent(stft(mixture, config.frame, config.hop).swapaxes(2, 3), _EXPONENT)
        cue = stretched(_standardised(hint)[..., None], spectra.shape[1])[..., None]
        x = jnp.concatenate([Dense(config.maps)(spectra), jnp.broadcast_to(cue, (*spectra.shape[:3], 1))], axis=-1)
        for block in range(config.stacks * config.blocks):
            x = _Block(config.inner, 2 ** (block % config.blocks))(x)
        mask = jnp.tanh(Dense(2, name="mask")(x))
        turned = jnp.stack([-spectra[..., 1], spectra[..., 0]], axis=-1)
        masked = _with_exponent(mask[..., :1] * spectra + mask[..., 1:] * turned, 1 / _EXPONENT)
        return inverse_stft(masked.swapaxes(2, 3), config.frame, config.hop, mixture.shape[1])
