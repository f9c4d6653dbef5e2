"""One model under one loss, over all folds: tested, and put into tables."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxaad._progress import progress_bar
from jaxaad.data.model_inputs import signals_of
from jaxaad.data.spans import Span
from jaxaad.evaluation import controls, figure_data, switch_delays
from jaxaad.evaluation.envelope_scores import Row
from jaxaad.evaluation.held_out import Evaluation, Evaluator
from jaxaad.evaluation.statistics import MOST_ROTATIONS
from jaxaad.experiments import challenge
from jaxaad.experiments.plan import Plan
from jaxaad.models.contract import Fit
from jaxaad.models.matching import Outputs
from jaxaad.models.registry import description
from jaxaad.models.subject_accuracy import subject_accuracies, without_subject_accuracies
from jaxaad.results.results import TABLES, FigureData
from jaxaad.results.systems import NULL_COLUMNS
from jaxaad.splits.folds import Fold


@dataclass(frozen=True)
class ModelResults:
    model: str
    loss: str
    fits: list[Fit]
    outputs: dict[Span, Outputs]
    tables: dict[str, pd.DataFrame]
    figure_data: FigureData
    means: dict[str, Any]


def evaluate(
    plan: Plan,
    name: str,
    loss: str,
    evaluator: Evaluator,
    null: Evaluator | None = None,
    *,
    began: float,
    progress: bool,
    first_stage: dict[Fold, Fit] | None = None,
) -> ModelResults:
    """`first_stage` has the pooled fits that the evaluator's were fine-tuned from."""
    run, model = plan.config.run, evaluator.model

    def test(evaluator: Evaluator, label: str, **keywords: Any) -> Evaluation:
        with progress_bar(f"{name} ({loss}), {label}", shown=progress, only_if_slow=True) as report:
            return evaluator.score(report=report, shared=plan.shared, **keywords)

    evaluation = test(evaluator, "testing")
    tables = {"subjects": _subjects(evaluator, evaluation), "windows": evaluation.scores.windows()}
    if null:
        tables = _beside_null(tables, null, test(null, "testing the null", brief=True))
    noise = []
    for snr_db in run.noise_snr_db:
        noisy_eeg = partial(controls.noisy, plan.preprocessed, snr_db=snr_db, seed=run.seed)
        with_noise = test(evaluator, f"noise at {snr_db:g} dB", eeg_of=noisy_eeg, brief=True)
        groups = with_noise.by_subject(plan.preprocessed).items()
        noise += [{"snr_db": snr_db, "subject": subject} | with_noise.overall(spans) for subject, spans in groups]

    measure = model.needs(signals_of(plan.preprocessed)).measure
    names = figure_data.channel_names(evaluator) if measure == "channels" else None
    tables |= {
        "conditions": pd.DataFrame(_conditions(plan, evaluation)),
        "components": evaluation.scores.components(names) if measure != "envelope" else pd.DataFrame(),
        "noise": pd.DataFrame(noise).dropna(axis=1, how="all"),
        "spectra": figure_data.spectra(evaluator, evaluation) if measure == "envelope" else pd.DataFrame(),
        "fits": _by_fold(evaluator.fits, lambda fit: [without_subject_accuracies(fit.details)]),
        "curves": _by_fold((first_stage or {}) | evaluator.fits, lambda fit: fit.curve),
    }
    figure_arrays = figure_data.example(evaluator, evaluation, tables["subjects"]) | figure_data.responses(evaluator)
    figure_arrays |= figure_data.improvements(evaluator, evaluation)
    means = {
        "model": name,
        "loss": loss,
        **_means(plan, evaluator, tables),
        "elapsed_s": round(time.perf_counter() - began, 1),
    }
    for table in tables.values():
        table.insert(0, "loss", loss)
        table.insert(0, "model", name)
    return ModelResults(name, loss, list(evaluator.fits.values()), evaluation.outputs, tables, figure_arrays, means)


