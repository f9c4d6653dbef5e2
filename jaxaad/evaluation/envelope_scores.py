"""From held-out matches to the tables of a run. A span is scored as it comes, so that its signals can go."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxaad import metrics
from jaxaad.data.corpus import Corpus
from jaxaad.data.spans import Span, Spans, spans_by_subject
from jaxaad.evaluation.metric_names import Metric
from jaxaad.evaluation.statistics import SHIFTS
from jaxaad.metrics.correlation import centred
from jaxaad.metrics.switching import fastest_switch
from jaxaad.models.matching import Match
from jaxaad.splits.folds import Fold

Row = dict[str, Any]


class _Scored(NamedTuple):
    """Correlations are with the attended talker and, as a mean, with the others."""

    r: Float[np.ndarray, " 2"]
    components: Float[np.ndarray, "components 2"]
    windows: dict[float, Float[np.ndarray, "windows 4"]]


def task_of(corpus: Corpus) -> str:
    competing = {trial.n_talkers > 1 for trial in corpus}
    return "mixed" if len(competing) > 1 else "attention" if competing.pop() else "match-mismatch"


class Scores:
    def __init__(self, corpus: Corpus, windows_s: Sequence[float], seed: int = 0) -> None:
        self._corpus, self._windows_s, self._seed = corpus, sorted(set(windows_s)), seed
        self._spans: dict[Span, _Scored] = {}
        self._shifted: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(SHIFTS))

    def add(self, span: Span, match: Match) -> None:
        match, rate = match.contested(), self._corpus[0].rate
        components = _attended_and_rest(match.correlations()[0])
        lengths = {seconds: round(seconds * rate) for seconds in self._windows_s}
        windows = {
            seconds: _window_scores(match, samples) for seconds, samples in lengths.items() if samples <= span.length
        }
        self._spans[span] = _Scored(match.score @ components, components, windows)
        shifts = np.random.default_rng([self._seed, *span]).integers(span.length, size=SHIFTS)
        self._shifted[self._corpus[span.trial].subject] += _at_every_shift(match)[shifts]

    def subjects(self, folds: Sequence[Fold] = ()) -> pd.DataFrame:
        rows = []
        for subject, spans in self.by_subject().items():
            row = {"subject": subject, **self.means(spans)}
            null = self._shifted[subject] / len(spans) * np.sqrt(1 + _reuse(self._corpus, folds, subject))
            # A shift of zero gives the score itself, but for rounding.
            p = (
                (1 + (null >= row["r_attended"] - 1e-9).sum()) / (1 + SHIFTS)
                if np.isfinite(row["r_attended"])
                else np.nan
            )
            rows.append(row | {"p_value": p, "mesd_s": self._mesd(spans)})
        return pd.DataFrame(rows)

    def windows(self) -> pd.DataFrame:
        """A row for each subject and each window length that fits into one of the subject's spans."""
        groups = self.by_subject().items()
        return pd.DataFrame([{"subject": name} | row for name, spans in groups for row in self.by_length(spans)])

    def components(self, names: Sequence[str] | None) -> pd.DataFrame:
        """Without names they are numbered from 1."""
        rows = [
            (subject, names[n] if names else str(n + 1), *r)
            for subject, spans in self.by_subject().items()
            for n, r in enumerate(np.mean([self._spans[span].components for span in spans], axis=0))
        ]
        return pd.DataFrame(rows, columns=["subject", "component", "r_attended", "r_unattended"])

    def overall(self, spans: Sequence[Span]) -> Row:
        """One row, with the accuracies as columns."""
        accuracies = {Metric("accuracy", row["window_s"]).name: row["accuracy"] for row in self.by_length(spans)}
        return self.means(spans) | accuracies

    def means(self, spans: Sequence[Span]) -> Row:
        attended, unattended = np.mean([self._spans[span].r for span in spans], axis=0)
        return {"r_attended": attended, "r_unattended": unattended}

    def by_length(self, spans: Sequence[Span]) -> list[Row]:
        rows = []
        for seconds in self._windows_s:
            windows = [self._spans[span].windows[seconds] for span in spans if seconds in self._spans[span].windows]
            if windows:
                count, (attended, unattended, accuracy, chance) = (
                    sum(map(len, windows)),
                    np.concatenate(windows).mean(axis=0),
                )
                scores = {"r_attended": attended, "r_unattended": unattended, "accuracy": accuracy}
                bound = metrics.chance_bound(count, chance=chance)
                rows.append({"window_s": seconds, "n_windows": count, **scores, "chance_95": bound})
        return rows

    def by_subject(self) -> dict[str, list[Span]]:
        return spans_by_subject(self._corpus, self._spans)

    def _mesd(self, spans: Sequence[Span]) -> float:
        """Its Markov chain is defined for two candidates."""
        if any(self._corpus[span.trial].n_talkers > 2 for span in spans):
            return np.nan
        rows = self.by_length(spans)
        best = fastest_switch(*(np.array([row[column] for row in rows]) for column in ("window_s", "accuracy")))
        return np.nan if best is None else best.seconds


def _attended_and_rest(r: Float[np.ndarray, "*batch talkers"]) -> Float[np.ndarray, "*batch 2"]:
    return np.stack([r[..., 0], r[..., 1:].mean(axis=-1)], axis=-1)


def _window_scores(match: Match, samples: int) -> Float[np.ndarray, "windows 4"]:
    """Attended r, unattended r, whether the decision is correct, and the chance of that."""
    r = match.correlations(samples)
    decisive = match.decision @ r
    correct = np.where(np.isnan(decisive[:, 0]), np.nan, metrics.is_correct(decisive))
    return np.c_[_attended_and_rest(match.score @ r), correct, np.full(len(r), 1 / r.shape[2])]


def _at_every_shift(match: Match) -> Float[np.ndarray, " time"]:
    """The attended r with the speech rotated by each number of samples, which keeps both autocorrelations."""
    brain, speech = (np.fft.rfft(centred(np, side.T.astype(float))) for side in (match.brain, match.speech[..., 0]))
    return np.fft.irfft(match.score @ (brain * speech.conj()), len(match.brain))


def _reuse(corpus: Corpus, folds: Sequence[Fold], subject: str) -> float:
    """The share of the training data behind a subject's scores that is also scored for that subject.

    If A's chance correlation with the speech resembles B's, then both training on A to test B and the reverse
    gain from it. That adds this share to the variance of the mean r, and shifts after training cannot see it.
    """
    tested_in = [fold for fold in folds if fold.subject in (subject, None) and subject in fold.test.subjects(corpus)]
    tested = Spans(span for fold in tested_in for span in fold.test.of_subject(corpus, subject))
    shares = [(fold.train.of_subject(corpus, subject) & tested).samples / fold.train.samples for fold in tested_in]
    return float(np.mean(shares)) if shares else 0.0
