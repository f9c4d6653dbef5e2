"""From held-out predictions to the tables of a run."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxaad import metrics
from jaxaad.data.corpus import Corpus
from jaxaad.data.spans import Span

Predictions = Mapping[Span, Float[np.ndarray, " time"]]

_WINDOW_COLUMNS = ["subject", "window_s", "n_windows", "r_attended", "r_unattended", "accuracy", "chance_95"]


def task_of(corpus: Corpus) -> str:
    competing = {trial.n_talkers > 1 for trial in corpus}
    return "mixed" if len(competing) > 1 else "attention" if competing.pop() else "match-mismatch"


def candidates(corpus: Corpus, span: Span) -> Float[np.ndarray, "time talkers"]:
    """The span's talkers. A lone talker competes with the same held-out speech, half the span away."""
    talkers = span.talkers(corpus).astype(float)
    return talkers if talkers.shape[1] > 1 else np.c_[talkers, np.roll(talkers, span.length // 2)]


def subject_scores(corpus: Corpus, predictions: Predictions) -> pd.DataFrame:
    rows = []
    for subject, spans in _spans_by_subject(corpus, predictions).items():
        r = [metrics.talker_correlations(predictions[s].astype(float), candidates(corpus, s)) for s in spans]
        attended, unattended = np.mean([(own[0], own[1:].mean()) for own in r], axis=0)
        rows.append({"subject": subject, "r_attended": attended, "r_unattended": unattended})
    return pd.DataFrame(rows)


def window_scores(corpus: Corpus, predictions: Predictions, windows_s: Sequence[float]) -> pd.DataFrame:
    """A row for each subject and each window length that fits into one of the subject's spans."""
    rows = []
    for subject, spans in _spans_by_subject(corpus, predictions).items():
        pairs = [(predictions[span].astype(float), candidates(corpus, span)) for span in spans]
        for window_s in sorted(set(windows_s)):
            samples = round(window_s * corpus[0].rate)
            r = [metrics.window_correlations(*pair, samples) for pair in pairs if len(pair[0]) >= samples]
            if r:
                windows = np.concatenate([_window_outcomes(np.asarray(own)) for own in r])
                *means, chance = windows.mean(axis=0)
                rows.append([subject, window_s, len(windows), *means, metrics.chance_bound(len(windows), chance)])
    return pd.DataFrame(rows, columns=_WINDOW_COLUMNS)


def _window_outcomes(r: Float[np.ndarray, "windows talkers"]) -> Float[np.ndarray, "windows 4"]:
    """Attended r, unattended r, whether it is correct, and the chance of that."""
    correct = np.where(np.isnan(r[:, 0]), np.nan, metrics.is_correct(r))
    return np.c_[r[:, 0], r[:, 1:].mean(axis=1), correct, np.full(len(r), 1 / r.shape[1])]


def _spans_by_subject(corpus: Corpus, predictions: Predictions) -> dict[str, list[Span]]:
    groups = defaultdict(list)
    for span in sorted(predictions):
        groups[corpus[span.trial].subject].append(span)
    return groups
