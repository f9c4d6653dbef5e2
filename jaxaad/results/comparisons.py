"""Models against each other, and the papers' analyses across subjects."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxaad.evaluation.metric_names import SI_SDRI, SPEECH_QUALITY, Metric, R
from jaxaad.evaluation.statistics import Difference, holm, paired
from jaxaad.results.systems import TIE_DECIMALS, System, accuracy_metric, by_data

_COLUMNS = ["metric", "model", "loss", "other_model", "other_loss", *Difference._fields]


def table(systems: list[System]) -> pd.DataFrame:
    """Every pair on the same data, the better one first. Holm's correction is over all pairs of one metric."""
    rows = []
    for group in by_data(systems):
        for metric in filter(None, [R, accuracy_metric(group), SI_SDRI, *SPEECH_QUALITY]):
            for pair in combinations(group, 2):
                differences = (pair[0].scores(metric) - pair[1].scores(metric)).dropna().to_numpy()
                if len(differences) and (metric != R or pair[0].means["measure"] == pair[1].means["measure"]):
                    order = 1 if round(differences.mean(), TIE_DECIMALS) >= 0 else -1
                    better, worse = pair[::order]
                    rows.append((metric.name, *better.key, *worse.key, *paired(order * differences)))
    result = pd.DataFrame(rows, columns=_COLUMNS)
    for test in ("p_wilcoxon", "p_t"):
        result[f"{test}_holm"] = result.groupby("metric")[test].transform(lambda p: holm(p.to_numpy(float)))
    return result


def between(comparisons: pd.DataFrame, metric: Metric, better: System, worse: System) -> pd.Series | None:
    wanted = [metric.name, *better.key, *worse.key]
    rows = comparisons[(comparisons[_COLUMNS[:5]] == wanted).all(axis=1)]
    return rows.iloc[0] if len(rows) else None


class Trend(NamedTuple):
    x: np.ndarray
    accuracy: np.ndarray
    slope: float
    intercept: float
    r_squared: float


def accuracy_trend(systems: list[System], metric: Metric, *, difference: bool) -> Trend:
    """The line through each subject's accuracy against their attended r, or against its lead over the unattended r."""
    x = np.concatenate(
        [system.scores(metric, "r_attended") - difference * system.scores(metric, "r_unattended") for system in systems]
    )
    accuracy = np.concatenate([system.scores(metric) for system in systems])
    if len(x) < 3 or not (np.ptp(x) and np.ptp(accuracy)):
        return Trend(x, accuracy, np.nan, np.nan, np.nan)
    slope, intercept = np.polyfit(x, accuracy, 1)
    return Trend(x, accuracy, slope, intercept, np.corrcoef(x, accuracy)[0, 1] ** 2)


def seen_and_unseen(system: System, metric: Metric) -> tuple[pd.Series, pd.Series]:
    scores = system.scores(metric)
    unseen = scores.index.isin(system.means["unseen_subjects"])
    return scores[~unseen], scores[unseen]
