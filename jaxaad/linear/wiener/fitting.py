"""From folds to the variables of `auto`."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from itertools import chain, pairwise

import numpy as np
from jaxtyping import Float

from jaxaad._machine import in_threads
from jaxaad._progress import Report
from jaxaad.data.corpus import Corpus
from jaxaad.data.spans import Span, Spans
from jaxaad.linear.solvers.spectra import RunningSpectra, Spectra, filter_lags
from jaxaad.linear.wiener import filters, stacking
from jaxaad.linear.wiener.inputs import FEATURES, SpeechScale, levelled, scatter_of, whitener_of
from jaxaad.linear.wiener.stacking import Validation
from jaxaad.models.contract import Fit, Response
from jaxaad.splits.folds import Fold

_MOST_INNER_FOLDS = 4
_COVARIANCE_BYTES = 2**27
# About so many arrays of the size of a cross-spectrum are alive while a fold is fitted.
_SPECTRA_AT_ONCE = 25


def solve(corpus: Corpus, folds: Sequence[Fold], lags: range, report: Report) -> list[Fit]:
    """Each fold levels the EEG by its own training data, so folds can share no spectra."""
    rate = corpus[0].rate

    @lru_cache(max(_COVARIANCE_BYTES // (8 * corpus.n_channels**2), 1))
    def scatter(span: Span) -> Float[np.ndarray, "channels channels"]:
        return scatter_of(span.eeg(corpus), rate)

    def fit(fold: Fold) -> Fit:
        return _fit(corpus, fold, whitener_of(np.asarray(sum(map(scatter, fold.train))) / fold.train.samples), lags)

    spectrum_bytes = 4 * len(filter_lags(rate)) * (corpus.n_channels + FEATURES) ** 2
    return in_threads(fit, folds, report, bytes_each=_SPECTRA_AT_ONCE * spectrum_bytes)


def _fit(corpus: Corpus, fold: Fold, whitener: Float[np.ndarray, "channels channels"], lags: range) -> Fit:
    rate, inner, subjects = corpus[0].rate, fold.inner[:_MOST_INNER_FOLDS], fold.train.subjects(corpus)
    candidates = stacking.POOLED_CANDIDATES if len(subjects) > 1 else stacking.CANDIDATES
    scale = SpeechScale.of((span.talkers(corpus)[:, 0] for span in fold.train), rate)
    spectra = _spectra(corpus, fold.train, list(chain(*inner)), whitener, scale)
    estimate = partial(stacking.estimate, candidates=candidates, lags=lags, rate=rate)
    by_holdout = [Validation.of(estimate(spectra(train)), spectra(held_out), rate) for train, held_out in inner]
    validation = Validation._make(map(sum, zip(*by_holdout, strict=True)))

    estimates, weights = estimate(spectra(fold.train)), validation.envelope_weights()
    variables = filters.variables_of(estimates, weights, validation.decision_weights(), whitener, scale)
    shrinkage = float(np.exp(weights @ np.log([candidate.shrinkage for candidate in candidates])))
    trf = filters.envelope_response(np.tensordot(weights, estimates.transfers, 1), estimates.speech, lags)
    details = {"shrinkage": shrinkage, "validation_r": validation.r(weights)}
    return Fit(variables, subjects, details, response=Response("trf", lags, trf))


def _spectra(
    corpus: Corpus,
    train: Spans,
    subsets: Sequence[Spans],
    whitener: Float[np.ndarray, "channels channels"],
    scale: SpeechScale,
) -> Callable[[Spans], Spectra]:
    """Gives those of `train`, and of any of the `subsets`. A cell, the time in the same sets, is summed once."""
    rate, by_trial = corpus[0].rate, [subset.by_trial() for subset in subsets]
    empty = partial(RunningSpectra, corpus.n_channels + FEATURES, len(filter_lags(rate)))
    cells, train_by_trial = defaultdict[tuple[bool, ...], RunningSpectra](empty), train.by_trial()
    for span in Spans(chain(train, *subsets)):
        eeg = levelled(np, span.eeg(corpus), whitener, rate)
        signals = np.hstack([eeg, scale.features(span.talkers(corpus)[:, 0], rate)], dtype="f4")
        signals -= signals.mean(axis=0)
        in_trial = [spans.get(span.trial, []) for spans in by_trial]
        edges = {edge for spans in in_trial for other in spans for edge in (other.start, other.stop)}
        cuts = [span.start, *sorted(edge for edge in edges if span.start < edge < span.stop), span.stop]
        in_subsets = {
            (start, stop): [any(other.start <= start < other.stop for other in spans) for spans in in_trial]
            for start, stop in pairwise(cuts)
        }
        # The final estimate takes its spans uncut.
        uncut = [piece[1:] for piece in train_by_trial.get(span.trial, []) if span.start <= piece.start < span.stop]
        for start, stop in dict.fromkeys([*uncut, *in_subsets]):
            members = ((start, stop) in uncut, *in_subsets.get((start, stop), [False] * len(subsets)))
            if any(members):
                cells[members].add(signals[start - span.start : stop - span.start])
    totals = {members: cells.pop(members).total() for members in list(cells)}

    def of_set(spans: Spans) -> Spectra:
        number = [train, *subsets].index(spans)
        parts = [total for members, total in totals.items() if members[number]]
        return Spectra._make(map(sum, zip(*parts, strict=True)))

    return of_set
