"""The main job: every model on the same folds."""

import logging
import time
from collections.abc import Mapping, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any

from jaxaad._files import PathLike, require_unused
from jaxaad._progress import progress_bar
from jaxaad.data.corpus import Corpus
from jaxaad.data.spans import Span, Spans
from jaxaad.experiments import run_folder, scoring
from jaxaad.experiments.config import Config, resolve
from jaxaad.experiments.plan import Plan, make_plan
from jaxaad.experiments.results import Outcome, Results
from jaxaad.models import Signals
from jaxaad.training import fitting, inference
from jaxaad.training.crops import subject_number

_SAMPLES_AT_ONCE = 100_000

_log = logging.getLogger(__name__)


def cross_validate(
    corpus: Corpus,
    models: str | Sequence[str] | None = None,
    *,
    losses: str | Sequence[str] | None = None,
    split: str | None = None,
    folds: int | str | None = None,
    pooled: bool | None = None,
    seed: int | None = None,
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
        split: `"audio"` (the default), `"trial"`, `"subject"` or `"subject+audio"`.
        folds: A number, or `"loo"` to leave one out. By default, five.
        pooled: Train one model on all subjects. By default each subject gets one.
        seed: Of the networks' weights, crops and dropout.
        config: A TOML file of settings, which the other arguments override.
        settings: Further settings by dotted name, such as `{"training.epochs": 20}`.
        out: A new or empty folder to write the run to.
        progress: Whether to show a progress bar.
    """
    flags = {"models": models, "losses": losses, "pooled": pooled, "seed": seed}
    resolved = resolve(settings or {}, flags | {"split.kind": split, "split.folds": folds}, file=config)
    return run(corpus, resolved, None if out is None else Path(out).expanduser(), progress=progress)


def run(corpus: Corpus, config: Config, out: Path | None, *, progress: bool = True) -> Results:
    if out is not None:
        require_unused(out, folder=True)
    plan = make_plan(corpus, config)
    for leak in plan.leaks:
        _log.warning(f"LEAK: {leak.message}")
    if out is not None:
        run_folder.begin(out, plan)
    outcomes = []
    for name, loss in config.systems:
        outcomes.append(_evaluate(plan, name, loss, progress=progress))
        results = Results(plan, outcomes)
        if out is not None:
            run_folder.add(out, plan, outcomes[-1], results)
    return results


def _evaluate(plan: Plan, name: str, loss: str, *, progress: bool) -> Outcome:
    corpus, model, began = plan.prepared, plan.config.models[name], time.perf_counter()
    signals = Signals.of(corpus)
    oracle = model.needs(signals).oracle
    outputs: dict[Span, inference.Outputs] = {}
    with progress_bar(f"{name} ({loss})", shown=progress) as report:
        fits = fitting.fit_folds(model, loss, corpus, plan.folds, plan.config.run.seed, report)
        for fold, fit in zip(plan.folds, fits, strict=True):
            for spans in _few_at_a_time(fold.test):
                recordings = [
                    inference.Recording(
                        span.eeg(corpus),
                        subject_number(corpus.subjects, fit.subjects, corpus[span.trial].subject),
                        span.talkers(corpus)[:, 0] if oracle else None,
                    )
                    for span in spans
                ]
                outputs.update(zip(spans, inference.predict(model, signals, fit.variables, recordings), strict=True))
    predictions = {span: own["envelope"] for span, own in outputs.items()}
    subjects = scoring.subject_scores(corpus, predictions)
    windows = scoring.window_scores(corpus, predictions, plan.config.run.windows_s)
    return Outcome(name, loss, oracle, fits, outputs, subjects, windows, time.perf_counter() - began)


def _few_at_a_time(spans: Spans) -> list[list[Span]]:
    """A fold's test EEG need not fit in memory."""
    groups: dict[int, list[Span]] = {}
    for span, samples in zip(spans, accumulate(span.length for span in spans), strict=True):
        groups.setdefault(samples // _SAMPLES_AT_ONCE, []).append(span)
    return list(groups.values())
