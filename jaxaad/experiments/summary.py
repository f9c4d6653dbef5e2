"""A run's results, as they grow by one model at a time."""

import dataclasses
import json
import platform
import tomllib
from functools import cache
from importlib.metadata import version
from typing import Any

import jax
import pandas as pd

from jaxaad._version import __version__
from jaxaad.evaluation.envelope_scores import task_of
from jaxaad.experiments.model_results import ModelResults
from jaxaad.experiments.plan import Plan
from jaxaad.results.results import FORMAT_VERSION, TABLES, Results, joined
from jaxaad.splits import audit
from jaxaad.splits.unseen_subjects import unseen_subjects


def extended(earlier: Results | None, plan: Plan, model_results: ModelResults) -> Results:
    tables = {
        name: joined([*([getattr(earlier, name)] if earlier else []), table], name)
        for name, table in model_results.tables.items()
    }
    tables["folds"] = earlier.folds if earlier else _fold_table(plan)
    means = [*(earlier.summary["means"] if earlier else []), model_results.means]
    figure_data = (earlier._figure_data if earlier else {}) | {
        (model_results.model, model_results.loss): model_results.figure_data
    }
    return Results(_summary(plan, means), tomllib.loads(plan.config.to_toml(plan.source)), tables, figure_data)


@cache
def _library_versions() -> dict[str, str]:
    return {name: version(name) for name in ("jax", "flax", "optax", "numpy", "scipy")}


def _summary(plan: Plan, means: list[dict[str, Any]]) -> dict[str, Any]:
    run, corpus = plan.config.run, plan.source
    summary = {
        "format_version": FORMAT_VERSION,
        "complete": len(means) == len(plan.config.systems),
        "versions": {"jaxaad": __version__, "python": platform.python_version(), **_library_versions()},
        "platform": jax.default_backend(),
        "simulated": corpus.simulated,
        "aligned": run.preprocess.align,
        "task": task_of(corpus),
        "data": {
            "fingerprint": plan.fingerprint,
            "n_subjects": len(corpus.subjects),
            "n_trials": len(corpus),
            "n_channels": corpus.n_channels,
            "duration_s": corpus.duration_s,
            "n_talkers": max(trial.n_talkers for trial in corpus),
            "envelopes_from_audio": any(trial.talkers is None for trial in corpus),
        },
        "split": {"kind": run.split.kind, "n_folds": len({fold.number for fold in plan.folds}), "pooled": run.pooled}
        | ({"fine_tune": True} if run.fine_tune else {})
        | ({"unseen_subjects": unseen_subjects(corpus, run.split.unseen_from)} if run.split.unseen_from else {}),
        **({"init": plan.init.summary} if plan.init else {}),
        "means": means,
        "paper": run.paper and run.paper.model_dump(mode="json"),
        "differences": plan.shortfalls,
        "notes": plan.notes,
        "audited": audit.KINDS,
        "leaks": [dataclasses.asdict(leak) for leak in plan.leaks],
    }
    # JSON has no NaN, which is what a diverged model scores.
    return json.loads(json.dumps(summary), parse_constant=lambda _: None)


def _fold_table(plan: Plan) -> pd.DataFrame:
    rate = plan.config.run.preprocess.rate
    rows = []
    for fold in plan.folds:
        roles = [("test", float("nan"), fold.test), ("train", float("nan"), fold.train)]
        roles += [("validation", n, holdout.validation) for n, holdout in enumerate(fold.inner, start=1)]
        for role, inner, spans in roles:
            for index, start, stop in spans:
                trial = plan.preprocessed[index]
                rows.append((fold.number, role, inner, trial.subject, trial.trial, start / rate, stop / rate))
    return pd.DataFrame(rows, columns=TABLES["folds"])
