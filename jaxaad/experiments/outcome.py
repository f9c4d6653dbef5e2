"""One model under one loss, over all folds: tested, and put into tables."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxaad._progress import progress_bar
from jaxaad.data.spans import Span
from jaxaad.experiments import challenge, controls, exhibits
from jaxaad.experiments.plan import Plan
from jaxaad.experiments.scoring import Row
from jaxaad.experiments.testing import Tested, Tester
from jaxaad.models.contract import Fit, Signals
from jaxaad.models.matching import Outputs
from jaxaad.models.registry import description
from jaxaad.results.results import TABLES, Exhibits
from jaxaad.results.systems import NULL_COLUMNS


@dataclass(frozen=True)
class Outcome:
    model: str
    loss: str
    fits: list[Fit]
    outputs: dict[Span, Outputs]
    tables: dict[str, pd.DataFrame]
    exhibits: Exhibits
    means: dict[str, Any]


def evaluate(
    plan: Plan, name: str, loss: str, tester: Tester, null: Tester | None = None, *, began: float, progress: bool
) -> Outcome:
    run, model = plan.config.run, tester.model

    def test(tester: Tester, label: str, **keywords: Any) -> Tested:
        with progress_bar(f"{name} ({loss}), {label}", shown=progress, only_if_slow=True) as report:
            return tester.score(report=report, **keywords)

    tested = test(tester, "testing")
    tables = {"subjects": _subjects(tester, tested), "windows": tested.scores.windows()}
    if null:
        tables = _beside_null(tables, null, test(null, "testing the null", brief=True))
    noise = []
    for snr_db in run.noise_snr_db:
        spoil = partial(controls.noisy, plan.prepared, snr_db=snr_db, seed=run.seed)
        spoilt = test(tester, f"noise at {snr_db:g} dB", spoil=spoil, brief=True)
        groups = spoilt.by_subject(plan.prepared).items()
        noise += [{"snr_db": snr_db, "subject": subject} | spoilt.overall(spans) for subject, spans in groups]

    measure = model.needs(Signals.of(plan.prepared)).measure
    names = exhibits.channel_names(tester) if measure == "channels" else None
    tables |= {
        "conditions": pd.DataFrame(_conditions(plan, tested)),
        "components": tested.scores.components(names) if measure != "envelope" else pd.DataFrame(),
        "noise": pd.DataFrame(noise).dropna(axis=1, how="all"),
        "spectra": exhibits.spectra(tester, tested) if measure == "envelope" else pd.DataFrame(),
        "fits": _by_fold(tester, lambda fit: [fit.details]),
        "curves": _by_fold(tester, lambda fit: fit.curve),
    }
    shown = exhibits.example(tester, tested, tables["subjects"]) | exhibits.responses(tester)
    means = {
        "model": name,
        "loss": loss,
        **_means(plan, tester, tables),
        "elapsed_s": round(time.perf_counter() - began, 1),
    }
    for table in tables.values():
        table.insert(0, "loss", loss)
        table.insert(0, "model", name)
    return Outcome(name, loss, list(tester.fits.values()), tested.outputs, tables, shown, means)


def _subjects(tester: Tester, tested: Tested) -> pd.DataFrame:
    groups = tested.by_subject(tester.corpus)
    table = tested.scores.subjects(list(tester.fits))
    if not len(table):
        table = pd.DataFrame({"subject": list(groups), **dict.fromkeys(TABLES["subjects"][3:], np.nan)})
    if tested.listening:
        table = table.join(pd.DataFrame([tested.listening.means(spans) for spans in groups.values()]))
    return table


def _beside_null(tables: dict[str, pd.DataFrame], tester: Tester, null: Tested) -> dict[str, pd.DataFrame]:
    others = {"subjects": _subjects(tester, null), "windows": null.scores.windows()}
    return {
        name: tables[name].join(other[other.columns.intersection(list(NULL_COLUMNS))].rename(columns=NULL_COLUMNS))
        for name, other in others.items()
    }


def _conditions(plan: Plan, tested: Tested) -> list[Row]:
    rows = []
    for condition in plan.conditions:
        groups: dict[tuple[str, str], list[Span]] = {}
        for span in sorted(tested.outputs):
            trial = plan.prepared[span.trial]
            if trial.conditions.get(condition):
                groups.setdefault((trial.conditions[condition], trial.subject), []).append(span)
        rows += [
            {"condition": condition, "value": value, "subject": subject} | tested.overall(spans)
            for (value, subject), spans in groups.items()
        ]
    return rows


def _by_fold(tester: Tester, rows_of: Callable[[Fit], list[Row]]) -> pd.DataFrame:
    each = tester.fits.items()
    return pd.DataFrame(
        [{"subject": f.subject or "", "fold": f.number, **row} for f, fit in each for row in rows_of(fit)]
    )


def _means(plan: Plan, tester: Tester, tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    subjects, windows, fits = tables["subjects"].set_index("subject"), tables["windows"], tester.fits.values()
    needs, main = tester.model.needs(Signals.of(plan.prepared)), subjects.get("si_sdri_db", subjects["r_attended"])
    identified = [fit.details["test_subject_accuracy"] for fit in fits if "test_subject_accuracy" in fit.details]
    seen = {
        name for fold in tester.fits for name in fold.test.subjects(plan.prepared) & fold.train.subjects(plan.prepared)
    }
    by_length = windows.groupby("window_s")["accuracy"] if len(windows) else []
    return {
        "description": description(tester.model),
        "oracle": needs.oracle,
        "measure": needs.measure,
        **subjects.drop(columns=["p_value", "mesd_s"]).mean(skipna=False).to_dict(),
        # A subject at chance never follows a switch.
        "median_mesd_s": subjects["mesd_s"].fillna(np.inf).median(),
        "accuracy": {f"{window_s:g}": own.mean(skipna=False) for window_s, own in by_length},
        **({"subject_accuracy": np.mean(identified)} if identified else {}),
        "unseen_subjects": [name for name in subjects.index if name not in seen],
        "unscored_subjects": main.index[main.isna()].tolist(),
        "n_diverged_folds": sum(fit.details.get("diverged", False) for fit in fits),
        **challenge.scores(plan, tables["subjects"]),
    }
