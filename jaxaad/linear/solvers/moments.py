"""The moments that least squares on lagged inputs needs, for many overlapping sets of spans at once.

Row `t` of a span's lag matrix is `inputs[t + lag]` for every lag, with zeros outside the span. Summed over all
`t`, also those beyond the span, the covariance would be block-Toeplitz: a convolution with the inputs'
autocorrelation. The few rows beyond each edge are taken away again. So a large covariance is applied as
products in the frequency domain, and built only for CCA and shrinkage.

The sums are in float64, since float32 inverts the covariance of band-passed EEG only under a large enough penalty.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from jaxtyping import Complex, Float, Inexact
from numpy.typing import DTypeLike

from jaxaad.data.spans import Span, Spans
from jaxaad.linear.solvers.autocorrelation import autocorrelations, sets_of_each_span
from jaxaad.linear.solvers.design import Design
from jaxaad.linear.solvers.spectra import rows_times

# Up to this size, the covariance itself beats the products that stand in for it.
_MOST_DENSE_FEATURES = 128

Columns = Float[np.ndarray, "lags sets columns inputs"]
"""Several vectors of weights for each set."""
Precision = type[np.float32] | type[np.float64]


@dataclass(frozen=True)
class Moments:
    """Centred moments of several sets, per sample, and in units of each set's mean input power.

    Attributes:
        spectrum: Of the inputs' autocorrelation.
        edges: The spectra of the inputs that the rows beyond an edge reach.
        edge_weights: How much each of those rows is to be taken away from each set.
    """

    spectrum: Complex[np.ndarray, "bins sets inputs inputs"]
    edges: Complex[np.ndarray, "bins edges inputs"]
    edge_weights: Float[np.ndarray, "period sets edges"]
    input_mean: Float[np.ndarray, "lags sets inputs"]
    cross_covariance: Float[np.ndarray, "lags sets targets inputs"]
    target_mean: Float[np.ndarray, "sets targets"]
    target_covariance: Float[np.ndarray, "sets targets targets"]
    input_scale: Float[np.ndarray, " sets"]

    @property
    def dtype(self) -> np.dtype:
        """Of the inputs' moments. Those of the targets are in their own unit, and stay in float64."""
        return self.input_mean.dtype

    def covariance_times(self, weights: Columns) -> Columns:
        """Each set's covariance of lagged inputs, applied to its own weights."""
        lags, sets, columns, inputs = weights.shape
        if lags * inputs <= _MOST_DENSE_FEATURES:
            product = weights.transpose(1, 2, 0, 3).reshape(sets, columns, -1) @ self.covariances
            return np.asarray(product.reshape(sets, columns, lags, inputs).transpose(2, 0, 1, 3))
        (forward, inverse), bins = fourier_matrices(len(self.edge_weights), self.edges.dtype), len(self.edges)
        transformed = along_first_axis(forward[:, :lags], weights)
        spectra = rows_times(transformed, self.spectrum)
        at_edges = transformed.reshape(bins, -1, inputs) @ self._adjoint_edges
        beyond = along_first_axis(inverse, at_edges.reshape(bins, sets, columns, -1)).real
        excess = along_first_axis(forward, beyond * self.edge_weights[:, :, None])
        spectra -= (excess.reshape(bins, sets * columns, -1) @ self.edges).reshape(spectra.shape)
        of_means = self.mean_outputs(weights)[:, :, None] * self.input_mean[:, :, None]
        return np.subtract(along_first_axis(inverse[:lags], spectra).real, of_means, out=of_means)

    def mean_outputs(self, weights: Columns) -> Float[np.ndarray, "sets columns"]:
        return np.asarray((weights @ self.input_mean[..., None]).sum(axis=0)[..., 0])

    @cached_property
    def covariances(self) -> Float[np.ndarray, "sets features features"]:
        """With lags as the slower axis."""
        (lags, sets, inputs), period = self.input_mean.shape, len(self.edge_weights)
        lag, features = np.arange(lags), lags * inputs
        autocorrelation, snippets = (np.fft.irfft(part, period, axis=0) for part in (self.spectrum, self.edges))
        covariances = autocorrelation[lag - lag[:, None]].transpose(2, 0, 3, 1, 4).reshape(sets, features, features)
        for number, covariance in enumerate(covariances):
            beyond = np.argwhere(self.edge_weights[:, number])
            for first in range(0, len(beyond), 1024):
                row, edge = beyond[first : first + 1024].T
                rows = snippets[(lag - row[:, None]) % period, edge[:, None]].reshape(-1, features)
                rows *= np.sqrt(self.edge_weights[row, number, edge])[:, None]
                covariance -= rows.T @ rows
            covariance -= np.outer(self.input_mean[:, number], self.input_mean[:, number])
        return covariances

    @cached_property
    def _adjoint_edges(self) -> Complex[np.ndarray, "bins inputs edges"]:
        return self.edges.conj().swapaxes(1, 2).copy()


@lru_cache(8)
def fourier_matrices(
    period: int, dtype: DTypeLike = complex
) -> tuple[Complex[np.ndarray, "bins period"], Complex[np.ndarray, "period bins"]]:
    """The real transform of an odd period, and what undoes it in its real part. Short ones beat the FFT."""
    forward = np.fft.rfft(np.eye(period), axis=0)
    inverse = forward.conj().T * np.where(np.arange(len(forward)), 2, 1) / period
    return forward.astype(dtype), inverse.astype(dtype)


def along_first_axis(
    matrix: Inexact[np.ndarray, "new old"], values: Inexact[np.ndarray, "old ..."]
) -> Inexact[np.ndarray, "new ..."]:
    return np.asarray((matrix @ values.reshape(len(values), -1)).reshape(len(matrix), *values.shape[1:]))


