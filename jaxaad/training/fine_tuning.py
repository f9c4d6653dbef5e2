"""Training a network on all subjects of a fold, and then on each subject's part of the same fold.

Both stages use one holdout. So the second validates on nothing that the first has trained on, and whatever the pooled
fold keeps from the test data is kept from it in both.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace

from jaxaad._errors import InputError, abridged
from jaxaad._progress import Report, portion, silent
from jaxaad.data.corpus import Corpus
from jaxaad.data.model_inputs import signals_of
from jaxaad.losses import LOSSES
from jaxaad.models.contract import Fit, Model, Network
from jaxaad.models.recipe import Training
from jaxaad.splits.folds import Fold, Holdout
from jaxaad.training import fitting
from jaxaad.training.fold_training import inner_fold_for, room_in
from jaxaad.training.loop import Start
from jaxaad.training.memory import require_room
from jaxaad.training.progress_store import ProgressStore
from jaxaad.training.sharding import batch_devices
from jaxaad.training.step import Learner

_log = logging.getLogger(__name__)


def subject_folds(corpus: Corpus, pooled_folds: Sequence[Fold]) -> list[Fold]:
    """Each subject's part of each pooled fold that tests them, under that fold's number."""
    if len(corpus.subjects) == 1:
        raise InputError(
            f"fine_tune first trains on all subjects, and there is only {corpus.subjects[0]}. Leave it out. To start "
            "from what other listeners have taught a network, give its decoder as --init."
        )
    parts = [_part_of(corpus, fold, subject) for subject in corpus.subjects for fold in pooled_folds]
    tested = [part for part in parts if part.test]
    if not any(part.subject in part.train.subjects(corpus) for part in tested):
        raise InputError(
            "fine_tune needs training data of the subjects who are tested, and these folds hold them out. Leave it "
            "out, or use the 'audio' split with trials of each subject on both sides."
        )
    return tested


def check(model: Model, loss: str, corpus: Corpus, pooled_folds: Sequence[Fold], folds: Sequence[Fold]) -> None:
    """Raise every `InputError` that the two stages could, or a closed form's fit to the subjects' `folds`."""
    if not isinstance(model, Network):
        for fold in folds:
            if not fold.inner:
                raise InputError(
                    f"with fine_tune it is fitted to each subject, and {fold.place} has too little training data to "
                    "choose a penalty on. Run it apart with --pooled, or leave that subject out with --where."
                )
        fitting.check(model, loss, corpus, folds)
        return
    fitting.check(model, loss, corpus, [_first_stage_fold(model, corpus, fold) for fold in pooled_folds])
    tunable = _second_stage_folds(model, corpus, pooled_folds, folds)
    if not tunable:
        raise InputError(
            f"no subject has training and validation spans of training.window_s = {model.training.window_s:g} to be "
            "fine-tuned on. Shorten that, use fewer folds, or leave fine_tune out."
        )
    learner = Learner(model, signals_of(corpus), LOSSES[loss], _keeps_learner(model, corpus))
    sharing = len(batch_devices(model.training, len(tunable))) or 1
    require_room(learner, max(trial.n_talkers for trial in corpus), sharing=sharing)
    if untuned := [f"({fold.place})" for fold in folds if fold not in tunable]:
        _log.warning(f"Note: the pooled weights are kept where there is no data to fine-tune on: {abridged(untuned)}.")


def fit_both_stages(
    model: Network,
    loss: str,
    corpus: Corpus,
    pooled_folds: Sequence[Fold],
    folds: Sequence[Fold],
    seed: int,
    report: Report = silent,
    store: ProgressStore | None = None,
    start: Start | None = None,
) -> tuple[dict[Fold, Fit], dict[Fold, Fit]]:
    """The fits of the pooled folds, and those of the subjects' `folds`. One `store` serves both stages."""
    first_folds = [_first_stage_fold(model, corpus, fold) for fold in pooled_folds]
    first_fits = fitting.fit_folds(model, loss, corpus, first_folds, seed, portion(report, 0, 2), store, start)
    pooled = {
        fold: replace(fit, details=fit.details | {"inner_fold": _shared_holdout(model, corpus, fold) + 1})
        for fold, fit in zip(pooled_folds, first_fits, strict=True)
    }
    by_number = {fold.number: fit for fold, fit in pooled.items()}

    tunable = _second_stage_folds(model, corpus, pooled_folds, folds)
    pooled_weights = {number: fit.variables for number, fit in by_number.items()}
    second = Start(pooled_weights, _second_stage_recipe(model.training), _keeps_learner(model, corpus))
    fits = fitting.fit_folds(model, loss, corpus, list(tunable.values()), seed, portion(report, 1, 2), store, second)
    tuned = dict(zip(tunable, fits, strict=True))
    return pooled, {fold: _joined(by_number[fold.number], tuned.get(fold)) for fold in folds}


