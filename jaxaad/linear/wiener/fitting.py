"""From folds to the variables of `auto`."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import chain, pairwise

import numpy as np
from jaxtyping import Complex, Float

from jaxaad._progress import Report
from jaxaad.data.corpus import Corpus
from jaxaad.data.spans import Span, Spans
from jaxaad.linear.solvers.spectra import (
    RunningSpectra,
    Spectra,
    adjoint,
    filter_lags,
    gain_controlled,
    share_of_bins,
)
from jaxaad.linear.wiener import stacking
from jaxaad.linear.wiener.inputs import FEATURES, SpeechScale, levelled, whitener_of
from jaxaad.linear.wiener.response import Transfer, matrix_power
from jaxaad.linear.wiener.stacking import Estimates, Validation
from jaxaad.models.contract import Fit, Response
from jaxaad.splits.folds import Fold

_MOST_INNER_FOLDS = 4
_COVARIANCE_BYTES = 2**27
# Of their peaks. They bound what a division by the visibility, or by the envelope's spectrum, can amplify.
_LEAST_VISIBILITY, _LEAST_SPEECH_POWER = 0.01, 1e-3


def solve(corpus: Corpus, folds: Sequence[Fold], lags: range, report: Report) -> list[Fit]:
    rate = corpus[0].rate

    @lru_cache(max(_COVARIANCE_BYTES // (8 * corpus.n_channels**2), 1))
    def scatter(span: Span) -> Float[np.ndarray, "channels channels"]:
        # Artefacts are turned down first, or the whitener would learn to overlook them.
        eeg = gain_controlled(np, span.eeg(corpus).astype(float), rate)
        return np.asarray(eeg.T @ eeg)

    fits = []
    for fold in folds:
        whitener = whitener_of(np.asarray(sum(map(scatter, fold.train))) / fold.train.samples)
        fits.append(_fit(corpus, fold, whitener, lags))
        report(len(fits) / len(folds))
    return fits


def _fit(corpus: Corpus, fold: Fold, whitener: Float[np.ndarray, "channels channels"], lags: range) -> Fit:
    rate, candidates = corpus[0].rate, stacking.CANDIDATES
    scale = SpeechScale.of((span.talkers(corpus)[:, 0] for span in fold.train), rate)
    inner_sets = [spans for holdout in fold.inner[:_MOST_INNER_FOLDS] for spans in holdout]
    whole, inner = _spectra(corpus, fold.train, inner_sets, whitener, scale)
    estimate = partial(stacking.estimate, candidates=candidates, lags=lags, rate=rate)
    by_holdout = [
        Validation.of(estimate(train), held_out, rate) for train, held_out in zip(inner[::2], inner[1::2], strict=True)
    ]
    validation = Validation._make(map(sum, zip(*by_holdout, strict=True)))

    estimates, weights = estimate(whole), validation.envelope_weights()
    decoder = np.tensordot(weights, estimates.decoders, 1) * scale.deviations[0]
    eeg_filter, speech_filter, importance = _matched_filters(estimates, validation.decision_weights())
    matching = {"speech": _taps(speech_filter), "decision": importance, **scale._asdict()}
    variables = {
        "params": {"filter": {"kernel": _taps(np.dstack([decoder, eeg_filter]))}},
        "loudness": {"whitener": whitener},
        "matching": {name: np.asarray(values, "f4") for name, values in matching.items()},
    }
    shrinkage = float(np.exp(weights @ np.log([candidate.shrinkage for candidate in candidates])))
    trf = _envelope_response(np.tensordot(weights, estimates.transfers, 1), estimates.speech, lags)
    details = {"shrinkage": shrinkage, "validation_r": validation.r(weights)}
    return Fit(variables, fold.train.subjects(corpus), details, response=Response("trf", lags, trf))


def _spectra(
    corpus: Corpus,
    train: Spans,
    subsets: Sequence[Spans],
    whitener: Float[np.ndarray, "channels channels"],
    scale: SpeechScale,
) -> tuple[Spectra, list[Spectra]]:
    """Of `train`, and of each of the `subsets`. A cell, the time that lies in the same subsets, is summed once."""
    rate, by_trial = corpus[0].rate, [subset.by_trial() for subset in subsets]
    empty = partial(RunningSpectra, corpus.n_channels + FEATURES, len(filter_lags(rate)))
    whole, cells = empty(), defaultdict[tuple[bool, ...], RunningSpectra](empty)
    train_by_trial = train.by_trial()
    for span in Spans(chain(train, *subsets)):
        eeg = levelled(np, span.eeg(corpus), whitener, rate)
        signals = np.hstack([eeg, scale.features(span.talkers(corpus)[:, 0], rate)], dtype="f4")
        signals -= signals.mean(axis=0)
        for piece in train_by_trial.get(span.trial, []):
            if span.start <= piece.start < span.stop:
                whole.add(signals[piece.start - span.start : piece.stop - span.start])
        in_trial = [spans.get(span.trial, []) for spans in by_trial]
        edges = {edge for spans in in_trial for other in spans for edge in (other.start, other.stop)}
        cuts = [span.start, *sorted(edge for edge in edges if span.start < edge < span.stop), span.stop]
        for start, stop in pairwise(cuts):
            members = tuple(any(other.start <= start < other.stop for other in spans) for spans in in_trial)
            if any(members):
                cells[members].add(signals[start - span.start : stop - span.start])
    totals = {members: cells.pop(members).total() for members in list(cells)}
    parts = [[total for members, total in totals.items() if members[number]] for number in range(len(subsets))]
    return whole.total(), [Spectra._make(map(sum, zip(*spectra, strict=True))) for spectra in parts]


def _matched_filters(
    estimates: Estimates, weights: Float[np.ndarray, " candidates"]
) -> tuple[Transfer, Complex[np.ndarray, "bins features features"], Float[np.ndarray, " features"]]:
    """The filters of the EEG and of the features, and how much each pair of their outputs counts in a decision.

    Half of the matched filter's gain goes to the speech, which leaves white noise on the EEG's side.
    """
    transfer, detector = (np.tensordot(weights, each, 1) for each in (estimates.transfers, estimates.detectors))
    visibility = adjoint(transfer) @ detector
    visibility = visibility + adjoint(visibility)
    visibility /= np.abs(np.einsum("fgg->f", visibility)).max() or 1
    half = matrix_power(visibility + _LEAST_VISIBILITY * np.eye(FEATURES), 0.5, _LEAST_VISIBILITY)
    variances = np.einsum("f,fgg->g", share_of_bins(len(half)), half @ estimates.speech @ half).real
    deviations = np.sqrt(np.maximum(variances, np.finfo(float).tiny))
    return detector @ np.linalg.inv(half), half, deviations / deviations.sum()


def _envelope_response(
    transfer: Transfer, speech: Complex[np.ndarray, "bins features features"], lags: range
) -> Float[np.ndarray, "lags channels"]:
    """The response to the envelope alone, which takes in what the other features share with it."""
    power = speech[:, 0, 0].real
    alone = (transfer @ speech[:, :, :1])[..., 0] / (power + (_LEAST_SPEECH_POWER * power.max() or 1))[:, None]
    return np.fft.irfft(alone, axis=0)[np.array(lags)]


def _taps(spectrum: Complex[np.ndarray, "bins inputs outputs"]) -> Float[np.ndarray, "lags inputs outputs"]:
    return np.fft.fftshift(np.fft.irfft(spectrum, axis=0), axes=0).astype("f4")
