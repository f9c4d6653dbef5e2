"""The moments that least squares on lagged inputs needs, for many overlapping sets of spans at once.

Row `t` of a span's lag matrix is `inputs[t + lag]` for every lag, with zeros outside the span. Summed over all
`t`, also those beyond the span, the covariance would be block-Toeplitz: a convolution with the inputs'
autocorrelation. The few rows beyond each edge are taken away again. So a large covariance is applied as
products in the frequency domain, and built only for the preconditioner, CCA and shrinkage.

Everything here runs under `in_float64()`.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxaad.data.spans import Span, Spans
from jaxaad.linear.solvers.autocorrelation import autocorrelations, sets_of_each_span
from jaxaad.linear.solvers.design import Design
from jaxaad.linear.solvers.precision import einsum

_MOST_DENSE_FEATURES = 128


class Moments(NamedTuple):
    """Centred moments of several sets, per sample, and in units of each set's mean input power.

    An axis of 2 holds real and imaginary parts.
    """

    spectrum: Float[Array, "sets bins 2 channels channels"]
    edges: Float[Array, "bins 2 edges channels"]
    rows_beyond: Float[Array, "period edges"]
    edge_weights: Float[Array, "sets edges"]
    input_mean: Float[Array, "sets lags channels"]
    cross_covariance: Float[Array, "sets targets lags channels"]
    target_mean: Float[Array, "sets targets"]
    target_covariance: Float[Array, "sets targets targets"]
    input_scale: Float[Array, " sets"]
    dense: Float[Array, "sets features features"] | None = None
    """The covariances themselves, where they are small enough to beat the products that stand in for them."""


class _Fourier:
    """The real DFT as matrices. At these lengths they beat XLA's FFT and complex products three times over."""

    def __init__(self, period: int) -> None:
        waves = np.fft.rfft(np.eye(period), axis=0)
        self.forward = np.stack([waves.real, waves.imag], axis=1)
        # The inverse transform of a complex product, taken from the four products of its factors' parts.
        parts = np.array([1, 1j])
        one_bin = np.eye(len(waves))[:, None, None, :]
        self.of_product = np.fft.irfft(np.outer(parts, parts)[..., None] * one_bin, period)
        self.of_conjugate_product = np.fft.irfft(np.outer(parts.conj(), parts)[..., None] * one_bin, period)


def covariance_times(
    moments: Moments, weights: Float[Array, "sets columns lags channels"]
) -> Float[Array, "sets columns lags channels"]:
    """Each set's covariance of lagged inputs, applied to its own weights."""
    if moments.dense is not None:
        return einsum("sfg,spg->spf", moments.dense, weights.reshape(*weights.shape[:2], -1)).reshape(weights.shape)
    fourier, lags = _Fourier(len(moments.rows_beyond)), weights.shape[2]
    inverse = fourier.of_product[..., :lags]
    transformed = einsum("fzl,splc->fzspc", fourier.forward[..., :lags], weights)
    toeplitz = einsum("sfycd,fzspd->sfyczp", moments.spectrum, transformed)

    at_edges = einsum("fyec,fzspc->fyezsp", moments.edges, transformed)
    outputs = einsum("fyzt,fyezsp->tesp", fourier.of_conjugate_product, at_edges)
    beyond = outputs * moments.rows_beyond[:, :, None, None] * moments.edge_weights.T[None, :, :, None]
    excess = einsum("fyec,fzesp->fyczsp", moments.edges, einsum("fzt,tesp->fzesp", fourier.forward, beyond))

    mean_output = einsum("slc,splc->sp", moments.input_mean, weights)
    return (
        einsum("fyzl,sfyczp->splc", inverse, toeplitz - excess.transpose(4, 0, 1, 2, 3, 5))
        - mean_output[:, :, None, None] * moments.input_mean[:, None]
    )


