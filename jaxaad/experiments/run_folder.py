"""The files of a run. They are written as each model finishes, so that an interruption keeps what was done."""

from pathlib import Path

import numpy as np
import pandas as pd

from jaxaad._files import atomic, require_unused, write_json, write_text
from jaxaad.experiments import challenge
from jaxaad.experiments.plan import Plan
from jaxaad.experiments.results import FORMAT_VERSION, Outcome, Results
from jaxaad.training.checkpoints import save_tree


def begin(folder: Path, plan: Plan) -> None:
    require_unused(folder, folder=True)
    write_text(folder / "config.toml", plan.config.to_toml(plan.source))
    _write_table(folder / "folds.csv", _fold_table(plan))


def add(folder: Path, plan: Plan, outcome: Outcome, results: Results) -> None:
    name = f"{outcome.model}.{outcome.loss}"
    spans = sorted(outcome.outputs)
    with atomic(folder / "predictions" / f"{name}.npz") as draft:
        np.savez(
            draft,
            allow_pickle=False,
            format_version=FORMAT_VERSION,
            rate=plan.config.run.preprocess.rate,
            subject=[plan.prepared[span.trial].subject for span in spans],
            trial=[plan.prepared[span.trial].trial for span in spans],
            start=[span.start for span in spans],
            length=[span.length for span in spans],
            **{
                key: np.concatenate([outcome.outputs[span][key] for span in spans]) for key in outcome.outputs[spans[0]]
            },
        )
    if challenge.applies_to(plan):
        challenge.write_submission(folder / "submissions" / f"{name}.zip", plan, outcome.outputs)
    with atomic(folder / "checkpoints" / name) as draft:
        save_tree(draft, [fit.variables for fit in outcome.fits])
    for table in ("subjects", "windows", "fits", "curves"):
        _write_table(folder / f"{table}.csv", getattr(results, table))
    write_json(folder / "summary.json", results.summary)


def _write_table(path: Path, table: pd.DataFrame) -> None:
    write_text(path, table.to_csv(index=False, lineterminator="\n"))


def _fold_table(plan: Plan) -> pd.DataFrame:
    rate = plan.config.run.preprocess.rate
    rows = []
    for fold in plan.folds:
        roles = [("test", "", fold.test), ("train", "", fold.train)]
        roles += [("validation", str(n), holdout.validation) for n, holdout in enumerate(fold.inner, start=1)]
        for role, inner, spans in roles:
            for index, start, stop in spans:
                trial = plan.prepared[index]
                rows.append((fold.number, role, inner, trial.subject, trial.trial, start / rate, stop / rate))
    return pd.DataFrame(rows, columns=["fold", "role", "inner_fold", "subject", "trial", "start_s", "stop_s"])
