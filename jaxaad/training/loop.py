"""Training many folds, in one group or in a group for each core, with checkpoints on the way."""

import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxaad import _distributed
from jaxaad._progress import Report
from jaxaad.data.corpus import Corpus
from jaxaad.models.contract import Variables
from jaxaad.models.recipe import Training
from jaxaad.splits.folds import Fold
from jaxaad.training.batches import BatchLoader, loader_for
from jaxaad.training.fold_group import FoldGroup
from jaxaad.training.fold_training import FoldTraining
from jaxaad.training.progress_store import ProgressStore
from jaxaad.training.sharding import parallelism_by_thread
from jaxaad.training.step import Learner

# The part of the progress bar that a teacher's training takes.
_TEACHER_SHARE = 0.2
# So long, threads step their groups without waiting for each other. Then progress is shown, and Ctrl-C is heard.
_UNATTENDED_S = 1.0


class Start(NamedTuple):
    """The weights that training starts from, by the fold's number, and a schedule to follow in place of the model's."""

    variables: Mapping[int, Variables]
    recipe: Training | None = None
    with_adversary: bool = True


def train(
    learner: Learner,
    corpus: Corpus,
    folds: Sequence[Fold],
    seed: int,
    report: Report,
    store: ProgressStore,
    devices: list[Any],
    start: Start | None = None,
) -> None:
    """Leaves each fold's fit in `store`. If there are `devices`, they share each batch."""
    loader, offset = loader_for(corpus, learner.model), 0.0
    recipe = (start and start.recipe) or learner.model.training
    trainings = [FoldTraining(corpus, fold, recipe, seed) for fold in folds]
    for training, fold in zip(trainings, folds, strict=True):
        training.initial = start.variables[fold.number] if start else None
    if learner.teacher:
        # Every host of a shared batch needs the teacher, so each trains it.
        teachers = [FoldTraining(corpus, fold, learner.teacher.model.training, seed, "teacher of ") for fold in folds]
        waiting = [teacher for teacher in teachers if teacher.name not in store.done]
        teacher_loader = loader_for(corpus, learner.teacher.model)
        _train_all(learner.teacher, teacher_loader, store, [], waiting, lambda done: report(_TEACHER_SHARE * done))
        for training, teacher in zip(trainings, teachers, strict=True):
            training.teacher = store.done[teacher.name]
        offset = _TEACHER_SHARE
    _train_all(learner, loader, store, devices, trainings, lambda done: report(offset + (1 - offset) * done))


def _train_all(
    learner: Learner,
    loader: BatchLoader,
    store: ProgressStore,
    devices: list[Any],
    trainings: list[FoldTraining],
    report: Report,
) -> None:
    if not trainings:
        return
    # Several threads draw from it, which a list's iterator allows.
    next_fold = partial(next, iter(trainings), None)
    layouts = parallelism_by_thread(learner, loader.talkers, len(trainings), devices)
    groups = [FoldGroup(learner, loader, store, parallel, next_fold) for parallel in layouts]
    with ThreadPoolExecutor(len(groups)) as threads:
        while busy := [group for group in groups if not group.finished]:
            if len(busy) == 1:
                busy[0].step()
            else:
                deadline = min(time.monotonic() + _UNATTENDED_S, store.due_at)
                list(threads.map(partial(_step_until, deadline), busy))
            if not (devices and _distributed.rank()):
                store.save_if_due(lambda: {name: entry for group in groups for name, entry in group.live().items()})
            report(_fraction_done(trainings))


def _step_until(deadline: float, group: FoldGroup) -> None:
    group.step()
    while not group.finished and time.monotonic() < deadline:
        group.step()


def _fraction_done(trainings: list[FoldTraining]) -> float:
    """Early stopping leaves the total unknown, so folds to come are taken to be like those begun."""
    done, planned = np.array([training.progress for training in trainings]).T
    return done.sum() / (planned[done > 0].mean() * len(trainings))
