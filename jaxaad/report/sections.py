"""What the report holds, in its order. A figure that the results cannot give is left out."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from jaxaad.evaluation.metric_names import SI_SDRI, R
from jaxaad.report import score_plots, signal_plots, tables, training_plots
from jaxaad.report.papers.sections import paper_sections
from jaxaad.report.parts import Plot, Section
from jaxaad.results import verdicts, wording
from jaxaad.results.results import Results
from jaxaad.results.systems import by_job, main_metric

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HALF, _STRIP = (4.4, 3.2), (7.5, 1.9)
_AUDIO = {"mixture": "The mixture", "output": "The output", "target": "The target", "swapped": "With swapped EEG"}
_MESD = "MESD is the minimal expected switch duration: the time that a hearing aid would need to follow a switch."


def sections(results: Results) -> list[Section]:
    systems, of = results._systems, partial(_bound, results)
    main, paired = (
        main_metric(systems),
        "A point is a subject. The bar is the mean and, from six subjects on, its 95 % bootstrap interval.",
    )
    naive = any(map(wording.has_format_1_statistics, results.summary["means"]))
    assumption = "if windows are independent" if naive else "allowing for repeated stimuli and for dependent folds"
    scores = [
        Plot(
            "accuracy_by_window",
            of(score_plots.accuracy_by_window),
            "Means over subjects, with standard errors. One subject who only guesses scores within the grey area "
            f"95 times in 100, {assumption}. A mean of many subjects varies less.",
        ),
        Plot("paired_subjects", of(score_plots.paired_subjects), paired),
    ]
    if main == SI_SDRI:
        decoders = Plot("paired_subjects_accuracy", of(score_plots.paired_subjects, metric="accuracy"), paired)
        scores = [*scores[::-1], decoders] if len(by_job(systems)) > 1 else scores[1:]
    elif main != R and {system.means["measure"] for system in systems} == {"envelope"}:
        scores.append(Plot("paired_subjects_r", of(score_plots.paired_subjects, metric=R.name), paired))
    conditions = [
        Plot(f"condition_{name}", of(score_plots.by_condition, name), "Means over subjects, with standard errors.")
        for name in results.conditions["condition"].unique()
    ]
    signals = [
        Plot(
            "reconstruction",
            of(signal_plots.reconstruction),
            "The start of the first held-out stretch of the subject with the median score.",
        ),
        Plot(
            "spectra",
            of(signal_plots.spectra),
            "The spectrum of each signal, scaled to a variance of one and averaged over the held-out data.",
        ),
    ]
    analyses = [
        Plot("accuracy_against_r", of(score_plots.accuracy_against_r), "A point is a subject."),
        Plot(
            "accuracy_against_r_difference",
            of(score_plots.accuracy_against_r, difference=True),
            "A point is a subject.",
        ),
        Plot("seen_and_unseen", of(score_plots.seen_and_unseen), "Subjects whom a model was trained on, and new ones."),
        Plot("under_noise", of(score_plots.under_noise), "White noise is added to the test EEG alone."),
    ]
    curves = [
        Plot(f"learning_curves_{system.label}", of(training_plots.learning_curves, model=system.label), size=_HALF)
        for system in systems
    ]
    fold_caption = "White stretches are not used in that fold, for example because they share audio with its test data."
    folds = [
        Plot(f"folds_{label}".rstrip("_"), _bound(run, training_plots.folds), f"{label}: " * bool(label) + fold_caption)
        for label, run in results._runs.items()
    ]
    tests = (
        "Models are compared subject by subject, and the better one is named first. The p-values are two-sided, "
        "with Holm's correction for the number of pairs that are tested on that score."
    )
    has_mesd = any(system.means.get("median_mesd_s") is not None for system in systems)
    score_notes = (*wording.notes(results.summary), *[_MESD] * has_mesd)
    many = sum("responses" in shown for shown in results._figure_data.values()) > 4
    return [
        *paper_sections(results),
        Section("Scores", scores, score_notes, tables.score_table(results)),
        *_audio_examples(results),
        Section(
            "Models against each other", [], (tests,), tables.test_table(results), folded=len(results.comparisons) > 12
        ),
        Section("By condition", conditions),
        Section("Reconstructions", signals),
        Section(
            "How the EEG follows the speech", _responses(results), ("Means over subjects and folds.",), folded=many
        ),
        Section("Further analyses", analyses),
        Section("Learning curves", curves, ("A line is a fold.",)),
        Section("Folds", folds),
        Section("Every subject", [], (), tables.subject_table(results), folded=True),
    ]


def _bound(results: Results, plot: Callable[..., Axes], *arguments: str, **keywords: object) -> Callable[..., Axes]:
    return partial(plot, results, *arguments, **keywords)


def _responses(results: Results) -> list[Plot]:
    return [
        Plot(f"{name}_{system.label}", _bound(results, plot, model=system.label, **keywords), size=_HALF)
        for system in results._systems
        for name, plot, keywords in [
            ("response", signal_plots.response, {}),
            ("scalp_map", signal_plots.scalp_map, {}),
            ("channel_scores", signal_plots.scalp_map, {"r": True}),
        ]
    ]


def _audio_examples(results: Results) -> list[Section]:
    found: list[Section] = []
    for system in results._systems:
        shown = results._figure_data[system.key]
        if "output" in shown and len(system.scores(SI_SDRI)):
            # One gain for all, so that their levels can be compared by ear.
            gain = 0.9 / max(np.abs(np.nan_to_num(shown[name])).max() for name in _AUDIO)
            plots = [
                Plot(
                    f"{name}_{system.label}",
                    _bound(results, signal_plots.spectrogram, model=system.label, signal=name),
                    caption,
                    _STRIP,
                    (gain * np.nan_to_num(shown[name]), int(shown["audio_rate"])),
                )
                for name, caption in _AUDIO.items()
            ]
            place = (
                f"The example is from the subject with the median score: {shown['subject']}, trial {shown['trial']}."
            )
            found.append(
                Section(f"Listen to {system.label}", plots, (*verdicts.steering(system), place), folded=bool(found))
            )
    return found
