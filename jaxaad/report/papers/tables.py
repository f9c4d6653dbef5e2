"""A paper's table as text, with a row of the run's numbers above each row of the paper's."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import pandas as pd

from jaxaad.report.papers.experiments import Experiment

RUN, PAPER = "This run", "The paper"

# Each score's title and format.
_SCORES = {
    "accuracy": ("Accuracy", "{:.4f}"),
    "r_difference": ("ΔPCC", "{:.4f}"),
    "r_attended": ("Attended r", "{:.4f}"),
    "r_unattended": ("Unattended r", "{:.4f}"),
    "r_attended_sd": ("SD over subjects", "{:.4f}"),
    "r_seen": ("Within subjects", "{:.4f}"),
    "r_unseen": ("Held-out subjects", "{:.4f}"),
    "challenge_score": ("Score", "{:.4f}"),
    "gain_percent": ("Relative gain (%)", "{:.1f}"),
    "p_t": ("p", "{:.3g}"),
    "cohen_dz": ("d", "{:.2f}"),
    "sdri_db": ("SDRi (dB)", "{:.3f}"),
    "si_sdri_db": ("SI-SDRi (dB)", "{:.3f}"),
    "pesq": ("PESQ", "{:.3f}"),
    "stoi": ("STOI", "{:.3f}"),
    "subject_accuracy": ("Accuracy", "{:.1%}"),
    "subject_accuracy_mean": ("Mean", "{:.1%}"),
    "subject_accuracy_sd": ("SD", "{:.2%}"),
    "parameters": ("Parameters", ""),
}


def model_table(experiment: Experiment) -> pd.DataFrame:
    """A row for each model, and a column for each score."""
    rows: dict[tuple[str, ...], dict[str, str]] = {}
    for entry in experiment.table.itertuples():
        for source, cell in _cells(entry, experiment).items():
            row = rows.setdefault((entry.model, entry.loss, source), {"Model": entry.name, "Source": source})
            row[_title(entry.score)] = cell
    return _without_empty_rows(list(rows.values()), labels=2)


def loss_table(experiments: Sequence[Experiment]) -> pd.DataFrame:
    """A row for each score, model and loss, and a column for each window length and data set."""
    rows: dict[tuple[str, ...], dict[str, str]] = {}
    scores = list(dict.fromkeys(score for experiment in experiments for score in experiment.scores))
    for heading, experiment in headed(experiments).items():
        for entry in experiment.table.itertuples():
            for source, cell in _cells(entry, experiment).items():
                labels = {"Score": _title(entry.score), "Model": entry.name, "Loss": entry.loss, "Source": source}
                rows.setdefault((entry.score, entry.model, entry.loss, source), labels)[heading] = cell
    return _without_empty_rows([rows[key] for key in sorted(rows, key=lambda key: scores.index(key[0]))], labels=4)


def test_table(experiments: Sequence[Experiment]) -> pd.DataFrame:
    rows = [
        {"Data": heading}
        | {"Model": entry.name, "Loss": entry.loss}
        | {
            "Against": entry.against,
            "Score": _title(entry.score),
            "Subjects": f"{entry.n:.0f}",
            "Difference": _text(entry.difference, "{:.4f}"),
            "Cohen's dz": _text(entry.cohen_dz, "{:.2f}"),
            "p, t-test": _text(entry.p_t, "{:.3g}"),
            "p, Wilcoxon": _text(entry.p_wilcoxon, "{:.3g}"),
        }
        for heading, experiment in headed(experiments).items()
        for entry in experiment.table.query("n > 1").itertuples()
    ]
    return pd.DataFrame(rows)


def headed(experiments: Sequence[Experiment]) -> dict[str, Experiment]:
    """By window length and data set, and also by the run's label where that leaves two alike."""
    ordered = sorted(experiments, key=lambda experiment: experiment.window_s or 0)
    headings = [f"{e.window_s or 0:g} s, " * bool(e.window_s) + e.paper["data"] for e in ordered]
    counts = Counter(headings)
    return {
        heading + f" ({experiment.label})" * (counts[heading] > 1): experiment
        for heading, experiment in zip(headings, ordered, strict=True)
    }


def _title(score: str) -> str:
    return _SCORES.get(score, (score,))[0]


def _cells(entry: Any, experiment: Experiment) -> dict[str, str]:
    stars = sum(entry.p_t < level for level in experiment.paper.get("star_levels", ()))
    return {
        RUN: _spelt(entry.score, entry.run) + "*" * stars,
        PAPER: _spelt(entry.score, entry.paper) + "*" * entry.paper_stars,
    }


def _spelt(score: str, value: float) -> str:
    if score == "parameters":
        return _text(value / 1e6, "{:.3g} M") if value >= 999_500 else _text(value / 1e3, "{:.3g} K")
    return _text(value, _SCORES.get(score, ("", "{:.4g}"))[1])


def _text(value: float, pattern: str) -> str:
    return "" if pd.isna(value) else pattern.format(value)


def _without_empty_rows(rows: list[dict[str, str]], labels: int) -> pd.DataFrame:
    table = pd.DataFrame(rows).fillna("")
    return table[(table.iloc[:, labels:] != "").any(axis=1)]
