"""What fine-tuning gains on two real studies. Both stages of one training are scored on the same held-out audio."""

import argparse
import sys

import numpy as np
import pandas as pd
from common import machine, real_data
from scipy.stats import wilcoxon

import jaxaad
from jaxaad.evaluation.held_out import Evaluator
from jaxaad.experiments.config import resolve
from jaxaad.experiments.plan import Plan, make_plan
from jaxaad.models.contract import Fit, Model
from jaxaad.splits.folds import Fold
from jaxaad.training import fine_tuning, fitting
from jaxaad.training.compile_cache import caching_compiled_code
from jaxaad.training.progress_store import ProgressStore

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("models", nargs="*", default=["lsm-cnn-small", "cnn-small", "vlaai-small"])
parser.add_argument("--studies", nargs="+", default=["dtu-single", "etard-single"])
parser.add_argument("--only", nargs="+", type=int, default=[], help="The folds to run, of five.")
parser.add_argument("--factors", nargs="+", type=float, help="Compare these on validation data, and test nothing.")
arguments = parser.parse_args()


def subjects_r(plan: Plan, model: Model, fits: dict[Fold, Fit]) -> pd.Series:
    """The mean over each subject's held-out spans, as in a run's `subjects.csv`."""
    corpus, rows = plan.preprocessed, []
    evaluator = Evaluator(model, corpus, fits, plan.config.evaluation)
    for fold in fits:
        for span, outputs in evaluator.decoded(fold, lambda span: span.eeg(corpus)):
            r = np.corrcoef(outputs["envelope"], span.talkers(corpus)[:, 0])[0, 1]
            rows.append({"subject": corpus[span.trial].subject, "r": r})
    return pd.DataFrame(rows).groupby("subject")["r"].mean()


def both_stages(plan: Plan, model: Model, folds: list[Fold], store: ProgressStore) -> tuple[dict[Fold, Fit], ...]:
    if isinstance(model, jaxaad.models.Network):
        loss = model.training.loss
        return fine_tuning.fit_both_stages(model, loss, plan.preprocessed, plan.folds, folds, 0, store=store)
    return tuple(
        dict(zip(stage, fitting.fit_folds(model, "", plan.preprocessed, stage, 0), strict=True))
        for stage in (plan.folds, folds)
    )


def compare_factors(study: str, plan: Plan, name: str, folds: list[Fold]) -> None:
    model, store = plan.config.models[name], ProgressStore()
    for factor in arguments.factors:
        training = model.training.model_copy(update={"fine_tune_factor": factor})
        pooled, tuned = both_stages(plan, model.model_copy(update={"training": training}), folds, store)
        store.done = {fold.place: fit for fold, fit in pooled.items()}
        means = pd.DataFrame(fit.details for fit in tuned.values()).mean()
        cells = "{initial_validation_loss:.4f} | {validation_loss:.4f} | {best_epoch:.1f}".format(**means)
        print(f"| {study} | `{name}` | {factor:g} | {cells} |", flush=True)


def compare_stages(study: str, plan: Plan, name: str, folds: list[Fold]) -> None:
    model = plan.config.models[name]
    pooled, tuned = (subjects_r(plan, model, fits) for fits in both_stages(plan, model, folds, ProgressStore()))
    gain, better = tuned.mean() / pooled.mean() - 1, f"{(tuned > pooled).sum()} of {len(tuned)}"
    cells = f"{pooled.mean():.3f} | {tuned.mean():.3f} | {gain:+.0%} | {better} | {wilcoxon(tuned, pooled).pvalue:.3f}"
    print(f"| {study} | `{name}` | {cells} |", flush=True)


print(machine(), file=sys.stderr)
if arguments.factors:
    print("| Study | Model | Factor | Validation loss, pooled | Fine-tuned | Best epoch |\n|---|---|--:|--:|--:|--:|")
else:
    print("| Study | Model | r, pooled | r, fine-tuned | Gain | Subjects who gain | p |\n|---|---|--:|--:|--:|--:|--:|")
names = arguments.models if arguments.factors else ["ridge", *arguments.models]
with caching_compiled_code():
    for study in arguments.studies:
        config = resolve({"models": names, "pooled": True, "split.only": arguments.only})
        plan = make_plan(jaxaad.load(real_data() / study), config, progress=False)
        assert not plan.leaks
        folds = fine_tuning.subject_folds(plan.preprocessed, plan.folds)
        for name in names:
            (compare_factors if arguments.factors else compare_stages)(study, plan, name, folds)
