"""Resampling, filtering and standardising a signal as it arrives.

Training and live decoding both run `Conditioner.step`, so they cannot differ. Only the resampler looks ahead, by four
samples of the slower rate. That keeps sample `n` at time `n / new_rate`, for EEG and speech alike.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Bool, Float, Int

from jaxaad.signal.alignment import RunningAlignment
from jaxaad.signal.envelopes import gammatone_taps
from jaxaad.signal.filters import butterworth
from jaxaad.signal.resampling import rate_ratio

_REACH, _KAISER_BETA = 4, 5.0
_OFFLINE_BLOCK_S = 4


class State(NamedTuple):
    """It starts as zeros. Signals are held less their first value, since an electrode's offset would swamp float32."""

    origin: Float[Array, " columns"]
    started: Bool[Array, " columns"]
    history: Float[Array, "taps columns"]
    missing: Bool[Array, "taps columns"]
    phase: Int[Array, ""]
    sections: Float[Array, "sections 2 columns"]
    moments: Float[Array, "3 columns"]
    alignment: RunningAlignment | None = None


@dataclass(frozen=True)
class Conditioner:
    """Its result is the first `outputs` columns, less the mean of the `reference` ones.

    With a `memory_s` it is standardised by its running mean and variance. NaN is a missing sample: the filters get
    the last value in its place, and a standardised result is 0.
    With `align` it is then whitened by its running covariance.
    """

    rate: float
    new_rate: float
    columns: int
    outputs: int
    band_hz: tuple[float, float] = (0, 0)
    order: int = 4
    reference: tuple[int, ...] = ()
    memory_s: float = 0
    align: bool = False

    @cached_property
    def ratio(self) -> Fraction:
        return rate_ratio(self.rate, self.new_rate)

    @property
    def taken_rate(self) -> float:
        """What it takes its input's rate for. That is not quite `rate` where no small fraction fits."""
        return self.new_rate / float(self.ratio)

    @property
    def reach(self) -> int:
        """The input samples by which it looks ahead."""
        return 0 if self.ratio == 1 else math.ceil(_REACH / min(self.ratio, Fraction(1)))

    def start(self) -> State:
        row, rows = jnp.zeros(self.columns), jnp.zeros((2 * self.reach + 1, self.columns))
        sections = jnp.zeros((len(self._sections), 2, self.outputs))
        alignment = RunningAlignment.start(self.outputs) if self.align else None
        return State(row, row > 0, rows, rows > 0, jnp.int32(0), sections, jnp.zeros((3, self.outputs)), alignment)

    @partial(jax.jit, static_argnums=0)
    def step(
        self, state: State, chunk: Float[Array, "block columns"], count: Int[Array, ""]
    ) -> tuple[State, Float[Array, "most outputs"], Int[Array, ""]]:
        """Takes the first `count` rows of `chunk`, and says how many rows of its result are filled."""
        state, samples, missing, made = self._resample(state, chunk, count)
        # A high-pass would only have to forget the origin again, and standardising takes it away.
        if not (self.band_hz[0] or self.memory_s):
            samples += state.origin[None]
        if self.reference:
            samples -= samples[:, np.array(self.reference)].mean(axis=1, keepdims=True)

        def advance(n: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
            (state, results), absent = carry, missing[n, : self.outputs]
            sections, sample = self._filter(state.sections, samples[n, : self.outputs])
            moments, alignment = state.moments, state.alignment
            if self.memory_s:
                moments, sample = self._standardise(moments, sample, absent)
            if alignment:
                alignment, sample = alignment.step(sample, absent, self.new_rate, self.memory_s)
            return state._replace(sections=sections, moments=moments, alignment=alignment), results.at[n].set(sample)

        empty = jnp.zeros((len(samples), self.outputs), samples.dtype)
        state, results = jax.lax.fori_loop(0, made, advance, (state, empty))
        return state, results, made

    def whole(self, samples: Float[np.ndarray, "time columns"]) -> Float[np.ndarray, "new_time outputs"]:
        running = Running(self, _OFFLINE_BLOCK_S)
        return np.concatenate([running.push(samples), running.flush()])

    @cached_property
    def _sections(self) -> Float[np.ndarray, "sections 6"]:
        return butterworth(self.new_rate, *self.band_hz, self.order).astype("f4")

    @cached_property
    def _taps(self) -> Float[np.ndarray, "phases taps"]:
        """A windowed sinc for each position that an output can have between two inputs."""
        up, cut_off = self.ratio.numerator, min(float(self.ratio), 1)
        distance = cut_off * (np.arange(-self.reach, self.reach + 1) - np.arange(up)[:, None] / up)
        inside = np.maximum(1 - (distance / _REACH) ** 2, 0)
        taps = np.sinc(distance) * np.i0(_KAISER_BETA * np.sqrt(inside)) * (inside > 0)
        return (taps / taps.sum(axis=1, keepdims=True)).astype("f4")

    def _resample(self, state: State, chunk: Array, count: Array) -> tuple[State, Array, Array, Array]:
        (up, down), rows = self.ratio.as_integer_ratio(), jnp.arange(len(chunk))[:, None]
        present = jnp.isfinite(chunk) & (rows < count)
        first = jnp.take_along_axis(jnp.where(present, chunk, 0), present.argmax(axis=0)[None], axis=0)[0]
        origin = jnp.where(state.started, state.origin, first)
        latest = jax.lax.cummax(jnp.where(present, rows, -1))
        held = jnp.take_along_axis(chunk - origin[None], jnp.maximum(latest, 0), axis=0)
        history = jnp.concatenate([state.history, jnp.where(latest >= 0, held, state.history[-1:])])
        missing = jnp.concatenate([state.missing, ~present])

        # Times are in units of 1 / up input samples, from the chunk's first.
        taps, most = len(state.history), math.ceil(len(chunk) * self.ratio)
        centres, phases = jnp.divmod(state.phase + down * jnp.arange(most), up)
        made = jnp.clip(-((state.phase - (count - self.reach) * up) // down), 0, most)
        windows = jax.vmap(lambda centre: jax.lax.dynamic_slice_in_dim(history, taps + centre - self.reach, taps))
        samples = jnp.einsum("nt,ntc->nc", jnp.asarray(self._taps)[phases], windows(centres), precision="highest")
        state = state._replace(
            origin=origin,
            started=state.started | present.any(axis=0),
            history=jax.lax.dynamic_slice_in_dim(history, count, taps),
            missing=jax.lax.dynamic_slice_in_dim(missing, count, taps),
            phase=state.phase + made * down - count * up,
        )
        return state, samples, missing[taps + centres], made

    def _filter(self, memories: Array, sample: Array) -> tuple[Array, Array]:
        for n, (b0, b1, b2, _, a1, a2) in enumerate(self._sections):
            result = b0 * sample + memories[n, 0]
            memories = memories.at[n].set(
                jnp.stack([b1 * sample - a1 * result + memories[n, 1], b2 * sample - a2 * result])
            )
            sample = result
        return memories, sample

    def _standardise(self, moments: Array, sample: Array, missing: Array) -> tuple[Array, Array]:
        """Welford's update with fading weights, which needs no time to settle from a guess."""
        weight = math.exp(-1 / (self.memory_s * self.new_rate)) * moments[0] + 1
        mean = moments[1] + (sample - moments[1]) / weight
        variance = moments[2] + ((sample - moments[1]) * (sample - mean) - moments[2]) / weight
        usable = (variance > 0) & ~missing
        result = jnp.where(usable, (sample - mean) * jax.lax.rsqrt(jnp.where(usable, variance, 1)), 0)
        return jnp.where(missing[None], moments, jnp.stack([weight, mean, variance])), result


def blocks(samples: Float[np.ndarray, "time columns"], size: int) -> list[tuple[np.ndarray, np.int32]]:
    """Of one shape, so that one compiled step takes them all, each with its number of filled rows."""
    starts = range(0, len(samples), size)
    padded = np.zeros((len(starts) * size, samples.shape[1]), "f4")
    padded[: len(samples)] = samples
    return [(padded[start : start + size], np.int32(min(size, len(samples) - start))) for start in starts]


class Running:
    """A `Conditioner` with its state."""

    def __init__(self, conditioner: Conditioner, block_s: float) -> None:
        self._conditioner, self._state = conditioner, conditioner.start()
        self._block, self._last = math.ceil(block_s * conditioner.rate), np.zeros((0, conditioner.columns))

    def push(self, samples: Float[np.ndarray, "time columns"]) -> Float[np.ndarray, "new_time outputs"]:
        results = [np.zeros((0, self._conditioner.outputs), "f4")]
        for block, count in blocks(samples, self._block):
            self._state, rows, made = self._conditioner.step(self._state, block, count)
            results.append(np.asarray(rows)[: int(made)])
            self._last = block[count - 1 : count]
        return np.concatenate(results)

    def flush(self) -> Float[np.ndarray, "new_time outputs"]:
        return self.push(np.repeat(self._last, self._conditioner.reach, axis=0))


class Gammatones:
    """The summed, compressed magnitudes of a gammatone filter bank, at the audio's own rate."""

    def __init__(self, rate: int, talkers: int, centres_hz: tuple[float, ...], exponent: float) -> None:
        self._taps, self._exponent = np.array(gammatone_taps(centres_hz, rate), "f4"), np.float32(exponent)
        self._history = np.zeros((self._taps.shape[1] - 1, talkers), "f4")

    def push(self, audio: Float[np.ndarray, "samples talkers"]) -> Float[np.ndarray, "samples talkers"]:
        if not len(audio):
            return audio
        known = np.concatenate([self._history, np.nan_to_num(audio.astype("f4"), posinf=0, neginf=0)])
        self._history = known[len(audio) :]
        bands = scipy.signal.fftconvolve(known.T[None], self._taps[:, None], "valid", axes=2)
        return np.where(np.isfinite(audio), (np.abs(bands) ** self._exponent).sum(axis=0).T, np.nan)
