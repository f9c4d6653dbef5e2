"""The moments that least squares on lagged EEG needs, for many overlapping sets of spans at once.

Row `t` of a span's lag matrix is `eeg[t + lag]` for every lag, with zeros outside the span. Summed over all
`t`, also those beyond the span, the covariance would be block-Toeplitz: a convolution with the EEG's
autocorrelation. The few rows beyond each edge are taken away again. So a covariance is never stored, only
applied, as products in the frequency domain.

Everything here runs under `jax.enable_x64()`: band-passed EEG has covariances that float32 cannot invert.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxaad.data.corpus import Corpus
from jaxaad.data.spans import Span, Spans
from jaxaad.linear.autocorrelation import autocorrelations, einsum, sets_of_each_span


class Moments(NamedTuple):
    """Centred moments of several sets, per sample, and in units of each set's mean EEG power.

    An axis of 2 holds real and imaginary parts.
    """

    spectrum: Float[Array, "sets bins 2 channels channels"]
    edges: Float[Array, "bins 2 edges channels"]
    rows_beyond: Float[Array, "period edges"]
    edge_weights: Float[Array, "sets edges"]
    eeg_mean: Float[Array, "sets lags channels"]
    cross_covariance: Float[Array, "sets lags channels"]
    target_mean: Float[Array, " sets"]
    target_variance: Float[Array, " sets"]
    eeg_scale: Float[Array, " sets"]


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
    """Each set's covariance of lagged EEG, applied to its own weights."""
    fourier, lags = _Fourier(len(moments.rows_beyond)), weights.shape[2]
    inverse = fourier.of_product[..., :lags]
    transformed = einsum("fzl,splc->fzspc", fourier.forward[..., :lags], weights)
    toeplitz = einsum("sfycd,fzspd->sfyczp", moments.spectrum, transformed)

    at_edges = einsum("fyec,fzspc->fyezsp", moments.edges, transformed)
    outputs = einsum("fyzt,fyezsp->tesp", fourier.of_conjugate_product, at_edges)
    beyond = outputs * moments.rows_beyond[:, :, None, None] * moments.edge_weights.T[None, :, :, None]
    excess = einsum("fyec,fzesp->fyczsp", moments.edges, einsum("fzt,tesp->fzesp", fourier.forward, beyond))

    mean_output = einsum("slc,splc->sp", moments.eeg_mean, weights)
    return (
        einsum("fyzl,sfyczp->splc", inverse, toeplitz - excess.transpose(4, 0, 1, 2, 3, 5))
        - mean_output[:, :, None, None] * moments.eeg_mean[:, None]
    )


class LaggedSums:
    """Sums over `sets` of a prepared corpus, from which the moments of any of them follow."""

    def __init__(self, corpus: Corpus, sets: Sequence[Spans], lags: range) -> None:
        self._lags = lags
        reach = max(lags[-1], 0) - min(lags[0], 0)
        self._period = 2 * reach + 1
        membership, sums = autocorrelations(corpus, sets, reach)
        spare = _padded(len(sums)) - len(sums)
        self._cell_weights = np.pad(membership, [(0, 0), (0, spare)])
        self._cell_sums = jnp.asarray(np.pad(np.stack(sums), [(0, spare), (0, 0), (0, 0), (0, 0)]))
        self._collect_edges(corpus, sets)

    def bytes_per_set(self, columns: int) -> int:
        """About what it takes to apply one set's covariance to so many vectors of weights."""
        _, lags, channels, _ = self._cell_sums.shape
        return 32 * lags * (channels**2 + 3 * columns * (self._edge_weights.shape[1] + channels))

    def of_sets(self, indices: Sequence[int]) -> Moments:
        return self._moments(self._cell_weights[list(indices)], self._edge_weights[list(indices)])

    def of_all(self) -> Moments:
        """A single set that is the sum of them all."""
        return self._moments(self._cell_weights.sum(axis=0)[None], self._edge_weights.sum(axis=0)[None])

    def _moments(self, cell_weights: np.ndarray, edge_weights: np.ndarray) -> Moments:
        return _moments(self._cell_sums, cell_weights, self._edges, self._rows_beyond, edge_weights, self._lags)

    def _collect_edges(self, corpus: Corpus, sets: Sequence[Spans]) -> None:
        """The EEG that the rows before a span's start, and after its end, still reach."""
        ahead, behind = max(self._lags[-1], 0), max(-self._lags[0], 0)
        edges: dict[tuple[Span, bool], list[int]] = defaultdict(list)
        for span, indices in sets_of_each_span(sets).items():
            if ahead:
                edges[span._replace(stop=min(span.stop, span.start + ahead)), True] += indices
            if behind:
                edges[span._replace(start=max(span.start, span.stop - behind)), False] += indices

        size = _padded(len(edges))
        snippets = np.zeros((self._period, size, corpus.n_channels))
        self._rows_beyond = np.zeros((self._period, size))
        self._edge_weights = np.zeros((len(sets), size))
        for edge, ((snippet, is_start), indices) in enumerate(edges.items()):
            snippets[: snippet.length, edge] = snippet.eeg(corpus)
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
    samples = sums[:, 0, -1, -1]
    power = jnp.trace(sums[:, 0, :-2, :-2], axis1=1, axis2=2) / (samples * (sums.shape[-1] - 2))
    power = jnp.where(power > 0, power, 1.0)

    def lagged_eeg_times(column: int) -> Float[Array, "sets lags channels"]:
        ahead, behind = sums[:, :, column, :-2], sums[:, :0:-1, :-2, column]
        rows = jnp.concatenate([behind, ahead], axis=1)[:, np.array(lags) + behind.shape[1]]
        return rows / (samples * jnp.sqrt(power))[:, None, None]

    # Block (i, j) of the covariance is the autocorrelation at j - i, and at -k it is that at k transposed.
    eeg = sums[:, : len(lags), :-2, :-2] / (samples * power)[:, None, None, None]
    waves = _Fourier(len(rows_beyond)).forward[..., : len(lags)]
    half = einsum("fzl,slcd->sfzcd", waves * np.where(np.arange(len(lags)), 1.0, 0.5), eeg)
    eeg_mean, target_mean = lagged_eeg_times(-1), sums[:, 0, -1, -2] / samples
    return Moments(
        spectrum=half.swapaxes(3, 4) + np.array([1.0, -1.0]).reshape(1, 1, 2, 1, 1) * half,
        edges=edges,
        rows_beyond=rows_beyond,
        edge_weights=edge_weights / (samples * power)[:, None],
        eeg_mean=eeg_mean,
        cross_covariance=lagged_eeg_times(-2) - target_mean[:, None, None] * eeg_mean,
        target_mean=target_mean,
        target_variance=sums[:, 0, -2, -2] / samples - target_mean**2,
        eeg_scale=jnp.sqrt(power),
    )
