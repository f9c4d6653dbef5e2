"""`auto` at `version = 1`, which keeps the numbers of the decoders and runs that were stored with it."""

import itertools
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxaad._progress import Report
from jaxaad.data.corpus import Corpus
from jaxaad.data.spans import Span, Spans
from jaxaad.linear.lag_filter import lag_filter
from jaxaad.linear.solvers import wiener_v1
from jaxaad.linear.solvers.design import lagged_sum
from jaxaad.linear.solvers.precision import in_float64
from jaxaad.linear.solvers.spectra import Spectra, cross_spectra, filter_lags, gain_controlled
from jaxaad.models.contract import Eeg, Envelopes, Fit, Response, Variables
from jaxaad.models.matching import Match, Outputs, Speech
from jaxaad.splits.folds import Fold

_CANDIDATES = [wiener_v1.Candidate(*pair) for pair in [(0.001, 1.0), (0.01, 1.25), (0.03, 1.0), (0.1, 1.25)]]
_MOST_INNER_FOLDS = 4
_SPECTRA_BYTES = 2**28
_LEAST_VISIBILITY = 0.01


class GainControlledFilter(nn.Module):
    """Its components are the envelope, and the signal that decides between talkers."""

    rate: float
    lags: range

    @nn.compact
    def __call__(self, eeg: Eeg, *, train: bool) -> Envelopes:
        self.variable("matching", "speech", jnp.zeros, len(self.lags))
        outputs = lag_filter(jax.vmap(partial(gain_controlled, jnp, rate=self.rate))(eeg), self.lags, 2, use_bias=False)
        self.sow("intermediates", "components", outputs)
        return outputs[..., 0]


def match(rate: float, variables: Variables, outputs: Outputs, speech: Speech) -> Match:
    taps, lags = np.asarray(variables["matching"]["speech"]), filter_lags(rate)
    visible = [lagged_sum(envelope[:, None], taps[:, None, None], lags)[:, 0] for envelope in speech.envelopes.T]
    candidates = np.stack([speech.envelopes, np.stack(visible, axis=1)], axis=1)
    return Match(outputs["components"], candidates, np.array([1.0, 0.0]), np.array([0.0, 1.0]))


def solve(corpus: Corpus, folds: Sequence[Fold], lags: range, report: Report) -> list[Fit]:
    rate = corpus[0].rate
    period = len(filter_lags(rate))

    @lru_cache(max(_SPECTRA_BYTES // (8 * period * (corpus.n_channels + 1) ** 2), 1))
    def of_span(span: Span) -> Spectra:
        return cross_spectra(np.c_[gain_controlled(np, span.eeg(corpus), rate), span.talkers(corpus)[:, 0]], period)

    def of_set(spans: Spans) -> Spectra:
        return Spectra(np.asarray(sum(of_span(span).sums for span in spans)), spans.samples)

    @lru_cache(256)
    def estimates(spans: Spans) -> wiener_v1.Estimate:
        spectra = of_set(spans)
        each = [wiener_v1.estimate(*spectra, candidate, lags, rate) for candidate in _CANDIDATES]
        return jax.tree.map(lambda *leaves: np.stack(leaves), *each)

    fits = []
    with in_float64():
        for fold in folds:
            inner = list(itertools.islice(fold.inner, _MOST_INNER_FOLDS))
            held_out = np.sum(
                [
                    wiener_v1.output_covariances(of_set(holdout.validation).sums, estimates(holdout.train).decoder)
                    for holdout in inner
                ],
                axis=0,
            )
            weights, r = _blend(held_out, sum(holdout.validation.samples for holdout in inner) / rate)
            blend = jax.tree.map(partial(np.tensordot, weights, axes=1), estimates(fold.train))
            shrinkage = float(np.exp(weights @ np.log([candidate.shrinkage for candidate in _CANDIDATES])))
            details, response = {"shrinkage": shrinkage, "validation_r": r}, Response("trf", lags, blend.response)
            fits.append(Fit(_variables(blend), fold.train.subjects(corpus), details, response=response))
            report(len(fits) / len(folds))
    return fits


def _variables(estimate: wiener_v1.Estimate) -> Variables:
    """Half of the matched filter's gain goes to the speech, which leaves white noise on the EEG's side."""

    def taps(spectrum: Any) -> np.ndarray:
        return np.fft.fftshift(np.fft.irfft(spectrum, axis=0), axes=0).astype("f4")

    visibility = np.asarray(estimate.visibility) / max(estimate.visibility.max(), np.finfo(float).tiny)
    half = np.sqrt(np.maximum(visibility, 0) + _LEAST_VISIBILITY)
    kernel = taps(np.stack([estimate.decoder, estimate.detector / half[:, None]], axis=2))
    return {"params": {"filter": {"kernel": kernel}}, "matching": {"speech": taps(half)}}


def _blend(covariances: Float[np.ndarray, "outputs outputs"], seconds: float) -> tuple[np.ndarray, float]:
    """Each candidate counts by its likelihood on held-out data. Returns their weights, and the blend's r there.

    A second is taken for one independent sample. That is too few, and so errs towards plain averaging.
    """
    deviations = np.sqrt(np.maximum(np.diag(covariances), np.finfo(float).tiny))
    r = np.clip(covariances[-1, :-1] / deviations[:-1] / deviations[-1], 0, 0.999)
    log_likelihood = -seconds / 2 * np.log1p(-(r**2))
    weights = np.exp(log_likelihood - log_likelihood.max()) * deviations[:-1].min() / deviations[:-1]
    weights /= weights.sum()
    spread = np.sqrt(max(weights @ covariances[:-1, :-1] @ weights, np.finfo(float).tiny))
    return weights, float(covariances[-1, :-1] @ weights / spread / deviations[-1])
