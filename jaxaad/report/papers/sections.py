"""The report's sections on the papers whose configs were run."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from jaxaad.evaluation.metric_names import SI_SDRI
from jaxaad.report import score_plots, signal_plots
from jaxaad.report.papers import plots, tables
from jaxaad.report.papers.experiments import Experiment, experiments
from jaxaad.report.parts import Plot, Section
from jaxaad.results.combining import combined
from jaxaad.results.results import Results
from jaxaad.results.wording import heading, listed

_PANEL = (4.95, 3.4)
_TRENDS = {"trend": "r_attended", "trend_of_difference": "r_difference"}
_BARS = "Means over the tested subjects, with standard errors."


def paper_sections(results: Results) -> list[Section]:
    """Experiments that compare losses share one table, with a column for each."""
    groups: dict[object, list[Experiment]] = {}
    for experiment in experiments(results):
        joins = experiment.compares_losses and experiment.window_s
        groups.setdefault(experiment.paper["citation"] if joins else experiment, []).append(experiment)
    return [section for group in groups.values() for section in _sections(group, len(groups) > 1)]


def _sections(group: list[Experiment], labelled: bool) -> list[Section]:
    first, paper = group[0], group[0].paper
    prefix, title = f"{first.label}_" * labelled, f": {first.label}" * labelled
    scores = pd.concat([experiment.table.assign(runs=experiment.label) for experiment in group], ignore_index=True)
    table = None
    if len(scores):
        table = tables.loss_table(group) if first.compares_losses else tables.model_table(first)
    name = paper.get("table") or "Table"
    files = {} if table is None else {prefix + name.lower(): table, f"{prefix}scores": scores}
    figures = []
    for file, kind in paper.get("plots", {}).items():
        for suffix, numbers, drawn in _figures(group, kind, file.replace("_", " ").capitalize()):
            files |= {f"{prefix}{file}{suffix}": numbers} if len(numbers) else {}
            figures += [plot._replace(name=f"{prefix}{file}{suffix}{plot.name}") for plot in drawn]
    if len(group) == 1:
        figures.append(Plot(f"{prefix}paper_figures", partial(score_plots.paper_figures, _joined(first))))
    heading_text = f"Beside the paper{title}" + f", {name[0].lower()}{name[1:]}" * bool(paper.get("table"))
    found = [Section(heading_text, figures, _text(group), table, files=files)]
    if len(tests := tables.test_table(group)):
        note = "Paired by subject and two-sided, with no correction for the number of tests."
        found.append(Section(f"The paper's tests on this run{title}", [], (note,), tests, folded=True))
    return found


def _text(group: list[Experiment]) -> tuple[str, ...]:
    paper, data = group[0].paper, listed(dict.fromkeys(experiment.paper["data"] for experiment in group))
    sentences = [paper["citation"], f"The paper's figures are from its own data ({data}), and not from this run."]
    if levels := paper.get("star_levels"):
        marks = ", ".join(f"{'*' * count} p < {level:g}" for count, level in enumerate(levels, start=1))
        sentences.append(
            f"The run's asterisks are from two-sided paired t-tests against {paper['against']}, over subjects: {marks}."
        )
    sentences += dict.fromkeys(note for experiment in group for note in experiment.paper.get("notes", ()))
    for column, experiment in tables.headed(group).items():
        summary = experiment.runs[0].summary
        own = f"The run beside {column} had {heading(summary)}."
        sentences.append(" ".join([own, *summary.get("differences", [])]))
    return tuple(sentences)


def _figures(group: Sequence[Experiment], kind: str, title: str) -> list[tuple[str, pd.DataFrame, list[Plot]]]:
    """For each file of numbers, the end of its name, and its plots with the ends of theirs."""
    first = group[0]
    if kind in _TRENDS:
        lengths = dict.fromkeys(sorted(experiment.window_s or 0 for experiment in group))
        return [_trend([e for e in group if (e.window_s or 0) == s], _TRENDS[kind], title, s) for s in lengths]
    if kind == "subjects":
        numbers = plots.subject_scores(first)
        plot = Plot("", partial(plots.subjects, numbers), f"{title}. Each subject's mean r.")
    elif kind in ("seen_and_unseen", "means"):
        numbers = plots.mean_scores(first, by_group=kind == "seen_and_unseen")
        groups = " (I) is subjects who were trained on, and (C) new ones." * (kind == "seen_and_unseen")
        plot, numbers = Plot("", partial(plots.bars, numbers), f"{title}. {_BARS}{groups}"), numbers.drop(columns="row")
    elif kind == "violins":
        numbers = plots.window_improvements(first)
        means = numbers.groupby("subject")[SI_SDRI.column].mean().astype(float)
        caption = (
            f"{title}. The windows of each subject under {first.paper['against']}, with their quartiles and mean. "
            f"The subjects' mean is {means.mean():.3f} dB"
        ) + f", with a standard deviation of {means.std():.3f}" * (len(means) > 1)
        plot = Plot("", partial(plots.violins, numbers), f"{caption}.")
    elif kind == "spectra":
        numbers = _joined(first).spectra
        plot = Plot("", partial(signal_plots.spectra, _joined(first)), f"{title}. Spectra, at unit variance.")
    else:
        numbers = _joined(first).noise
        plot = Plot("", partial(score_plots.under_noise, _joined(first)), f"{title}. With white noise in the test EEG.")
    return [("", numbers, [plot])]


def _trend(group: list[Experiment], score: str, title: str, window_s: float) -> tuple[str, pd.DataFrame, list[Plot]]:
    points = plots.trend_points(group, score)
    captions = {
        "run": (tables.RUN, f"{title}. A point is a mean over subjects, and a line is fitted to one model's points."),
        "paper": (tables.PAPER, "The same, drawn from the numbers in the paper's table."),
    }
    drawn = [
        Plot(f"_{source}", partial(plots.trend, points, score, source, f"{name}, {window_s:g} s"), caption, _PANEL)
        for source, (name, caption) in captions.items()
    ]
    return f"_{window_s:g}s", points, drawn


def _joined(experiment: Experiment) -> Results:
    runs = experiment.runs
    return runs[0] if len(runs) == 1 else combined({str(number): run for number, run in enumerate(runs, start=1)})