class LaggedSums:
    """Sums over `sets`, from which the moments of any of them follow."""

    def __init__(self, design: Design, sets: Sequence[Spans], lags: range) -> None:
        self._lags, inputs = lags, design.n_inputs
        reach = max(lags[-1], 0) - min(lags[0], 0)
        self._period = 2 * reach + 1
        self._cell_weights, cells = autocorrelations(design, sets, reach)
        self._energies = np.array([np.trace(sums[0, :inputs, :inputs]) / inputs for sums in cells])
        self._of_targets = np.array([sums[0, inputs:, inputs:] for sums in cells])
        # Of power. Spectra and edges are kept in it, so that float32 holds them whatever the inputs' own unit is.
        self._unit = self._energies.mean() or 1.0
        # The lagged inputs times each target and, last, times 1.
        self._products = np.array(
            [
                [sums[lag, inputs:, :inputs] if lag >= 0 else sums[-lag, :inputs, inputs:].T for lag in lags]
                for sums in cells
            ]
        )
        # Block (i, j) of the covariance is the autocorrelation at j - i, and at -k it is that at k transposed.
        waves = fourier_matrices(self._period)[0][:, : len(lags)] * np.where(np.arange(len(lags)), 1, 0.5)
        self._spectra = np.empty((len(cells), len(waves), inputs, inputs), complex)
        for spectrum in self._spectra[::-1]:
            half = along_first_axis(waves / self._unit, cells.pop()[: len(lags), :inputs, :inputs])
            np.add(half, half.conj().swapaxes(1, 2), out=spectrum)
        self._collect_edges(design, sets)

    def bytes_per_set(self, columns: int) -> int:
        """About what it takes to apply one set's covariance to so many vectors of weights."""
        bins, edges, inputs = self._edges.shape
        return int(16 * bins * (inputs**2 + columns * (8 * inputs + 4 * edges)))

    def of_sets(self, indices: Sequence[int], dtype: Precision = np.float64) -> Moments:
        return self._moments(self._cell_weights[list(indices)], self._edge_weights[list(indices)], dtype)

    def of_all(self) -> Moments:
        """A single set that is the sum of them all."""
        return self._moments(self._cell_weights.sum(axis=0)[None], self._edge_weights.sum(axis=0)[None], np.float64)

    def _moments(
        self,
        cell_weights: Float[np.ndarray, "sets cells"],
        edge_weights: Float[np.ndarray, "sets edges"],
        dtype: Precision,
    ) -> Moments:
        samples = cell_weights @ self._of_targets[:, -1, -1]
        shares = cell_weights / samples[:, None]
        power = shares @ self._energies
        power = np.where(power > 0, power, self._unit)
        targets = along_first_axis(shares, self._of_targets)[..., :-1]
        products = along_first_axis(shares / np.sqrt(power)[:, None], self._products).swapaxes(0, 1)
        input_mean, target_mean, used = products[:, :, -1], targets[:, -1], edge_weights.any(axis=0)
        scales, as_complex = (self._unit / (samples * power))[:, None], np.result_type(dtype, np.complex64)
        return Moments(
            spectrum=self._spectra_of(cell_weights * scales, dtype).view(as_complex).swapaxes(0, 1),
            edges=self._edges.compress(used, axis=1).astype(as_complex, copy=False),
            edge_weights=(self._rows_beyond[:, None, used] * (edge_weights[:, used] * scales)).astype(dtype),
            input_mean=input_mean.astype(dtype),
            cross_covariance=products[:, :, :-1] - target_mean[:, :, None] * input_mean[:, :, None],
            target_mean=target_mean,
            target_covariance=targets[:, :-1] - target_mean[:, :, None] * target_mean[:, None],
            input_scale=np.sqrt(power),
        )

    def _spectra_of(
        self, shares: Float[np.ndarray, "sets cells"], dtype: Precision
    ) -> Float[np.ndarray, "sets bins inputs twice_inputs"]:
        """With real and imaginary parts side by side. A validation set has few cells, and only those are read."""
        used = np.flatnonzero(shares.any(axis=0))
        cells = slice(used[0], used[-1] + 1)
        spectra = self._spectra.view(float) if dtype is np.float64 else self._spectra_in_float32
        return along_first_axis(shares[:, cells].astype(dtype), spectra[cells])

    @cached_property
    def _spectra_in_float32(self) -> Float[np.ndarray, "cells bins inputs twice_inputs"]:
        return self._spectra.view(float).astype(np.float32)

    def _collect_edges(self, design: Design, sets: Sequence[Spans]) -> None:
        """The inputs that the rows before a span's start, and after its end, still reach."""
        ahead, behind = max(self._lags[-1], 0), max(-self._lags[0], 0)
        edges: dict[tuple[Span, bool], list[int]] = defaultdict(list)
        for span, indices in sets_of_each_span(sets).items():
            if ahead:
                edges[span._replace(stop=min(span.stop, span.start + ahead)), True] += indices
            if behind:
                edges[span._replace(start=max(span.start, span.stop - behind)), False] += indices

        snippets = np.zeros((self._period, len(edges), design.n_inputs))
        self._rows_beyond = np.zeros((self._period, len(edges)))
        self._edge_weights = np.zeros((len(sets), len(edges)))
        for edge, ((snippet, is_start), indices) in enumerate(edges.items()):
            snippets[: snippet.length, edge] = design.inputs(snippet)
            rows = np.arange(-ahead, 0) if is_start else snippet.length + np.arange(behind)
            # Correlating a snippet with the weights puts row t at minus (t + first lag).
            self._rows_beyond[-(rows + self._lags[0]) % self._period, edge] = 1
            self._edge_weights[indices, edge] = 1
        self._edges = np.fft.rfft(snippets / np.sqrt(self._unit), axis=0)
