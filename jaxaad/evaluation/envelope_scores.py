"""From held-out matches to the tables of a run. A span is scored as it comes, so that its signals can go."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import stdtrit

from jaxaad import metrics
from jaxaad.data.corpus import Corpus
from jaxaad.data.spans import Span, spans_by_subject
from jaxaad.evaluation.decisions import Contest, Decisions
from jaxaad.evaluation.metric_names import Metric
from jaxaad.evaluation.repeats import Group, Repeats
from jaxaad.evaluation.rotations import at_every_rotation
from jaxaad.evaluation.statistics import SHIFTS
from jaxaad.metrics.correlation import centred
from jaxaad.metrics.switching import fastest_switch
from jaxaad.models.matching import Match

Row = dict[str, Any]

# Student's, since the variance is estimated from few rotations, of which neighbouring ones are alike.
_UPPER_95 = stdtrit(15, 0.95)


class ScoreWindows(NamedTuple):
    """What a subject's r is the mean over. A length of 0 is whole spans, and a hop of 0 adjacent windows."""

    length_s: float = 0.0
    hop_s: float = 0.0


class _Scored(NamedTuple):
    """Correlations are with the attended talker and, as a mean, with the others. `r` is the whole span's."""

    r: Float[np.ndarray, " 2"]
    r_by_window: Float[np.ndarray, "score_windows 2"]
    components: Float[np.ndarray, "components 2"]
    decisions: dict[float, Decisions]


_WHOLE_SPANS = ScoreWindows()


def task_of(corpus: Corpus) -> str:
    competing = {trial.n_talkers > 1 for trial in corpus}
    return "mixed" if len(competing) > 1 else "attention" if competing.pop() else "match-mismatch"


