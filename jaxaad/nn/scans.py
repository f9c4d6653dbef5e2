"""Linear recurrences `state = transition(state) + drive`, in parallel or step by step.

Time is cut into chunks. Only the state between chunks is kept for the gradient and the rest is computed
again, so memory does not grow with time x state.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxaad.nn.platforms import by_platform

Method = Literal["auto", "associative", "sequential"]

_SELECTIVE_CHUNK = 32
_DENSE_CHUNK = 16


def selective_scan(
    u: Float[Array, "batch time features"],
    delta: Float[Array, "batch time features"],
    A: Float[Array, "features state"],
    B: Float[Array, "batch time state"],
    C: Float[Array, "batch time state"],
    *,
    method: Method = "auto",
) -> Float[Array, "batch time features"]:
    """Mamba's scan (Gu and Dao 2023), from a zero state and without the skip term `D * u`.

    `h[t] = exp(delta[t] * A) * h[t - 1] + delta[t] * B[t] * u[t]` and `y[t] = sum(C[t] * h[t])` over the state.

    Args:
        u: The input, of shape `(batch, time, features)`.
        delta: The positive step sizes, in the shape of `u`.
        A: The negative rates of decay, of shape `(features, state)`.
        B: The weights into the state, of shape `(batch, time, state)`.
        C: The weights out of the state, in the shape of `B`.
        method: `"sequential"` or `"associative"`. `"auto"` is the first on a CPU, and the second elsewhere.

    Returns:
        `y`, in the shape of `u`.

    Example:
        >>> import numpy as np
        >>> import jaxaad
        >>> ones, halving = np.ones((1, 3, 1), "f4"), np.log([[0.5]], dtype="f4")
        >>> np.asarray(jaxaad.nn.selective_scan(ones, ones, halving, ones, ones)).ravel().round(2).tolist()
        [1.0, 1.5, 1.75]
    """
    if u.ndim != 3 or A.ndim != 2 or (delta.shape, A.shape[0]) != (u.shape, u.shape[2]):
        raise ValueError(
            f"u {u.shape} and delta {delta.shape} must be (batch, time, features), A {A.shape} (features, state)."
        )
    if not B.shape == C.shape == (*u.shape[:2], A.shape[1]):
        raise ValueError(f"B {B.shape} and C {C.shape} must be (batch, time, state) = {(*u.shape[:2], A.shape[1])}.")
    return _by_method(method, _selective_scan, u, delta, A, B, C)


def state_space_scan(
    u: Float[Array, "batch time features"],
    A: Float[Array, "features state state"],
    B: Float[Array, "features state"],
    C: Float[Array, "features state"],
    *,
    method: Method = "auto",
) -> Float[Array, "batch time features"]:
    """`h[t] = A @ h[t - 1] + B * u[t]` and `y[t] = C @ h[t]`, with one system for each feature."""
    return _by_method(method, _state_space_scan, u, A, B, C)


def _by_method(method: Method, scan: Callable[..., Array], *arrays: Array) -> Array:
    forms = {"associative": partial(scan, True), "sequential": partial(scan, False)}
    dtype = jnp.result_type(*arrays, float)
    arrays = tuple(jnp.asarray(array, dtype) for array in arrays)
    if method == "auto":
        return by_platform(*arrays, cpu=forms["sequential"], accelerator=forms["associative"])
    if method not in forms:
        raise ValueError(f"method is {method!r}. Choose 'auto', 'associative' or 'sequential'.")
    return forms[method](*arrays)


def _selective_scan(parallel: bool, u: Array, delta: Array, A: Array, B: Array, C: Array) -> Array:
    # Features go last, where there are enough of them to fill the vector units.
    def terms(u: Array, delta: Array, B: Array) -> tuple[Array, Array]:
        rates = jnp.expand_dims(A.T, range(delta.ndim - 1))
        return jnp.exp(delta[..., None, :] * rates), (delta * u)[..., None, :] * B[..., None]

    def step(state: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        decay, drive = terms(*inputs[:3])
        state = decay * state + drive
        return state, jnp.sum(state * inputs[3][..., None], axis=-2)

    def at_once(state: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        decays, driven = jax.lax.associative_scan(
            lambda early, late: (late[0] * early[0], late[0] * early[1] + late[1]), terms(*inputs[:3])
        )
        states = decays * state[None] + driven
        return states[-1], jnp.sum(states * inputs[3][..., None], axis=-2)

    start = jnp.zeros((len(u), *A.T.shape), u.dtype)
    return _in_chunks(at_once if parallel else partial(jax.lax.scan, step), start, (u, delta, B, C), _SELECTIVE_CHUNK)


def _state_space_scan(parallel: bool, u: Array, A: Array, B: Array, C: Array) -> Array:
    einsum = partial(jnp.einsum, precision="highest")

    def step(state: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        state = einsum("fmn,bfn->bfm", A, state) + inputs[0][..., None] * B[None]
        return state, einsum("fn,bfn->bf", C, state)

    def join(early: tuple[Array, Array], late: tuple[Array, Array]) -> tuple[Array, Array]:
        return einsum("tfmn,tfnk->tfmk", late[0], early[0]), einsum("tfmn,tbfn->tbfm", late[0], early[1]) + late[1]

    def at_once(state: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        transitions = jnp.broadcast_to(A, (len(inputs[0]), *A.shape))
        powers, driven = jax.lax.associative_scan(join, (transitions, inputs[0][..., None] * B[None, None]))
        states = einsum("tfmn,bfn->tbfm", powers, state) + driven
        return states[-1], einsum("fn,tbfn->tbf", C, states)

    start = jnp.zeros((len(u), *B.shape), u.dtype)
    return _in_chunks(at_once if parallel else partial(jax.lax.scan, step), start, (u,), _DENSE_CHUNK)


def _in_chunks(scan_chunk: Callable[..., Any], start: Array, inputs: tuple[Array, ...], size: int) -> Array:
    """Inputs and output are `(batch, time, ...)`. `scan_chunk` gets them with time first."""
    length = inputs[0].shape[1]

    def chunked(x: Array) -> Array:
        return jnp.pad(x.swapaxes(0, 1), [(0, -length % size), (0, 0), (0, 0)]).reshape(-1, size, len(x), x.shape[2])

    _, outputs = jax.lax.scan(jax.checkpoint(scan_chunk, prevent_cse=False), start, tuple(map(chunked, inputs)))
    return outputs.reshape(-1, *outputs.shape[2:])[:length].swapaxes(0, 1)
