"""The main job: every model on the same folds."""

import logging
import time
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from jaxaad import _distributed
from jaxaad._errors import abridged
from jaxaad._files import PathLike
from jaxaad._progress import Report, progress_bar
from jaxaad.data.corpus import Corpus
from jaxaad.evaluation import controls
from jaxaad.evaluation.held_out import Evaluator
from jaxaad.experiments import resuming, run_folder
from jaxaad.experiments.config import Config, resolve
from jaxaad.experiments.model_results import evaluate
from jaxaad.experiments.plan import Plan, make_plan
from jaxaad.experiments.summary import extended
from jaxaad.models.contract import Fit
from jaxaad.results.files import finished_in, load_results
from jaxaad.results.results import Results
from jaxaad.splits.folds import Fold
from jaxaad.training import fine_tuning, fitting
from jaxaad.training.compile_cache import caching_compiled_code
from jaxaad.training.progress_store import ProgressStore

Selection = str | Sequence[str] | Mapping[str, Any]

_log = logging.getLogger(__name__)


def cross_validate(
    corpus: Corpus,
    models: str | Sequence[str] | None = None,
    *,
    losses: str | Sequence[str] | None = None,
    split: str | None = None,
    folds: int | str | None = None,
    pooled: bool | None = None,
    fine_tune: bool | None = None,
    init: PathLike | None = None,
    seed: int | None = None,
    null: bool | None = None,
    by: str | Sequence[str] | None = None,
    where: Selection | None = None,
    train_where: Selection | None = None,
    test_where: Selection | None = None,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    progress: bool = True,
) -> Results:
    """Train and test models on the same folds. The arguments are the flags of `jaxaad run`.

    Args:
        corpus: The data.
        models: Names from `jaxaad.models.names()`. By default, ridge.
        losses: Each network is trained under each of these. By default, under its own.
        split: `"audio"` (the default), `"trial"`, `"subject"`, `"subject+audio"` or `"official"`.
        folds: A number, or `"loo"` to leave one out. By default, five.
        pooled: Train one model on all subjects. By default each subject gets one.
        fine_tune: Train each network on all subjects of a fold, and then on each subject's part of it. Linear models
            are fitted to each subject on the same folds.
        init: The folder of a saved decoder, from whose weights the networks start. The model, its settings and the
            preprocessing are then that decoder's by default. The audit cannot clear such a run.
        seed: Of the networks' weights, crops and dropout.
        null: Also train and test with the EEG decoupled from the speech.
        by: Conditions to break the scores down by.
        where: Use only the trials with these labels: `"side=left"`, a list of such terms, or a dictionary from a
            column to one value or several. A column is `subject`, `trial` or a condition.
        train_where: Learn only from the trials with these labels, given in the same way.
        test_where: Test only the trials with these labels.
        config: A TOML file of settings, which the other arguments override.
        settings: Further settings by dotted name, such as `{"training.epochs": 20}`.
        out: A folder to write the run to. If it holds the same run unfinished, that is resumed.
        progress: Whether to show a progress bar.

    Returns:
        The scores on held-out data, with their statistics and the findings of the leak audit.

    Example:
        >>> import jaxaad
        >>> corpus = jaxaad.simulate(subjects=2, trials=5, duration_s=6, snr_db=0)
        >>> results = jaxaad.cross_validate(corpus, "ridge", progress=False)
        >>> results.subjects["subject"].tolist(), bool(results.subjects["r_attended"].min() > 0.5)
        (['S1', 'S2'], True)
    """
    flags = {"models": models, "losses": losses, "pooled": pooled, "seed": seed, "null": null, "by": by}
    flags |= {"split.kind": split, "split.folds": folds, "fine_tune": fine_tune}
    selections = {"where": where, "split.train_where": train_where, "split.test_where": test_where}
    resolved = resolve(settings or {}, flags, selections, {"init": init}, file=config)
    return run(corpus, resolved, None if out is None else Path(out).expanduser(), progress=progress)


@caching_compiled_code()
def run(corpus: Corpus, config: Config, out: Path | None, *, progress: bool = True) -> Results:
    if out is not None:
        resuming.require_usable(out)
    plan, progress = make_plan(corpus, config, progress=progress), progress and not _distributed.rank()
    with nullcontext() if out is None else resuming.claimed(out, plan):
        results = load_results(out) if out and (out / "summary.json").exists() else None
        finished = finished_in(results.summary) if results else []
        if finished:
            _log.warning(f"{out} already has {abridged(name for name, _ in finished)}, which are not run again.")
        for name, loss in config.systems:
            if (name, loss) not in finished:
                results = _add(results, plan, name, loss, out, progress)
        if out is not None:
            _distributed.lead(partial(run_folder.finish, out, results, again=len(finished) == len(config.systems)))
    return results or load_results(out or "")


def _add(results: Results | None, plan: Plan, name: str, loss: str, out: Path | None, progress: bool) -> Results | None:
    """All hosts train. The first one scores and writes, and the others get None."""
    began, run, evaluators, first_stages = time.perf_counter(), plan.config.run, [], []
    for role in ["", "null"][: 1 + run.null]:
        corpus = controls.decoupled(plan.preprocessed, run.seed) if role else plan.preprocessed
        model, store = plan.config.models[name], resuming.store_for(out, plan, name, loss, role)
        with progress_bar(f"{name} ({loss})" + f", {role}" * bool(role), shown=progress) as report:
            first_stage, fits = _fitted(plan, name, loss, corpus, report, store)
        evaluators.append(Evaluator(model, corpus, fits, plan.config.evaluation))
        first_stages.append(first_stage)
    updated: list[Results] = []

    def score() -> None:
        model_results = evaluate(
            plan, name, loss, *evaluators, began=began, progress=progress, first_stage=first_stages[0]
        )
        updated.append(extended(results, plan, model_results))
        if out is not None:
            run_folder.add(out, plan, model_results, updated[0])

    _distributed.lead(score)
    return updated[0] if updated else None


def _fitted(
    plan: Plan, name: str, loss: str, corpus: Corpus, report: Report, store: ProgressStore
) -> tuple[dict[Fold, Fit], dict[Fold, Fit]]:
    """The pooled fits that were fine-tuned, if any were, and the fits to test."""
    config, folds = plan.config, plan.subject_folds or plan.folds
    if config.run.fine_tune and name in config.networks:
        return fine_tuning.fit_both_stages(
            config.networks[name], loss, corpus, plan.folds, folds, config.run.seed, report, store, plan.start
        )
    fits = fitting.fit_folds(config.models[name], loss, corpus, folds, config.run.seed, report, store, plan.start)
    return {}, dict(zip(folds, fits, strict=True))