class Scores:
    """Methods that take spans take the pieces that were tested, and count each whole span once."""

    def __init__(
        self,
        corpus: Corpus,
        windows_s: Sequence[float],
        repeats: Repeats,
        scoring: ScoreWindows = _WHOLE_SPANS,
        *,
        seed: int = 0,
        exclude: bool = True,
    ) -> None:
        self._corpus, self._windows_s, self._repeats = corpus, sorted(set(windows_s)), repeats
        self._scoring, self._seed, self._exclude = scoring, seed, exclude
        self._scored: dict[Span, _Scored] = {}
        self._whole_spans: dict[Span, Span] = {}
        self._null_sums: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(SHIFTS))

    def add(self, span: Span, match: Match, pieces: Sequence[Span] = ()) -> None:
        """`match` covers the whole span. If it has excluded time, only its `pieces` are scored."""
        trial, group, pieces = self._corpus[span.trial], self._repeats.groups[span], pieces or [span]
        parts = [slice(piece.start - span.start, piece.stop - span.start) for piece in pieces]
        contest = Contest(self._corpus, span, match, parts, group.even_rotations(), exclude=self._exclude)
        by_length = {seconds: contest.decisions(round(seconds * trial.rate)) for seconds in self._windows_s}
        decisions = {seconds: decided for seconds, decided in by_length.items() if decided is not None}
        components = contest.components()
        r, (window, hop) = match.score @ components, (round(seconds * trial.rate) for seconds in self._scoring)
        r_by_window = contest.sliding_r(window, hop or window) if window else r[None]
        self._scored[span] = _Scored(r, r_by_window, components, decisions)
        self._whole_spans |= dict.fromkeys(pieces, span)
        rotations = group.random_rotations(self._seed) % span.length
        self._null_sums[trial.subject] += at_every_rotation(match, parts)[rotations]

    def subjects(self) -> pd.DataFrame:
        rows, factors = [], self._variance_factors()
        for subject, spans in self.by_subject().items():
            row = {"subject": subject, **self.means(spans)}
            null = self._null_sums[subject] / len(self._wholes(spans)) * np.sqrt(factors[subject])
            # A rotation of zero gives the score itself, but for rounding.
            r = np.mean([self._scored[span].r[0] for span in self._wholes(spans)])
            p = (1 + np.sum(null >= r - 1e-9)) / (1 + SHIFTS) if np.isfinite(r) else np.nan
            rows.append(row | {"p_value": p, "mesd_s": self._mesd(spans)})
        return pd.DataFrame(rows)

    def windows(self) -> pd.DataFrame:
        """A row for each subject and each window length at which something was decided."""
        rows, factors = [], self._variance_factors()
        for subject, spans in self.by_subject().items():
            for row in self.by_length(spans):
                bound = self._chance_bound(self._decisions(spans, row["window_s"]), factors[subject])
                rows.append({"subject": subject, **row, "chance_95": bound})
        return pd.DataFrame(rows)

    def components(self, channels: Sequence[str] | None) -> pd.DataFrame:
        """They are the `channels` that a subject has, or are numbered from 1."""
        rows = []
        for subject, spans in self.by_subject().items():
            wholes = self._wholes(spans)
            r = np.array([self._scored[span].components for span in wholes])
            for number, name in enumerate(channels or map(str, range(1, r.shape[1] + 1))):
                present = [not channels or name not in self._corpus[span.trial].absent_channels for span in wholes]
                if any(present):
                    rows.append((subject, name, *r[present, number].mean(axis=0)))
        return pd.DataFrame(rows, columns=["subject", "component", "r_attended", "r_unattended"])

    def overall(self, spans: Sequence[Span]) -> Row:
        """One row, with the accuracies as columns."""
        accuracies = {Metric("accuracy", row["window_s"]).name: row["accuracy"] for row in self.by_length(spans)}
        return self.means(spans) | accuracies

    def means(self, spans: Sequence[Span]) -> Row:
        r = np.concatenate([self._scored[span].r_by_window for span in self._wholes(spans)])
        attended, unattended = r.mean(axis=0) if len(r) else (np.nan, np.nan)
        return {"r_attended": attended, "r_unattended": unattended}

    def by_length(self, spans: Sequence[Span]) -> list[Row]:
        rows = []
        for seconds in self._windows_s:
            if decisions := self._decisions(spans, seconds).values():
                attended, unattended = np.concatenate([decided.r for decided in decisions]).mean(axis=0)
                correct = np.concatenate([decided.correct for decided in decisions])
                scores = {"r_attended": attended, "r_unattended": unattended, "accuracy": correct.mean()}
                rows.append({"window_s": seconds, "n_windows": len(correct), **scores})
        return rows

    def by_subject(self) -> dict[str, list[Span]]:
        return spans_by_subject(self._corpus, self._whole_spans)

    def _wholes(self, pieces: Iterable[Span]) -> list[Span]:
        return list(dict.fromkeys(self._whole_spans[piece] for piece in pieces))

    def _decisions(self, pieces: Iterable[Span], seconds: float) -> dict[Span, Decisions]:
        scored = {span: self._scored[span].decisions for span in self._wholes(pieces)}
        return {span: by_length[seconds] for span, by_length in scored.items() if seconds in by_length}

    def _variance_factors(self) -> dict[str, float]:
        """Subjects get the same rotations of the same audio, so their draws correlate as their chance scores do."""
        units = {subject: np.nan_to_num(centred(np, sums)) for subject, sums in self._null_sums.items()}
        total, factors = sum(units.values()), {}
        for subject, unit in units.items():
            likeness = unit @ (total - unit) / max(len(units) - 1, 1)
            factors[subject] = self._repeats.reuse[subject].variance_factor(max(likeness, 0.0))
        return factors

    def _chance_bound(self, decisions: dict[Span, Decisions], variance_factor: float) -> float:
        """The luck of repeats adds up before it is squared. The variance is never taken for less than independent."""
        luck: dict[Group, Any] = defaultdict(float)
        for span, decided in decisions.items():
            luck[self._repeats.groups[span]] += decided.luck
        counts = np.array([len(decided.correct) for decided in decisions.values()])
        count, chance = counts.sum(), np.average([decided.chance for decided in decisions.values()], weights=counts)
        independent = counts @ [decided.variance for decided in decisions.values()]
        variance = variance_factor * max(sum(np.mean(sums**2) for sums in luck.values()), independent)
        n_correct = count * chance + _UPPER_95 * math.sqrt(variance)
        if all(self._corpus[span.trial].n_talkers > 1 for span in decisions):
            n_correct = max(round(n_correct), round(count * metrics.chance_bound(count, chance=chance)))
        return min(n_correct / count, 1.0)

    def _mesd(self, spans: Sequence[Span]) -> float:
        """Its Markov chain is defined for two candidates."""
        if any(self._corpus[span.trial].n_talkers > 2 for span in spans):
            return np.nan
        rows = self.by_length(spans)
        best = fastest_switch(*(np.array([row[column] for row in rows]) for column in ("window_s", "accuracy")))
        return np.nan if best is None else best.seconds
