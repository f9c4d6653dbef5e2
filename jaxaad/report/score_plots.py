"""Figures of scores."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxaad.evaluation.metric_names import SI_SDRI, Metric, R
from jaxaad.evaluation.statistics import interval
from jaxaad.report import style
from jaxaad.report.papers.experiments import experiments
from jaxaad.report.style import GREY, LIGHT_GREY, NothingToShow, plain
from jaxaad.results import comparisons
from jaxaad.results.results import Results
from jaxaad.results.systems import NULL_COLUMNS, System, accuracy_metric, main_metric

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CONTROL: dict[str, Any] = {"color": GREY, "linestyle": "", "mfc": "none", "ms": 4, "mew": 0.7}


def accuracy_by_window(results: Results, ax: Axes | None = None) -> Axes:
    """Draw each model's mean accuracy against the length of the decision window.

    The bars are standard errors over subjects. The grey area is what one subject can reach by chance.

    Args:
        results: A run, or a comparison of runs.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxaad
        >>> corpus = jaxaad.simulate(subjects=1, trials=5, duration_s=6, snr_db=0)
        >>> results = jaxaad.cross_validate(corpus, progress=False)
        >>> jaxaad.report.accuracy_by_window(results).get_xlabel()
        'Decision window (s)'
    """
    systems = style.having(
        results, "accuracies", lambda system: len(system.windows) and system.windows["accuracy"].notna().all()
    )
    ax = style.axes(ax, "Decision window (s)", "Accuracy (%)")
    bound = 100 * results.windows.groupby("window_s")["chance_95"].mean()
    edges = np.r_[bound.index[0] / 1.15, bound.index, bound.index[-1] * 1.15]
    lowest = bound.min()
    for system in systems:
        by_length, look = system.windows.groupby("window_s"), style.look(results, system)
        mean, error = 100 * by_length["accuracy"].mean(), 100 * by_length["accuracy"].sem().fillna(0)
        style.error_bars(ax, mean, error, look["color"])
        ax.plot(mean.index, mean, label=plain(system.label), ms=5, clip_on=False, **look)
        lowest = min(lowest, (mean - error).min())
        if system.windows.get("accuracy_null", pd.Series()).notna().any():
            null = 100 * by_length["accuracy_null"].mean()
            ax.plot(null.index, null, **style.look(results, system, linestyle=":", mfc="white", ms=4, lw=0.8))
            lowest = min(lowest, null.min())
    if "accuracy_null" in results.windows:
        ax.plot([], [], marker="o", linestyle=":", color=GREY, mfc="white", ms=4, lw=0.8, label="EEG decoupled")
    floor = max(lowest - 8, 0)
    chance = np.r_[edges[0], edges, edges[-1]], np.r_[floor, np.pad(bound, 1, "edge"), floor]
    ax.fill(*chance, color=LIGHT_GREY, lw=0, label="Chance for one subject (95 %)")
    ax.set(xscale="log", xlim=(edges[0], edges[-1]), ylim=(floor, 100))
    ax.set_xticks(bound.index, [f"{seconds:g}" for seconds in bound.index])
    ax.minorticks_off()
    return style.legend(ax)


def paired_subjects(results: Results, ax: Axes | None = None, *, metric: str | None = None) -> Axes:
    """Draw each subject's score under each model, beside the mean and its 95 % bootstrap interval.

    Args:
        results: A run, or a comparison of runs.
        metric: `"r_attended"`, `"si_sdri_db"`, `"accuracy"` at the usual window length, or an accuracy at another
            length, such as `"accuracy_10s"`. By default, the score that ranks the models.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxaad
        >>> corpus = jaxaad.simulate(subjects=1, trials=5, duration_s=6, snr_db=0)
        >>> results = jaxaad.cross_validate(corpus, progress=False)
        >>> jaxaad.report.paired_subjects(results, metric="r_attended").get_ylabel()
        'Attended r'
    """
    return _paired_subjects(results, _metric(results, metric), ax)


def _paired_subjects(results: Results, metric: Metric, ax: Axes | None) -> Axes:
    systems = style.having(results, metric.words, lambda system: len(system.scores(metric)))
    ax = style.axes(ax, y=style.axis_label(metric))
    scores = [style.in_units(metric, system.scores(metric)) for system in systems]
    faint = float(np.clip(4 / max(map(len, scores)), 0.12, 0.5))
    controls = [(NULL_COLUMNS[metric.column], "o", "EEG decoupled")]
    controls += [("si_sdri_swapped_db", "x", "Swapped EEG"), ("si_sdri_shifted_db", "+", "Shifted EEG")] * (
        metric == SI_SDRI
    )
    for n, (system, subject_scores) in enumerate(zip(systems, scores, strict=True)):
        if n and system.means["fingerprint"] == systems[n - 1].means["fingerprint"]:
            pairs = pd.concat([scores[n - 1], subject_scores], axis=1).dropna().to_numpy().T
            ax.plot([n - 1, n], pairs, color=GREY, alpha=faint, lw=0.6, zorder=1)
        _points(ax, n, subject_scores, style.look(results, system, linestyle=""))
        for place, (column, marker, _) in enumerate(controls):
            control = style.in_units(metric, system.scores(metric, column))
            ax.plot(np.full(len(control), n - 0.12 * (place + 1)), control, marker=marker, **_CONTROL)
    for column, marker, label in controls:
        if any(len(system.scores(metric, column)) for system in systems):
            ax.plot([], [], marker=marker, label=label, **_CONTROL)
            style.legend(ax)
    if metric.window_s is None:
        ax.axhline(0, color=GREY, lw=0.5)
    else:
        ax.set(ylim=(ax.get_ylim()[0], min(ax.get_ylim()[1], 101)))
    style.name_ticks(ax, [system.label for system in systems])
    return ax


def accuracy_against_r(results: Results, ax: Axes | None = None, *, difference: bool = False) -> Axes:
    """Draw each subject's accuracy against their correlation, with a fitted line, as Liang et al. do.

    Args:
        results: A run, or a comparison of runs.
        difference: Use the attended r less the unattended r, in place of the attended r.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxaad
        >>> corpus = jaxaad.simulate(subjects=3, trials=5, duration_s=6, snr_db=-15)
        >>> results = jaxaad.cross_validate(corpus, settings={"windows_s": 1}, progress=False)
        >>> jaxaad.report.accuracy_against_r(results).get_xlabel()
        'Attended r'
    """
    systems = style.having(
        results, "decoded envelopes", lambda s: s.means["measure"] == "envelope" and s.windows["accuracy"].notna().any()
    )
    metric = _metric(results, "accuracy")
    trend = comparisons.accuracy_trend(systems, metric, difference=difference)
    if np.isnan(trend.r_squared):
        raise NothingToShow("A line needs three scores that differ. Add subjects or models.")
    ax = style.axes(ax, "Attended r minus unattended r" if difference else "Attended r", style.axis_label(metric))
    for system in systems:
        line = comparisons.accuracy_trend([system], metric, difference=difference)
        label = plain(system.label) + (f", R² = {line.r_squared:.2f}" if np.isfinite(line.r_squared) else "")
        ax.plot(line.x, 100 * line.accuracy, label=label, ms=4, alpha=0.8, **style.look(results, system, linestyle=""))
    ends = np.array([trend.x.min(), trend.x.max()])
    ax.plot(ends, 100 * (trend.intercept + trend.slope * ends), color="black", label=f"All, R² = {trend.r_squared:.2f}")
    return style.legend(ax)


def seen_and_unseen(results: Results, ax: Axes | None = None) -> Axes:
    """Draw the scores of subjects whom a model was trained on, beside those of new subjects.

    Args:
        results: A run, or a comparison of runs.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxaad
        >>> corpus = jaxaad.simulate(subjects=3, trials=5, duration_s=6, snr_db=0)
        >>> results = jaxaad.cross_validate(corpus, progress=False)
        >>> new = jaxaad.cross_validate(corpus, split="subject", progress=False)
        >>> jaxaad.report.seen_and_unseen(jaxaad.compare({"seen": results, "new": new})).get_ylabel()
        'Accuracy at 5 s (%)'
    """
    metric = _metric(results, None)
    groups = [
        (system, f"{system.label}, {kind}", kind, scores)
        for system in results._systems
        for kind, scores in zip(("seen", "unseen"), comparisons.seen_and_unseen(system, metric), strict=True)
        if len(scores)
    ]
    if len({kind for _, _, kind, _ in groups}) < 2:
        raise NothingToShow("All subjects are seen, or all unseen. Compare a run with one that holds subjects out.")
    ax = style.axes(ax, y=style.axis_label(metric))
    for n, (system, _, kind, scores) in enumerate(groups):
        hollow = {"mfc": "white"} if kind == "unseen" else {}
        _points(ax, n, style.in_units(metric, scores), style.look(results, system, linestyle="", **hollow))
    style.name_ticks(ax, [label for _, label, _, _ in groups])
    return ax


def under_noise(results: Results, ax: Axes | None = None) -> Axes:
    """Draw the scores with white noise added to the test EEG, as in figure 4 of DECAF's paper.

    The run needs the setting `noise_snr_db`.

    Args:
        results: A run, or a comparison of runs.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxaad
        >>> corpus = jaxaad.simulate(subjects=1, trials=5, duration_s=6, snr_db=0)
        >>> results = jaxaad.cross_validate(corpus, settings={"noise_snr_db": [-10, 10]}, progress=False)
        >>> jaxaad.report.under_noise(results).get_xticks().tolist()
        [-10.0, 10.0]
    """
    systems = style.having(results, "scores under noise", lambda system: len(system.rows(results.noise)))
    metric = R if {system.means["measure"] for system in systems} == {"envelope"} else _metric(results, None)
    metric = SI_SDRI if "si_sdri_db" in results.noise else metric
    if metric.name not in results.noise:
        raise NothingToShow(f"Under noise these results have no {metric.words}. Add a shorter window to windows_s.")
    ax = style.axes(ax, "EEG power over added noise (dB)", style.axis_label(metric))
    for system in systems:
        _mean_line(ax, system.rows(results.noise).groupby("snr_db")[metric.name], metric, results, system)
    levels = results.noise["snr_db"].unique()
    ax.set_xticks(levels, [f"{snr_db:g}" for snr_db in levels])
    return style.legend(ax)


def by_condition(results: Results, condition: str, ax: Axes | None = None) -> Axes:
    """Draw the mean scores over subjects, with standard errors, for each value of a condition.

    Args:
        results: A run, or a comparison of runs.
        condition: The name of a condition, as in `results.conditions`.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import numpy as np, jaxaad
        >>> eeg, speech = np.random.default_rng(0).standard_normal((2, 4, 384, 1))
        >>> rooms = {"room": ["dry", "wet", "dry", "wet"]}
        >>> corpus = jaxaad.Corpus.from_arrays(list(eeg), list(speech), rate=64, conditions=rooms)
        >>> results = jaxaad.cross_validate(corpus, progress=False)
        >>> jaxaad.report.by_condition(results, "room").get_xlabel()
        'room'
    """
    table, metric = results.conditions[results.conditions["condition"] == condition], _metric(results, None)
    systems = style.having(results, f"condition {condition!r}", lambda s: metric.name in table and len(s.rows(table)))
    ax = style.axes(ax, plain(condition), style.axis_label(metric))
    values = sorted(table["value"].unique(), key=lambda text: (np.nan_to_num(pd.to_numeric(text, "coerce")), text))
    for n, system in enumerate(systems):
        rows = system.rows(table)
        places = rows["value"].map(values.index) + 0.5 * ((n + 0.5) / len(systems) - 0.5)
        _mean_line(ax, rows.groupby(places)[metric.name], metric, results, system, linestyle="")
    style.name_ticks(ax, values)
    return style.legend(ax)


def paper_figures(results: Results, ax: Axes | None = None) -> Axes:
    """Draw the first score that a paper prints for each model, beside this run's.

    The run needs a paper's config; `jaxaad configs` lists them.

    Args:
        results: A run, or a comparison of runs.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxaad
        >>> corpus = jaxaad.simulate(subjects=1, trials=5, duration_s=6, snr_db=0)
        >>> results = jaxaad.cross_validate(corpus, "ridge", config="decaf-benchmark", progress=False)
        >>> jaxaad.report.paper_figures(results).get_ylabel()
        'r_attended at 3 s'
    """
    found = experiments(results)
    if len(found) != 1 or not found[0].paper["figures"]:
        raise NothingToShow("This figure needs the run of one config with a paper's numbers. See `jaxaad configs`.")
    [experiment] = found
    score = next(iter(experiment.paper["figures"][0]["values"]))
    table = experiment.table[experiment.table["score"] == score].dropna(subset="paper")
    ax = style.axes(ax, y=plain(score + f" at {experiment.window_s or 0:g} s" * bool(experiment.window_s)))
    label = "The paper's, on its data"
    ax.plot(range(len(table)), table["paper"], marker="D", linestyle="", color=GREY, mfc="white", label=label)
    ours = "This run" + " (simulated)" * results.summary["simulated"]
    ax.plot(range(len(table)), table["run"], marker="o", linestyle="", color=style.BLUE, label=ours)
    style.name_ticks(ax, [f"{r.name}{f' ({r.loss})' * experiment.compares_losses}" for r in table.itertuples()])
    return style.legend(ax)


def _metric(results: Results, name: str | None) -> Metric:
    if name is None:
        return main_metric(results._systems)
    lengths = [Metric("accuracy", window_s) for window_s in results.windows["window_s"].unique()]
    known = {candidate.name: candidate for candidate in [R, SI_SDRI, *lengths]} | {
        "accuracy": accuracy_metric(results._systems)
    }
    if (metric := known.get(name)) is None:
        raise NothingToShow(
            f"These results have no metric {name!r}. Choose from: {', '.join(filter(known.get, known))}."
        )
    return metric


def _points(ax: Axes, place: int, scores: pd.Series, look: dict[str, Any]) -> None:
    ax.plot(np.full(len(scores), place), scores, ms=5 if len(scores) < 30 else 3, alpha=0.8, **look)
    if len(scores) > 1:
        ax.plot([place + 0.14] * 2, interval(scores.to_numpy()), color="black", lw=1.2)
        ax.plot(place + 0.14, scores.mean(), marker="_", color="black", ms=9, mew=2)


def _mean_line(ax: Axes, groups: Any, metric: Metric, results: Results, system: System, **changes: str) -> None:
    mean, error = (style.in_units(metric, values) for values in (groups.mean(), groups.sem().fillna(0)))
    if mean.notna().any():
        look = style.look(results, system, **changes)
        style.error_bars(ax, mean, error, look["color"])
        ax.plot(mean.index, mean, label=plain(system.label), ms=5, **look)
