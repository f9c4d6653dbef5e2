"""Audio into overlapping frames and back, and the filter banks that are built on that.

The fixed transforms ask for the highest precision: training cannot make up for their rounding on an accelerator.
"""

from typing import Literal

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxaad.nn.layers import Dense, Sequences, pad_time

Audio = Float[Array, "batch samples"]
Basis = Literal["learnt", "fourier"]

# Powers this far under the mixture's are all alike to a logarithm.
_QUIET = 1e-4
_GENTLE = 0.2


def frames(audio: Audio, length: int, hop: int) -> Float[Array, "batch frames length"]:
    """Every whole frame. Slices and not a gather, whose gradient is a slow scatter."""
    count, parts = (audio.shape[1] - length) // hop + 1, -(-length // hop)
    hops = pad_time(audio, 0, length + hop)[:, : (count + parts - 1) * hop].reshape(len(audio), -1, hop)
    return jnp.concatenate([hops[:, part : part + count] for part in range(parts)], axis=-1)[..., :length]


def overlap_add(framed: Float[Array, "batch frames length"], hop: int, samples: int) -> Audio:
    parts = -(-framed.shape[2] // hop)
    framed = jnp.pad(framed, [(0, 0), (0, 0), (0, parts * hop - framed.shape[2])])
    hops = [pad_time(framed[..., n * hop : (n + 1) * hop], n, parts - 1 - n) for n in range(parts)]
    return pad_time(jnp.asarray(sum(hops)).reshape(len(framed), -1), 0, samples)[:, :samples]


def stft(audio: Audio, length: int, hop: int) -> Float[Array, "batch frames 2 bins"]:
    """Real and imaginary parts under a sine window. Frame `n` is centred on the middle of hop `n`."""
    before = (length - hop) // 2
    padded = pad_time(audio, before, length - hop - before + -audio.shape[1] % hop)
    return jnp.einsum("bnt,tzf->bnzf", frames(padded, length, hop), _waves(length)[0], precision="highest")


def inverse_stft(spectra: Float[Array, "batch frames 2 bins"], length: int, hop: int, samples: int) -> Audio:
    before = (length - hop) // 2
    power = jnp.broadcast_to(_window(length) ** 2, (1, spectra.shape[1], length))
    framed = jnp.einsum("bnzf,tzf->bnt", spectra, _waves(length)[1], precision="highest")
    audio, weights = (overlap_add(part, hop, before + samples)[:, before:] for part in (framed, power))
    return audio / weights


def _window(length: int) -> Float[np.ndarray, " length"]:
    return np.sin(np.pi * (np.arange(length) + 0.5) / length).astype(np.float32)


def _waves(length: int) -> Float[np.ndarray, "direction length 2 bins"]:
    forward = np.fft.rfft(np.eye(length), norm="ortho")
    backward = [np.fft.irfft(part * np.eye(length // 2 + 1), length, norm="ortho").T for part in (1, 1j)]
    waves = np.stack([np.stack([forward.real, forward.imag], axis=1), np.stack(backward, axis=1)])
    return (waves * _window(length)[:, None, None]).astype(np.float32)


class FilterBank(nn.Module):
    """The speech encoder and decoder around a mask: Conv-TasNet's learnt ones, or a short-time Fourier transform."""

    basis: Basis
    filters: int
    length: int
    use_bias: bool = True

    def setup(self) -> None:
        self.encoder = Dense(self.filters, self.use_bias)
        self.decoder = Dense(self.length, self.use_bias)

    def encode(self, audio: Audio) -> tuple[Sequences, Float[Array, "batch frames parts filters"]]:
        """What a separator looks at, and what its mask multiplies."""
        if self.basis == "learnt":
            encoded = nn.relu(self.encoder(frames(audio, self.length, self.length // 2)))
            return encoded, encoded[:, :, None]
        spectra = stft(audio, self.length, self.length // 2)
        return jnp.log((spectra**2).sum(axis=2) + _QUIET), spectra

    def decode(self, encoded: Float[Array, "batch frames parts filters"], logits: Sequences, samples: int) -> Audio:
        if self.basis == "learnt":
            return overlap_add(self.decoder(encoded[:, :, 0] * nn.relu(logits)), self.length // 2, samples)
        # Training first makes the mask uniform, and with free logits it does so by saturating them for good.
        mask = nn.sigmoid(_GENTLE * logits)
        return inverse_stft(encoded * mask[:, :, None], self.length, self.length // 2, samples)


def stretched(x: Sequences, length: int) -> Sequences:
    """Linear interpolation along time, with samples at the centres of their intervals."""
    return jax.image.resize(x, (len(x), length, x.shape[2]), "linear", antialias=False)
