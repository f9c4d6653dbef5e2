"""The papers' figures. Each has a function for its numbers, which are also saved, and one that draws them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxaad.evaluation.metric_names import SI_SDRI, R
from jaxaad.report import style
from jaxaad.report.papers.experiments import Experiment
from jaxaad.report.style import GREY, NothingToShow, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SUBJECT_TICKS = 22
_GROUPS = {"r_seen": "I", "r_unseen": "C"}
_TREND_AXES = {"r_attended": "Attended r", "r_difference": "ΔPCC"}


def trend_points(experiments: Sequence[Experiment], score: str) -> pd.DataFrame:
    """A point for each source, model, data set and loss, with the R² of its model's line."""
    rows = []
    for experiment in experiments:
        values = {(row.model, row.loss, row.score): row for row in experiment.table.itertuples()}
        for (model, loss, name), x in values.items():
            if name == score and (y := values.get((model, loss, "accuracy"))):
                rows += [("run", x.name, x.data, loss, x.run, y.run), ("paper", x.name, x.data, loss, x.paper, y.paper)]
    points = pd.DataFrame(rows, columns=["source", "model", "data", "loss", score, "accuracy"]).dropna()
    points["r_squared"] = np.nan
    for _, line in points.groupby(["source", "model"]):
        # Any line fits two points.
        if len(line) > 2 and np.ptp(line[score]) and np.ptp(line["accuracy"]):
            points.loc[line.index, "r_squared"] = np.corrcoef(line[score], line["accuracy"])[0, 1] ** 2
    return points


def trend(points: pd.DataFrame, score: str, source: str, title: str, ax: Axes) -> Axes:
    """A colour is a model, a marker a data set, and the first loss is hollow."""
    models, data, losses = (list(points[column].unique()) for column in ("model", "data", "loss"))
    points = points[points["source"] == source]
    if not len(points):
        raise NothingToShow("These results have no accuracies at the paper's window length.")
    style.axes(ax, _TREND_AXES[score], "Accuracy").set_title(title, size="medium")
    for model, line in points.groupby("model", sort=False):
        colour, r_squared = style.nth_look(models.index(model))["color"], line["r_squared"].iloc[0]
        for x, y, name, loss in line[[score, "accuracy", "data", "loss"]].to_numpy():
            marker, fill = style.nth_look(data.index(name))["marker"], colour if losses.index(loss) else "white"
            ax.plot([x], [y], marker=marker, linestyle="", color=colour, mfc=fill, ms=5, zorder=3)
        ends = np.array([line[score].min(), line[score].max()] if np.ptp(line[score]) else [])
        fitted = np.polyval(np.polyfit(line[score], line["accuracy"], 1), ends) if len(ends) else ends
        ax.plot(ends, fitted, color=colour, lw=1, label=plain(model) + f", R² {r_squared:.2f}" * bool(r_squared >= 0))
    for number, name in enumerate(data):
        ax.plot([], [], marker=style.nth_look(number)["marker"], linestyle="", color=GREY, ms=5, label=plain(name))
    ax.plot([], [], marker="o", linestyle="", color=GREY, mfc="white", ms=5, label=f"Hollow: {plain(losses[0])}")
    return style.legend(ax)


def subject_scores(experiment: Experiment) -> pd.DataFrame:
    """A row for each subject, and a column of r for each model."""
    columns = {row.name: row.system.scores(R) for row in experiment.rows if row.system}
    table = pd.DataFrame(columns).rename_axis("subject")
    return table.loc[sorted(table.index, key=lambda label: (len(label), label))].reset_index()


def subjects(scores: pd.DataFrame, ax: Axes) -> Axes:
    if not len(scores):
        raise NothingToShow("These results have no correlations.")
    style.axes(ax, "Subject", "Attended r")
    for number, name in enumerate(scores.columns[1:]):
        ax.plot(range(len(scores)), scores[name], label=plain(name), ms=3, lw=0.8, **style.nth_look(number))
    shown = scores["subject"][:: -(-len(scores) // _MOST_SUBJECT_TICKS)]
    ax.set_xticks(shown.index, list(map(plain, shown)), rotation=60, ha="right", rotation_mode="anchor")
    return style.legend(ax)


def mean_scores(experiment: Experiment, *, by_group: bool) -> pd.DataFrame:
    """Over subjects, the best model first; or in the paper's order, for the seen and the unseen subjects apart."""
    groups = {score: f" ({mark})" for score, mark in _GROUPS.items()} if by_group else {R.column: ""}
    rows = [
        (row.name + mark, number, len(r), r.mean(), r.sem())
        for number, row in enumerate(experiment.rows)
        for score, mark in groups.items()
        if row.system
        and not row.system.means["unscored_subjects"]
        and len(r := experiment.by_subject(row.system, score))
    ]
    table = pd.DataFrame(rows, columns=["model", "row", "subjects", "r_attended", "standard_error"])
    return table if by_group else table.sort_values("r_attended", ascending=False, ignore_index=True)


def bars(means: pd.DataFrame, ax: Axes) -> Axes:
    if not len(means):
        raise NothingToShow("These results have no correlations.")
    style.axes(ax, y="Attended r")
    for place, (row, r) in enumerate(zip(means["row"], means["r_attended"], strict=True)):
        ax.bar([place], [r], color=style.nth_look(row)["color"])
    style.error_bars(ax, means["r_attended"], means["standard_error"], "black")
    style.name_ticks(ax, list(means["model"]))
    return ax


def window_improvements(experiment: Experiment) -> pd.DataFrame:
    """The SI-SDR improvement in each window, of the model that the paper proposes."""
    for run in experiment.runs:
        for (model, _), shown in run._figure_data.items():
            if model == experiment.paper.get("against") and "window_si_sdri_db" in shown:
                windows = {"subject": shown["window_subjects"], SI_SDRI.column: shown["window_si_sdri_db"]}
                return pd.DataFrame(windows).dropna()
    return pd.DataFrame(columns=["subject", SI_SDRI.column])


def violins(windows: pd.DataFrame, ax: Axes) -> Axes:
    """A violin is a Gaussian density estimate with Scott's bandwidth, as in Matplotlib."""
    if not len(windows):
        raise NothingToShow("These results have no SI-SDR improvement for each window.")
    style.axes(ax, "Subject", style.axis_label(SI_SDRI))
    by_subject = windows.groupby("subject", sort=False)[SI_SDRI.column]
    for place, (_, scores) in enumerate(by_subject):
        values = scores.to_numpy(float)
        if np.ptp(values):
            levels, bandwidth = np.linspace(values.min(), values.max(), 80), values.std(ddof=1) * len(values) ** -0.2
            density = np.exp(-0.5 * ((levels[:, None] - values) / bandwidth) ** 2).sum(axis=1)
            half = 0.42 * density / density.max()
            ax.fill(place + np.r_[half, -half[::-1]], np.r_[levels, levels[::-1]], color=style.SKY, lw=0)
        ax.plot([place, place], np.quantile(values, [0.25, 0.75]), color="black", lw=2)
        ax.plot([place], [values.mean()], marker="o", linestyle="", color="black", mfc="white", ms=4)
    style.name_ticks(ax, list(windows["subject"].unique()))
    return ax