def _subjects(evaluator: Evaluator, evaluation: Evaluation) -> pd.DataFrame:
    groups = evaluation.by_subject(evaluator.corpus)
    table = evaluation.scores.subjects()
    if not len(table):
        table = pd.DataFrame({"subject": list(groups), **dict.fromkeys(TABLES["subjects"][3:], np.nan)})
    if evaluation.extraction:
        table = table.join(pd.DataFrame([evaluation.extraction.means(spans) for spans in groups.values()]))
    if evaluation.switches:
        table = table.join(pd.DataFrame(map(evaluation.switches.of_subject, groups)))
    if identified := subject_accuracies([fit.details for fit in evaluator.fits.values()], evaluator.corpus.subjects):
        table["subject_accuracy"] = table["subject"].map(identified)
    return table


def _beside_null(tables: dict[str, pd.DataFrame], evaluator: Evaluator, null: Evaluation) -> dict[str, pd.DataFrame]:
    others = {"subjects": _subjects(evaluator, null), "windows": null.scores.windows()}
    return {
        name: tables[name].join(other[other.columns.intersection(list(NULL_COLUMNS))].rename(columns=NULL_COLUMNS))
        for name, other in others.items()
    }


def _conditions(plan: Plan, evaluation: Evaluation) -> list[Row]:
    rows = []
    for condition in plan.conditions:
        groups: dict[tuple[str, str], list[Span]] = {}
        for span in sorted(evaluation.outputs):
            trial = plan.preprocessed[span.trial]
            if trial.conditions.get(condition):
                groups.setdefault((trial.conditions[condition], trial.subject), []).append(span)
        rows += [
            {"condition": condition, "value": value, "subject": subject} | evaluation.overall(spans)
            for (value, subject), spans in groups.items()
        ]
    return rows


def _by_fold(fits: dict[Fold, Fit], rows_of: Callable[[Fit], list[Row]]) -> pd.DataFrame:
    rows = []
    for fold, fit in fits.items():
        rows += [{"subject": fold.subject or "", "fold": fold.number, **row} for row in rows_of(fit)]
    return pd.DataFrame(rows)


def _means(plan: Plan, evaluator: Evaluator, tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    subjects, windows, fits = tables["subjects"].set_index("subject"), tables["windows"], evaluator.fits.values()
    needs, main = (
        evaluator.model.needs(signals_of(plan.preprocessed)),
        subjects.get("si_sdri_db", subjects["r_attended"]),
    )
    identified = [fit.details["test_subject_accuracy"] for fit in fits if "test_subject_accuracy" in fit.details]
    seen = {
        name
        for fold in evaluator.fits
        for name in fold.test.subjects(plan.preprocessed) & fold.train.subjects(plan.preprocessed)
    }
    switch_columns = [name for name in switch_delays.COLUMNS if name in subjects]
    by_length = windows.groupby("window_s")["accuracy"] if len(windows) else []
    return {
        "description": description(evaluator.model),
        "oracle": needs.oracle,
        "measure": needs.measure,
        "most_rotations": MOST_ROTATIONS,
        # A script keeps its weights, so their number is unknown.
        "parameters": sum(map(np.size, jax.tree.leaves(next(iter(fits)).variables.get("params", {})))) or None,
        **({"score_window_s": window_s} if (window_s := plan.config.run.score_window_s) else {}),
        **subjects.drop(columns=["p_value", "mesd_s", "subject_accuracy", *switch_columns], errors="ignore")
        .mean(skipna=False)
        .to_dict(),
        # Subjects without a switch have none of these.
        **{name: float(subjects[name].agg(switch_delays.COLUMNS[name])) for name in switch_columns},
        # A subject at chance never follows a switch.
        "median_mesd_s": subjects["mesd_s"].fillna(np.inf).median(),
        "accuracy": {f"{seconds:g}": accuracies.mean(skipna=False) for seconds, accuracies in by_length},
        **({"subject_accuracy": np.mean(identified)} if identified else {}),
        "unseen_subjects": [name for name in subjects.index if name not in seen],
        "unscored_subjects": main.index[main.isna()].tolist(),
        "n_diverged_folds": sum(fit.details.get("diverged", False) for fit in fits),
        **challenge.scores(plan, tables["subjects"]),
    }
