"""A system is one model under one loss. This is how they are named, scored and ranked."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxaad.evaluation.metric_names import SI_SDRI, Metric, R

SYSTEM = ["model", "loss"]
# Where `--null` puts each score.
NULL_COLUMNS = {"r_attended": "r_null", "accuracy": "accuracy_null", "si_sdri_db": "si_sdri_null_db"}

# Equal accuracies have means that differ by rounding.
TIE_DECIMALS = 9

# Short enough that good decoders do not all reach 100 %, and long enough that they leave chance.
_USUAL_WINDOW_S = 5


@dataclass(frozen=True, eq=False)
class System:
    """`means` is its entry in the summary, and the tables are its own rows."""

    label: str
    means: dict[str, Any]
    subjects: pd.DataFrame
    windows: pd.DataFrame

    @property
    def key(self) -> tuple[str, str]:
        return self.means["model"], self.means["loss"]

    @property
    def extracts(self) -> bool:
        return SI_SDRI.column in self.means

    def rows(self, table: pd.DataFrame) -> pd.DataFrame:
        return _rows(table, self.means)

    def scores(self, metric: Metric, column: str | None = None) -> pd.Series:
        """By subject, without those who have none. `column` takes the place of the metric's own."""
        table = self.subjects if metric.window_s is None else self.windows[self.windows["window_s"] == metric.window_s]
        column = column or metric.column
        return table.set_index("subject")[column].astype(float).dropna() if column in table else pd.Series(dtype=float)


def systems_of(summary: dict[str, Any], subjects: pd.DataFrame, windows: pd.DataFrame) -> list[System]:
    losses = Counter(means["model"] for means in summary["means"])
    return [
        System(
            means["model"] + f" ({means['loss']})" * (losses[means["model"]] > 1) + " (ORACLE)" * means["oracle"],
            {"fingerprint": summary["data"]["fingerprint"], "task": summary["task"]} | means,
            _rows(subjects, means),
            _rows(windows, means),
        )
        for means in summary["means"]
    ]


def accuracy_metric(systems: list[System]) -> Metric | None:
    """At the length nearest to the usual one that all subjects have. Scores play no part in the choice."""
    counts = Counter(length for system in systems for length in system.windows["window_s"])
    lengths = [length for length, count in counts.items() if count == max(counts.values())]
    return Metric("accuracy", min(lengths, key=lambda s: abs(np.log(s / _USUAL_WINDOW_S)))) if lengths else None


def main_metric(systems: list[System]) -> Metric:
    """Correlations rank envelope decoders on one talker. Anything else is ranked by what it is for."""
    if any(system.extracts for system in systems):
        return SI_SDRI
    alike = {(system.means["task"], system.means["measure"]) for system in systems} == {("match-mismatch", "envelope")}
    return R if alike else accuracy_metric(systems) or R


def ranked(systems: list[System], metric: Metric) -> list[System]:
    """The best first. An oracle is no contender, and neither is a model that lacks some subject's score."""
    complete = [
        system
        for system in systems
        if len(system.scores(metric)) and not system.means["oracle"] and not system.means["unscored_subjects"]
    ]
    return sorted(complete, key=lambda system: -round(system.scores(metric).mean(), TIE_DECIMALS))


def by_job(systems: list[System]) -> list[list[System]]:
    """Extractors, and then decoders."""
    kinds = [[system for system in systems if system.extracts == extracts] for extracts in (True, False)]
    return [kind for kind in kinds if kind]


def by_data(systems: list[System]) -> list[list[System]]:
    """Subjects of different data sets are different people, whatever their labels."""
    groups: dict[str, list[System]] = {}
    for system in systems:
        groups.setdefault(system.means["fingerprint"], []).append(system)
    return list(groups.values())


def _rows(table: pd.DataFrame, means: dict[str, Any]) -> pd.DataFrame:
    return table[(table["model"] == means["model"]) & (table["loss"] == means["loss"])]
