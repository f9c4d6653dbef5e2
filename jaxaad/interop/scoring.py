"""A script's held-out predictions, scored and written as those of a run are."""

import dataclasses
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxaad._errors import InputError, counted, located
from jaxaad._files import PathLike, require_unused, write_text
from jaxaad._registry import require_plain_name
from jaxaad.data import checks
from jaxaad.data.corpus import Corpus
from jaxaad.data.spans import Span
from jaxaad.evaluation.held_out import Evaluator
from jaxaad.experiments import run_folder
from jaxaad.experiments.model_results import evaluate
from jaxaad.experiments.plan import Plan
from jaxaad.experiments.summary import extended
from jaxaad.interop.folds import Folds
from jaxaad.interop.script_model import ScriptModel, with_script_model
from jaxaad.models.contract import Fit
from jaxaad.models.matching import Outputs
from jaxaad.results.results import Results
from jaxaad.splits.folds import Fold

Envelopes = Mapping[Span, Float[np.ndarray, " _time"]]


@dataclass(frozen=True)
class _Predicted(Evaluator):
    """Looks a span's envelope up, where a run would decode it."""

    envelopes: Envelopes = field(kw_only=True)

    def decoded(self, fold: Fold, eeg_of: Callable[[Span], np.ndarray]) -> Iterator[tuple[Span, Outputs]]:
        return ((span, {"envelope": self.envelopes[span]}) for span in fold.test)


def score_predictions(
    folds: Folds,
    predictions: Sequence[Sequence[ArrayLike]],
    *,
    name: str = "script",
    out: PathLike | None = None,
    progress: bool = True,
) -> Results:
    """Score a script's held-out predictions, as `cross_validate` scores those of its models.

    Args:
        folds: What `make_folds` gave.
        predictions: For each fold, a list with an envelope, `(time,)`, for each of `fold.test.spans()`.
            `fold.test.predict` gives such a list.
        name: What the tables and the report call the model.
        out: A new or empty folder for the run's tables, predictions and report.
        progress: Whether to show a progress bar.

    Returns:
        `Results`, which `jaxaad.compare` can set beside those of other runs.

    Example:
        >>> import jaxaad
        >>> folds = jaxaad.make_folds(jaxaad.simulate(subjects=2, trials=5, duration_s=5))
        >>> predictions = [[span["eeg"][:, 0] for span in fold.test.spans()] for fold in folds]
        >>> jaxaad.score_predictions(folds, predictions, name="first-channel").subjects[["model", "subject"]]
                   model subject
        0  first-channel      S1
        1  first-channel      S2
    """
    began = time.perf_counter()
    if not isinstance(folds, Folds):
        raise InputError(
            f"Expected what make_folds gave, not a {type(folds).__name__}. To score only some folds, give make_folds "
            "the setting split.only or where."
        )
    require_plain_name(name, "model")
    folder = None if out is None else Path(out).expanduser()
    if folder is not None:
        require_unused(folder, folder=True)
    plan = dataclasses.replace(folds._plan, config=with_script_model(folds._plan.config, name))
    corpus, envelopes = plan.preprocessed, _checked_envelopes(plan, predictions)

    fits = {fold: Fit({}, fold.train.subjects(corpus), {}) for fold in plan.folds}
    evaluator = _Predicted(plan.config.models[name], corpus, fits, plan.config.evaluation, envelopes=envelopes)
    model_results = evaluate(plan, name, ScriptModel.loss, evaluator, began=began, progress=progress)
    results = extended(None, plan, model_results)
    if folder is not None:
        write_text(folder / "config.toml", plan.config.to_toml(plan.source))
        run_folder.add(folder, plan, model_results, results)
        run_folder.finish(folder, results, again=False)
    return results


def _checked_envelopes(plan: Plan, predictions: Any) -> Envelopes:
    envelopes = {}
    by_fold = _one_each(predictions, len(plan.folds), "predictions", "fold", "Give a list for each fold, in order.")
    for index, (fold, given) in enumerate(zip(plan.folds, by_fold, strict=True)):
        with located(fold.place):
            remedy = "Give an envelope for each of fold.test.spans(), as fold.test.predict does."
            by_span = _one_each(given, len(fold.test), f"predictions[{index}]", "test span", remedy)
            for position, (span, envelope) in enumerate(zip(fold.test, by_span, strict=True)):
                envelopes[span] = _fitting(envelope, span, plan.preprocessed, f"predictions[{index}][{position}]")
    return envelopes


def _one_each(given: Any, count: int, name: str, noun: str, remedy: str) -> list[Any]:
    if isinstance(given, Mapping | str) or not np.iterable(given):
        raise InputError(f"{name} is of type {type(given).__name__}. {remedy}")
    entries = list(given)
    if len(entries) != count:
        raise InputError(f"{name} has length {len(entries)}, for {counted(count, noun)}. {remedy}")
    return entries


def _fitting(envelope: Any, span: Span, corpus: Corpus, name: str) -> Float[np.ndarray, " time"]:
    if hasattr(envelope, "astype") and envelope.dtype.name == "bfloat16":
        envelope = envelope.astype(np.float32)
    signal, trial = checks.as_signal(envelope, name), corpus[span.trial]
    if signal.shape != (span.length, 1):
        raise InputError(
            f"{name} has shape {np.shape(envelope)}, and its span ({trial.place}, from {span.start / trial.rate:g} s) "
            f"has {span.length} samples at {trial.rate:g} Hz. Give one value for each, as fold.test.predict does."
        )
    return signal[:, 0]
