"""What a cross-validation found."""

import dataclasses
import html
import json
import platform
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxaad._errors import counted
from jaxaad._version import __version__
from jaxaad.data.spans import Span
from jaxaad.experiments import challenge
from jaxaad.experiments.plan import Plan
from jaxaad.experiments.scoring import task_of
from jaxaad.models.contract import Fit
from jaxaad.training.inference import Outputs

FORMAT_VERSION = 1

_SYSTEM = ["model", "loss"]


@dataclass(frozen=True)
class Outcome:
    """One model under one loss, over all folds."""

    model: str
    loss: str
    oracle: bool
    fits: list[Fit]
    outputs: dict[Span, Outputs]
    subjects: pd.DataFrame
    windows: pd.DataFrame
    seconds: float


class Results:
    """The tables of a run, as in its folder.

    Attributes:
        subjects: A row for each model, loss and subject.
        windows: A row for each of those and each window length.
        fits: What was chosen inside each fold.
        curves: The networks' losses in each epoch.
        summary: The content of `summary.json`.
        leaks: What the audit found. Empty if nothing leaked.
    """

    def __init__(self, plan: Plan, outcomes: list[Outcome]) -> None:
        def joined(table_of: Callable[[Outcome], pd.DataFrame]) -> pd.DataFrame:
            tables = {(outcome.model, outcome.loss): table_of(outcome) for outcome in outcomes}
            return pd.concat(tables, names=_SYSTEM).reset_index(_SYSTEM).reset_index(drop=True)

        def by_fold(outcome: Outcome, rows_of: Callable[[Fit], list[dict[str, Any]]]) -> pd.DataFrame:
            rows = [
                {"subject": fold.subject or "", "fold": fold.number, **row}
                for fold, fit in zip(plan.folds, outcome.fits, strict=True)
                for row in rows_of(fit)
            ]
            return pd.DataFrame(rows, columns=None if rows else ["subject", "fold"], dtype=object)

        self.subjects = joined(lambda outcome: outcome.subjects)
        self.windows = joined(lambda outcome: outcome.windows)
        self.fits = joined(lambda outcome: by_fold(outcome, lambda fit: [fit.details])).convert_dtypes()
        self.curves = joined(lambda outcome: by_fold(outcome, lambda fit: fit.curve)).convert_dtypes()
        self.summary = _summary(plan, outcomes)
        self.leaks: list[dict[str, Any]] = self.summary["leaks"]
        self._data = str(plan.source)

    def table(self) -> pd.DataFrame:
        """Means over subjects: a row for each model and loss, with r and the accuracy at each window length."""
        rows = [
            {name: means[name] for name in [*_SYSTEM, "r_attended", "r_unattended"]}
            | {f"{window_s} s": accuracy for window_s, accuracy in means["accuracy"].items()}
            for means in self.summary["means"]
        ]
        return pd.DataFrame(rows)

    def __repr__(self) -> str:
        return "\n".join([self._heading(), self._formatted().to_string(index=False), *self._notes()])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())
        return f"<p><b>{html.escape(self._heading())}</b></p>{self._formatted().to_html(index=False)}{notes}"

    def _formatted(self) -> pd.DataFrame:
        table = self.table()
        for column in table.columns[len(_SYSTEM) :]:
            pattern = "{:.3f}" if column.startswith("r_") else "{:.1%}"
            table[column] = table[column].astype(float).map(pattern.format)
        return table

    def _heading(self) -> str:
        split = self.summary["split"]
        training = "pooled" if split["pooled"] else "per subject"
        return f"{self._data}; {split['kind']} split, {counted(split['folds'], 'fold')}, {training}"

    def _notes(self) -> list[str]:
        mismatch = "a mismatched stretch of the same held-out speech"
        notes = [
            {
                "attention": "Percentages are attention decoding accuracy by window length.",
                "match-mismatch": f"One talker, so percentages are match-mismatch accuracy against {mismatch}.",
                "mixed": f"Percentages mix attention decoding with, in one-talker trials, {mismatch}.",
            }[self.summary["task"]]
        ]
        if self.summary["simulated"]:
            notes.append("The EEG is simulated.")
        notes += [
            f"ORACLE: {name} is given the true past envelope at test. Its scores are an upper bound, not decoding."
            for name in dict.fromkeys(means["model"] for means in self.summary["means"] if means["oracle"])
        ]
        notes += [
            f"{means['model']}'s classifier identifies the subject in {means['subject_accuracy']:.1%} of test windows."
            for means in self.summary["means"]
            if "subject_accuracy" in means
        ]
        notes += [
            "{model} ({loss}): r = {r_seen:.4f} for seen and {r_unseen:.4f} for unseen subjects, "
            "weighted 2 to 1: {challenge_score:.4f}.".format(**means)
            for means in self.summary["means"]
            if "challenge_score" in means
        ]
        if self.summary["notes"]:
            notes.append(f"{counted(len(self.summary['notes']), 'note')} on repairs to the data: see summary.json.")
        notes += [
            f"DIVERGED: {means['model']} with {means['loss']}, in {counted(means['diverged_folds'], 'fold')}."
            for means in self.summary["means"]
            if means["diverged_folds"]
        ]
        return notes + ([f"LEAK: {leak['message']}" for leak in self.leaks] or ["The leak audit found nothing."])


def _summary(plan: Plan, outcomes: list[Outcome]) -> dict[str, Any]:
    run, corpus = plan.config.run, plan.source
    libraries = {name: version(name) for name in ("jax", "flax", "optax", "numpy", "scipy")}
    summary = {
        "format_version": FORMAT_VERSION,
        "complete": len(outcomes) == len(plan.config.systems),
        "versions": {"jaxaad": __version__, "python": platform.python_version(), **libraries},
        "platform": jax.default_backend(),
        "simulated": corpus.simulated,
        "task": task_of(corpus),
        "data": {
            "fingerprint": plan.fingerprint,
            "subjects": len(corpus.subjects),
            "trials": len(corpus),
            "channels": corpus.n_channels,
            "duration_s": corpus.duration_s,
        },
        "split": {"kind": run.split.kind, "folds": max(f.number for f in plan.folds), "pooled": run.pooled},
        "means": [_means(outcome) | challenge.scores(plan, outcome.subjects) for outcome in outcomes],
        "paper": run.paper and run.paper.model_dump(mode="json"),
        "notes": plan.notes,
        "leaks": [dataclasses.asdict(leak) for leak in plan.leaks],
    }
    # JSON has no NaN, which is what a diverged model scores.
    return json.loads(json.dumps(summary), parse_constant=lambda _: None)


def _means(outcome: Outcome) -> dict[str, Any]:
    identified = [
        fit.details["test_subject_accuracy"] for fit in outcome.fits if "test_subject_accuracy" in fit.details
    ]
    by_length = outcome.windows.groupby("window_s")["accuracy"]
    return {
        "model": outcome.model,
        "loss": outcome.loss,
        "oracle": outcome.oracle,
        **outcome.subjects[["r_attended", "r_unattended"]].mean(skipna=False).to_dict(),
        "accuracy": {f"{window_s:g}": own.mean(skipna=False) for window_s, own in by_length},
        **({"subject_accuracy": np.mean(identified)} if identified else {}),
        "diverged_folds": sum(fit.details.get("diverged", False) for fit in outcome.fits),
        "seconds": round(outcome.seconds, 1),
    }