@jax.jit
def dense_covariance(moments: Moments) -> Float[Array, "features features"]:
    """Of a single set, with lags as the slower axis."""
    lags = moments.input_mean.shape[1]
    fourier = _Fourier(len(moments.rows_beyond))
    # The first of two factors' parts, times a real factor, is what a plain inverse transform takes.
    inverse = fourier.of_product[:, :, 0]
    lag = np.arange(lags)
    toeplitz = einsum("fyt,fycd->tcd", inverse, moments.spectrum[0])[lag[:, None] - lag].transpose(0, 2, 1, 3)
    snippets = einsum("fyt,fyec->tec", inverse, moments.edges)
    rows = snippets[(lag - np.arange(len(snippets))[:, None]) % len(snippets)]
    beyond = moments.rows_beyond * moments.edge_weights
    # At most one row in two lies beyond an edge.
    chosen = jnp.argsort(-moments.rows_beyond, axis=0)[: len(snippets) // 2]
    rows = jnp.take_along_axis(rows * jnp.sqrt(beyond)[:, None, :, None], chosen[:, None, :, None], axis=0)
    mean = moments.input_mean.reshape(-1)
    return (toeplitz - einsum("tlec,tmed->lcmd", rows, rows)).reshape(len(mean), -1) - jnp.outer(mean, mean)


class LaggedSums:
    """Sums over `sets`, from which the moments of any of them follow."""

    def __init__(self, design: Design, sets: Sequence[Spans], lags: range) -> None:
        self._lags = lags
        reach = max(lags[-1], 0) - min(lags[0], 0)
        self._period = 2 * reach + 1
        membership, sums = autocorrelations(design, sets, reach)
        spare = _padded(len(sums)) - len(sums)
        self._cell_weights = np.pad(membership, [(0, 0), (0, spare)])
        self._cell_sums = jnp.asarray(np.pad(np.stack(sums), [(0, spare), (0, 0), (0, 0), (0, 0)]))
        self._collect_edges(design, sets)

    def bytes_per_set(self, columns: int) -> int:
        """About what it takes to apply one set's covariance to so many vectors of weights."""
        lags, channels = self._cell_sums.shape[1], self._edges.shape[-1] + 2
        return 32 * lags * (self._cell_sums.shape[-1] ** 2 + 3 * columns * (self._edge_weights.shape[1] + channels))

    def of_sets(self, indices: Sequence[int]) -> Moments:
        return self._moments(self._cell_weights[list(indices)], self._edge_weights[list(indices)])

    def of_all(self) -> Moments:
        """A single set that is the sum of them all."""
        return self._moments(self._cell_weights.sum(axis=0)[None], self._edge_weights.sum(axis=0)[None])

    def _moments(self, cell_weights: np.ndarray, edge_weights: np.ndarray) -> Moments:
        return _moments(self._cell_sums, cell_weights, self._edges, self._rows_beyond, edge_weights, self._lags)

    def _collect_edges(self, design: Design, sets: Sequence[Spans]) -> None:
        """The inputs that the rows before a span's start, and after its end, still reach."""
        ahead, behind = max(self._lags[-1], 0), max(-self._lags[0], 0)
        edges: dict[tuple[Span, bool], list[int]] = defaultdict(list)
        for span, indices in sets_of_each_span(sets).items():
            if ahead:
                edges[span._replace(stop=min(span.stop, span.start + ahead)), True] += indices
            if behind:
                edges[span._replace(start=max(span.start, span.stop - behind)), False] += indices

        size = _padded(len(edges))
        snippets = np.zeros((self._period, size, design.n_inputs))
        self._rows_beyond = np.zeros((self._period, size))
        self._edge_weights = np.zeros((len(sets), size))
        for edge, ((snippet, is_start), indices) in enumerate(edges.items()):
            snippets[: snippet.length, edge] = design.inputs(snippet)
            rows = np.arange(-ahead, 0) if is_start else snippet.length + np.arange(behind)
            # Correlating a snippet with the weights puts row t at minus (t + first lag).
            self._rows_beyond[-(rows + self._lags[0]) % self._period, edge] = 1
            self._edge_weights[indices, edge] = 1
        spectra = np.fft.rfft(snippets, axis=0)
        self._edges = jnp.asarray(np.stack([spectra.real, spectra.imag], axis=1))


def _padded(count: int) -> int:
    """Round up by at most a half, so that subjects with nearly the same data share compiled code."""
    power = 1 << max(count - 1, 3).bit_length()
    return 3 * power // 4 if count <= 3 * power // 4 else power


@partial(jax.jit, static_argnames="lags")
def _moments(
    cell_sums: Float[Array, "cells reach columns columns"],
    cell_weights: Float[Array, "sets cells"],
    edges: Float[Array, "bins 2 edges channels"],
    rows_beyond: Float[Array, "period edges"],
    edge_weights: Float[Array, "sets edges"],
    lags: range,
) -> Moments:
    sums = einsum("sk,klcd->slcd", cell_weights, cell_sums)
    samples, inputs = sums[:, 0, -1, -1], edges.shape[-1]
    power = jnp.trace(sums[:, 0, :inputs, :inputs], axis1=1, axis2=2) / (samples * inputs)
    power = jnp.where(power > 0, power, 1.0)

    # The lagged inputs times each target and, last, times 1.
    ahead, behind = sums[:, :, inputs:, :inputs], sums[:, :0:-1, :inputs, inputs:].swapaxes(2, 3)
    products = jnp.concatenate([behind, ahead], axis=1)[:, np.array(lags) + behind.shape[1]].swapaxes(1, 2)
    products /= (samples * jnp.sqrt(power))[:, None, None, None]

    # Block (i, j) of the covariance is the autocorrelation at j - i, and at -k it is that at k transposed.
    autocorrelation = sums[:, : len(lags), :inputs, :inputs] / (samples * power)[:, None, None, None]
    waves = _Fourier(len(rows_beyond)).forward[..., : len(lags)]
    half = einsum("fzl,slcd->sfzcd", waves * np.where(np.arange(len(lags)), 1.0, 0.5), autocorrelation)
    targets = sums[:, 0, inputs:, inputs:-1] / samples[:, None, None]
    input_mean, target_mean = products[:, -1], targets[:, -1]
    moments = Moments(
        spectrum=half.swapaxes(3, 4) + np.array([1.0, -1.0]).reshape(1, 1, 2, 1, 1) * half,
        edges=edges,
        rows_beyond=rows_beyond,
        edge_weights=edge_weights / (samples * power)[:, None],
        input_mean=input_mean,
        cross_covariance=products[:, :-1] - target_mean[:, :, None, None] * input_mean[:, None],
        target_mean=target_mean,
        target_covariance=targets[:, :-1] - target_mean[:, :, None] * target_mean[:, None],
        input_scale=jnp.sqrt(power),
    )
    if len(lags) * inputs > _MOST_DENSE_FEATURES:
        return moments

    def dense(of_one_set: tuple[Array, ...]) -> Array:
        spectrum, weights, mean = (part[None] for part in of_one_set)
        return dense_covariance(moments._replace(spectrum=spectrum, edge_weights=weights, input_mean=mean))

    return moments._replace(dense=jax.lax.map(dense, (moments.spectrum, moments.edge_weights, input_mean)))
