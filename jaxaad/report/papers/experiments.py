"""The runs of a paper's config, and each of their scores beside the paper's."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxaad.evaluation.metric_names import SI_SDRI, Metric, R
from jaxaad.evaluation.statistics import Difference, paired
from jaxaad.results.results import Results
from jaxaad.results.systems import System

_SEEN_WEIGHT = 2 / 3
_SPREAD = "_sd"
COLUMNS = ["data", "window_s", "model", "loss", "name", "score", "run", "paper", "paper_stars", "against"]
TEST_COLUMNS = ["n", "difference", "cohen_dz", "p_t", "p_wilcoxon"]


class Row(NamedTuple):
    """Of a paper's table. `system` is None if it was not run, and `printed` is empty if the paper lacks it."""

    model: str
    loss: str
    name: str
    system: System | None
    printed: dict[str, float]
    stars: dict[str, int]


@dataclass(frozen=True, eq=False)
class Experiment:
    """Runs of one config on the same data. Each model may have run on its own."""

    label: str
    runs: list[Results]

    @property
    def paper(self) -> dict[str, Any]:
        """A run that was stored before an entry existed lacks it."""
        return dict(self.runs[0].summary["paper"])

    @property
    def window_s(self) -> float | None:
        return next((figure["window_s"] for figure in self.paper["figures"]), None)

    @property
    def scores(self) -> list[str]:
        printed = (name for figure in self.paper["figures"] for name in figure["values"])
        return list(dict.fromkeys(self.paper.get("scores") or printed))

    @cached_property
    def systems(self) -> list[System]:
        return [system for run in self.runs for system in run._systems]

    @cached_property
    def rows(self) -> list[Row]:
        """The paper's, and then the other systems that were run."""
        rows = []
        for figure in self.paper["figures"]:
            model, loss = figure["model"], figure["loss"]
            system = next((s for s in self.systems if s.key[0] == model and loss in (None, s.key[1])), None)
            name, stars = figure.get("name") or model, figure.get("stars", {})
            rows.append(Row(model, loss or (system.key[1] if system else ""), name, system, figure["values"], stars))
        others = [system for system in self.systems if all(row.system is not system for row in rows)]
        names = {row.model: row.name for row in rows if self.compares_losses}
        return rows + [Row(*system.key, names.get(system.key[0], system.label), system, {}, {}) for system in others]

    @property
    def compares_losses(self) -> bool:
        return any(figure["loss"] for figure in self.paper["figures"])

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each system and score, with the paired test over subjects where the paper makes one."""
        found = []
        for row in self.rows:
            for score in self.scores:
                labels = (self.paper["data"], self.window_s, row.model, row.loss, row.name, score)
                values = (self._value(row, score), row.printed.get(score, np.nan), row.stars.get(score, 0))
                test = self._test(row, score) if score in self.paper.get("tested", ()) else None
                results = [getattr(test, name, np.nan) for name in TEST_COLUMNS]
                found.append((*labels, *values, self.paper["against"] if test else "", *results))
        return pd.DataFrame(found, columns=COLUMNS + TEST_COLUMNS)

    def by_subject(self, system: System, score: str) -> pd.Series:
        if score == "r_difference":
            return self.by_subject(system, "r_attended") - self.by_subject(system, "r_unattended")
        if score in ("r_seen", "r_unseen"):
            r = system.scores(R)
            unseen = self.runs[0].summary["split"].get("unseen_subjects", system.means["unseen_subjects"])
            return r[r.index.isin(unseen) == (score == "r_unseen")]
        return system.scores(Metric(score, self.window_s if score in system.windows else None))

    def _value(self, row: Row, score: str) -> float:
        if (system := row.system) is None:
            return np.nan
        if score in system.means and score not in system.windows:
            return np.nan if system.means[score] is None else float(system.means[score])
        if score == "challenge_score":
            return _SEEN_WEIGHT * self._value(row, "r_seen") + (1 - _SEEN_WEIGHT) * self._value(row, "r_unseen")
        if score == "gain_percent":
            base = self._value(self.rows[0], R.column)
            return 100 * (self._value(row, R.column) / base - 1) if base > 0 and row is not self.rows[0] else np.nan
        if score in ("p_t", "cohen_dz"):
            return getattr(self._test(row, SI_SDRI.column if system.extracts else R.column), score, np.nan)
        # A mean without the subjects in whom a model diverged would flatter it.
        if system.means["unscored_subjects"]:
            return np.nan
        scores = self.by_subject(system, score.removesuffix(_SPREAD).removesuffix("_mean"))
        return float(scores.std() if score.endswith(_SPREAD) else scores.mean())

    def _test(self, row: Row, score: str) -> Difference | None:
        """Against the reference model or, where the paper compares losses, the same model under the reference loss."""
        against = self.paper.get("against")
        for other in self.rows:
            is_reference = (other.model, other.loss) == (row.model, against) or other.model == against
            if is_reference and row.system and other.system and other is not row:
                return paired((self.by_subject(row.system, score) - self.by_subject(other.system, score)).to_numpy())
        return None


def experiments(results: Results) -> list[Experiment]:
    """Runs that differ in nothing but their models are joined."""

    def belongs(run: Results, others: list[Results]) -> bool:
        taken = {system.key for other in others for system in other._systems}
        return _protocol(run) == _protocol(others[0]) and not any(system.key in taken for system in run._systems)

    groups: dict[str, list[Results]] = {}
    for label, run in results._runs.items():
        if run.summary.get("paper"):
            group = next((others for others in groups.values() if belongs(run, others)), None)
            (groups.setdefault(label, []) if group is None else group).append(run)
    return [Experiment(label, runs) for label, runs in groups.items()]


def _protocol(run: Results) -> list[Any]:
    settings = ("paper", "split", "preprocess", "score_window_s", "score_hop_s")
    return [run.summary["data"]["fingerprint"], *map(run.config.get, settings)]