def _part_of(corpus: Corpus, fold: Fold, subject: str) -> Fold:
    train, test, uncut_test = (spans.of_subject(corpus, subject) for spans in (fold.train, fold.test, fold.uncut_test))
    inner = [_holdout_of(corpus, holdout, subject) for holdout in fold.inner]
    # A subject without training data is tested with the pooled weights, which have learnt from all the others'.
    return Fold(subject, fold.number, train or fold.train, test, tuple(filter(room_in, inner)), uncut_test)


def _holdout_of(corpus: Corpus, holdout: Holdout, subject: str) -> Holdout:
    return Holdout(*(side.of_subject(corpus, subject) for side in holdout))


def _shared_holdout(model: Network, corpus: Corpus, fold: Fold) -> int:
    """The first on which the most tested subjects can be fine-tuned. That is usually the one that `pooled` takes."""
    window, tested = model.training.window(corpus[0].rate), fold.test.subjects(corpus)
    served = []
    for holdout in fold.inner:
        served.append(sum(room_in(_holdout_of(corpus, holdout, subject)) >= window for subject in tested))
        if served[-1] == len(tested):
            break
    return served.index(max(served)) if any(served) else inner_fold_for(fold, model.training, corpus[0].rate)


def _first_stage_fold(model: Network, corpus: Corpus, fold: Fold) -> Fold:
    return replace(fold, inner=(fold.inner[_shared_holdout(model, corpus, fold)],))


def _second_stage_folds(
    model: Network, corpus: Corpus, pooled_folds: Sequence[Fold], folds: Sequence[Fold]
) -> dict[Fold, Fold]:
    """Each of `folds` that can be fine-tuned, and the same with the first stage's holdout as its only one."""
    holdouts = {fold.number: fold.inner[_shared_holdout(model, corpus, fold)] for fold in pooled_folds}
    tunable = {}
    for fold in folds:
        assert fold.subject is not None
        holdout = _holdout_of(corpus, holdouts[fold.number], fold.subject)
        if room_in(holdout) >= model.training.window(corpus[0].rate):
            tunable[fold] = replace(fold, inner=(holdout,))
    return tunable


def _second_stage_recipe(recipe: Training) -> Training:
    """It keeps its best epoch even where the first stage keeps its last."""
    epochs = recipe.fine_tune_epochs
    stopping = {"epochs": epochs, "patience": epochs if recipe.patience == "off" else recipe.patience}
    rate = {"learning_rate": recipe.learning_rate * recipe.fine_tune_factor, "schedule": "constant", "warmup_steps": 0}
    return recipe.model_copy(update=stopping | rate)


def _keeps_learner(model: Network, corpus: Corpus) -> bool:
    """One subject leaves an adversary nothing to remove. Without one, both stages share their compiled code."""
    return not (model.teacher() or model.adversary(signals_of(corpus)))


def _joined(pooled: Fit, tuned: Fit | None) -> Fit:
    """A subject's fit, with what the first stage chose among its details."""
    details = {
        "inner_fold": pooled.details["inner_fold"],
        "pooled_best_epoch": pooled.details["best_epoch"],
        "fine_tuned": tuned is not None,
        "diverged": pooled.details["diverged"] or (tuned is not None and tuned.details["diverged"]),
    }
    if tuned is None:
        return Fit(pooled.variables, pooled.subjects, details | {"best_epoch": 0})
    return replace(tuned, details=pooled.details | tuned.details | details)
