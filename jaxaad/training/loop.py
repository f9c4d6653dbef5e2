"""Training many folds together. There is a fixed number of slots, and a fold that stops frees one for the next."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxaad import _distributed
from jaxaad._progress import Report
from jaxaad.data.corpus import Corpus
from jaxaad.models.contract import Fit, Network, Variables
from jaxaad.models.recipe import Training
from jaxaad.splits.folds import Fold
from jaxaad.training.batches import BatchLoader, loader_for
from jaxaad.training.crops import Crops
from jaxaad.training.fold_training import FoldTraining
from jaxaad.training.progress_store import Entry, ProgressStore
from jaxaad.training.sharding import Parallelism, parallelism_for
from jaxaad.training.step import Learner, State

# The part of the progress bar that a teacher's training takes.
_TEACHER_SHARE = 0.2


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
        _Loop(learner.teacher, loader_for(corpus, learner.teacher.model), store, []).run(
            waiting, lambda done: report(_TEACHER_SHARE * done)
        )
        for training, teacher in zip(trainings, teachers, strict=True):
            training.teacher = store.done[teacher.name]
        offset = _TEACHER_SHARE
    _Loop(learner, loader, store, devices).run(trainings, lambda done: report(offset + (1 - offset) * done))


class _Loop:
    def __init__(self, learner: Learner, loader: BatchLoader, store: ProgressStore, devices: list[Any]) -> None:
        self._learner, self._loader, self._store, self._devices = learner, loader, store, devices

    def run(self, trainings: list[FoldTraining], report: Report) -> None:
        if not trainings:
            return
        learner, loader, waiting = self._learner, self._loader, deque(trainings)
        parallel = parallelism_for(learner, loader.talkers, len(trainings), self._devices)
        running = [waiting.popleft() for _ in range(min(parallel.slots, len(trainings)))]
        states = [self._state_of(training, parallel) for training in running]
        streams = [loader.stream(training, parallel.rows) for training in running]
        staged = list(map(next, streams))
        # A slot without a fold repeats a batch, so that shapes stay the same. Its loss is ignored.
        spare = parallel.slots - len(running)
        parallel.fill(states + states[:1] * spare)
        del states
        for slot in range(len(running), parallel.slots):
            parallel.release(slot)

        def live() -> dict[str, Entry]:
            return {
                training.name: training.entry(parallel.state(slot))
                for slot, training in enumerate(running)
                if not training.finished
            }

        while not all(training.finished for training in running):
            rates = np.array([training.learning_rate for training in running] + [0] * spare, np.float32)
            losses = parallel.step(*loader.together(staged + staged[:1] * spare), rates)
            # The next crops are drawn while the devices work.
            staged = [
                last if training.finished else next(stream, last)
                for training, stream, last in zip(running, streams, staged, strict=True)
            ]
            for slot, (training, loss) in enumerate(zip(running, losses.tolist(), strict=False)):
                if training.finished or not training.end_step(loss):
                    continue
                variables = parallel.state(slot).variables
                training.end_epoch(variables, parallel.agreed(self._scores(variables, training.validation)["loss"]))
                if training.finished:
                    self._store.finish(training.name, self._measured(training))
                if training.finished and waiting:
                    running[slot] = waiting.popleft()
                    parallel.replace(slot, self._state_of(running[slot], parallel))
                    streams[slot] = loader.stream(running[slot], parallel.rows)
                    staged[slot] = next(streams[slot])
                elif training.finished:
                    parallel.release(slot)
            if not (self._devices and _distributed.rank()):
                self._store.save_if_due(live)
            report(_fraction_done(trainings))

    def _state_of(self, training: FoldTraining, parallel: Parallelism) -> State:
        teacher = training.teacher.variables if training.teacher else {}
        if training.initial is not None:
            training.end_epoch_zero(parallel.agreed(self._scores(training.initial, training.validation)["loss"]))
        if training.name in self._store.live:
            shapes = jax.eval_shape(self._learner.start, training.key, teacher)
            return training.resume(self._store.live.pop(training.name), shapes)
        state = self._learner.start(training.key, teacher)
        return state if training.initial is None else state._replace(variables=training.initial)

    def _scores(self, variables: Variables, crops: Crops) -> dict[str, float]:
        """The mean loss, and the mean of each measure over the examples that have one."""
        recipe, variables = self._learner.model.training, jax.device_put(variables)
        count, size = len(crops.start), recipe.batch_size // recipe.parts
        # The last batch is filled up with repeats, which are not counted.
        batches = np.resize(np.arange(count), (-(-count // size), size))
        staged = (self._loader.alone(Crops(*np.array(crops)[:, rows])) for rows in batches)
        scores = [jax.device_get(self._learner.scores(variables, *batch)) for batch in staged]
        means = {}
        for name in scores[0] if scores else ():
            values = np.concatenate([batch[name] for batch in scores])[:count]
            values = values if name == "loss" else values[~np.isnan(values)]
            if len(values):
                means[name] = float(values.mean())
        return means

    def _measured(self, training: FoldTraining) -> Fit:
        """The fit, with the model's own measures. Training is over, so test data decides nothing."""
        fit = training.fit()
        if type(self._learner.model).measures is not Network.measures:
            for role, crops in {"validation": training.validation, "test": training.test}.items():
                scores = self._scores(fit.variables, crops)
                fit.details.update({f"{role}_{name}": value for name, value in scores.items() if name != "loss"})
        return fit


def _fraction_done(trainings: list[FoldTraining]) -> float:
    """Early stopping leaves the total unknown, so folds to come are taken to be like those begun."""
    done, planned = np.array([training.progress for training in trainings]).T
    return done.sum() / (planned[done > 0].mean() * len(trainings))
