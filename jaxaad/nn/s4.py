"""The S4 layer (Gu, Goel and Ré 2022) and its diagonal form S4D (Gu et al. 2022).

A system's complex modes come in conjugate pairs, so it is held in real form: the state is the real parts of
one mode of each pair, then their imaginary parts.
"""

import math
from functools import cache, partial
from typing import Literal, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float
from scipy.fft import next_fast_len

from jaxaad.nn.layers import Dense, Dropout, Sequences, gelu, pad_time, uniform
from jaxaad.nn.platforms import by_platform
from jaxaad.nn.scans import state_space_scan

Kind = Literal["s4", "s4d-legs", "s4d-lin", "s4d-inv"]
Method = Literal["fft", "associative", "sequential"]

_LARGE_STATE = 32

_matmul = partial(jnp.matmul, precision="highest")


@cache
def hippo(state: int) -> tuple[Complex[np.ndarray, " modes"], ...]:
    """HiPPO-LegS as diagonal plus rank one: the eigenvalues, B and P, for one mode of each pair."""
    B = np.sqrt(2 * np.arange(state) + 1)
    # A + P P' is -1/2 plus a skew-symmetric matrix, whose eigenvectors a Hermitian solver finds exactly.
    skew = (np.triu(np.outer(B, B), 1) - np.tril(np.outer(B, B), -1)) / 2
    frequencies, vectors = np.linalg.eigh(-1j * skew)
    rotation = vectors[:, : state // 2].conj().T
    return -0.5 + 1j * frequencies[: state // 2], rotation @ B, rotation @ B / math.sqrt(2)


def _turned(
    modes: Complex[Array, "features modes"], x: Float[Array, "features state"]
) -> Float[Array, "features state"]:
    """Each mode of `x`, multiplied by a complex number."""
    real, imaginary = jnp.split(x, 2, axis=1)
    return jnp.hstack([modes.real * real - modes.imag * imaginary, modes.imag * real + modes.real * imaginary])


class Transition(NamedTuple):
    """For each feature, a matrix that turns each mode, less the outer product of `left` and `right`."""

    modes: Complex[Array, "features modes"]
    left: Float[Array, "features state"]
    right: Float[Array, "features state"]

    def times(self, x: Float[Array, "features state"]) -> Float[Array, "features state"]:
        return _turned(self.modes, x) - self.left * jnp.sum(self.right * x, axis=1, keepdims=True)

    def dense(self) -> Float[Array, "features state state"]:
        real, imaginary = (part[:, None] * jnp.eye(part.shape[1])[None] for part in (self.modes.real, self.modes.imag))
        return jnp.block([[real, -imaginary], [imaginary, real]]) - self.left[:, :, None] * self.right[:, None]


def _kernel(
    A: Transition, B: Float[Array, "features state"], C: Float[Array, "features outputs state"], length: int
) -> Float[Array, "features outputs length"]:
    """Stepping an impulse takes a hundredth of the arithmetic of matrix powers, but cannot fill an accelerator."""

    def from_powers(A: Transition, B: Array, C: Array) -> Array:
        return impulse_response(A.dense(), B, C, length)

    def stepped(A: Transition, B: Array, C: Array) -> Array:
        _, states = jax.lax.scan(lambda x, _: (A.times(x), x), B, length=length)
        return jnp.einsum("fon,tfn->fot", C, states, precision="highest")

    if B.shape[1] < _LARGE_STATE:
        return from_powers(A, B, C)
    return by_platform(A, B, C, cpu=stepped, accelerator=from_powers)


def impulse_response(
    A: Float[Array, "features state state"],
    B: Float[Array, "features state"],
    C: Float[Array, "features outputs state"],
    length: int,
) -> Float[Array, "features outputs length"]:
    """`C A^t B` for all t, from about sqrt(length) powers on each side."""
    columns, rows = B[..., None], C[:, :, None]
    while columns.shape[-1] ** 2 < length:
        columns, A = jnp.concatenate([columns, _matmul(A, columns)], axis=-1), _matmul(A, A)
    while rows.shape[2] * columns.shape[-1] < length:
        rows, A = jnp.concatenate([rows, _matmul(rows, A[:, None])], axis=2), _matmul(A, A)
    return _matmul(rows, columns[:, None]).reshape(*C.shape[:2], -1)[..., :length]


class StateSpace(nn.Module):
    """The linear part of S4: one system for each feature, and a skip term."""

    state: int
    bidirectional: bool
    kind: Kind
    hold: bool
    method: Method
    b_limit: float = 0.0

    @nn.compact
    def __call__(self, u: Sequences) -> Sequences:
        _, length, features = u.shape
        A, B = self._discretised(features)
        # Each mode stands for itself and its conjugate.
        C = 2 * self.param("C", nn.initializers.normal(0.5**0.5), (features, 1 + self.bidirectional, self.state))
        skip = self.param("D", nn.initializers.normal(1.0), (1, 1, features)) * u
        if self.method != "fft":
            y = state_space_scan(u, A.dense(), B, C[:, 0], method=self.method)
            if self.bidirectional:
                later = pad_time(u[:, 1:], 0, 1)
                y += state_space_scan(later[:, ::-1], A.dense(), B, C[:, 1], method=self.method)[:, ::-1]
            return y + skip

        size = next_fast_len(2 * length, real=True)
        response = jnp.pad(_kernel(A, B, C, length), [(0, 0), (0, 0), (0, size - length)])
        # Reversed and wrapped around, the backward kernel starts one sample ahead.
        kernel = response[:, 0] + response[:, 1, ::-1] if self.bidirectional else response[:, 0]
        spectrum = jnp.fft.rfft(u.swapaxes(1, 2), size) * jnp.fft.rfft(kernel)[None]
        return jnp.fft.irfft(spectrum, size)[..., :length].swapaxes(1, 2) + skip

    def _discretised(self, features: int) -> tuple[Transition, Float[Array, "features state"]]:
        if self.state % 2 or (self.hold and self.kind == "s4"):
            raise ValueError(f"S4 needs an even state, not {self.state}, and only S4D has a zero-order hold.")
        eigenvalues, legs_B, legs_P = hippo(self.state)
        if self.b_limit:
            legs_B = legs_B.real + 1j * legs_B.imag.clip(-self.b_limit, self.b_limit)
        n = np.arange(self.state // 2)
        frequencies = {"s4d-lin": np.pi * n, "s4d-inv": self.state / np.pi * (self.state / (2 * n + 1) - 1)}

        def for_each_feature(name: str, start: np.ndarray) -> Array:
            values = np.r_[start.real, start.imag] if np.iscomplexobj(start) else start
            return self.param(f"ssm_{name}", lambda _: jnp.tile(jnp.asarray(values, jnp.float32), (features, 1)))

        real = -jnp.exp(for_each_feature("log_damping", np.log(-eigenvalues.real)))
        imaginary = for_each_feature("frequency", frequencies.get(self.kind, eigenvalues.imag))
        B = for_each_feature("B", legs_B if self.kind == "s4" else np.ones_like(legs_B))
        step = jnp.exp(self.param("ssm_log_step", uniform(math.log(1e-3), math.log(0.1)), (features, 1)))
        modes, left = real + 1j * imaginary, jnp.zeros_like(B)
        if self.hold:
            return Transition(jnp.exp(step * modes), left, left), _turned(jnp.expm1(step * modes) / modes, B)

        # The bilinear transform needs the inverse of I - A step / 2, which is diagonal plus rank one.
        diagonal, right = 1 / (1 - step / 2 * modes), left
        if self.kind == "s4":
            P = for_each_feature("P", legs_P)
            right = _turned(diagonal.conj(), P)
            left = _turned(diagonal, P) / (1 / step + jnp.sum(right * P, axis=1, keepdims=True))
        return Transition(2 * diagonal - 1, 2 * left, right), step * Transition(diagonal, left, right).times(B)


class S4(nn.Module, kw_only=True):
    """The S4 layer (Gu, Goel and Ré 2022): a state space for each feature, GELU, and a gated linear unit.

    It maps `(batch, time, features)` to the same shape, for any length. Call it with `train=True` for dropout.

    Attributes:
        state: The size of each feature's state, an even number.
        bidirectional: Also look at later samples.
        kind: Full S4 with HiPPO-LegS, or S4D with one of its three sets of starting frequencies.
        hold: Discretise by zero-order hold, not by the bilinear transform. This is for S4D only.
        method: Convolve with the kernel (`"fft"`), or run the recurrence. The result is the same.
        dropout: The rate of dropout after the GELU.
        input_dropout: The rate of dropout before the GELU.
        b_limit: The imaginary part of HiPPO's B starts within plus and minus this. With 0 there is no limit.

    Example:
        >>> import jax
        >>> import jaxaad
        >>> layer, x = jaxaad.nn.S4(state=8), jax.numpy.ones((2, 30, 4))
        >>> y, variables = jax.eval_shape(layer.init_with_output, jax.random.key(0), x)
        >>> y.shape
        (2, 30, 4)
    """

    state: int = 64
    bidirectional: bool = False
    kind: Kind = "s4"
    hold: bool = False
    method: Method = "fft"
    dropout: float = 0.0
    input_dropout: float = 0.0
    b_limit: float = 0.0

    @nn.compact
    def __call__(self, x: Sequences, *, train: bool = False) -> Sequences:
        y = StateSpace(self.state, self.bidirectional, self.kind, self.hold, self.method, self.b_limit)(x)
        y = Dropout(self.dropout)(gelu(Dropout(self.input_dropout)(y, train)), train)
        return nn.glu(Dense(2 * x.shape[-1])(y))
