"""Training many folds together. There is a fixed number of seats, and a fold that stops gives up its own."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxaad import _distributed
from jaxaad._progress import Report
from jaxaad.data.corpus import Corpus
from jaxaad.models.contract import Fit, Network, Variables
from jaxaad.splits.folds import Fold
from jaxaad.training.batches import Feed, feed_for
from jaxaad.training.crops import Crops
from jaxaad.training.fold_training import FoldTraining
from jaxaad.training.progress_store import Entry, ProgressStore
from jaxaad.training.sharding import placement_for
from jaxaad.training.step import Learner, State

# The part of the progress bar that a teacher's training takes.
_TEACHER_SHARE = 0.2


def train(
    learner: Learner,
    corpus: Corpus,
    folds: Sequence[Fold],
    seed: int,
    report: Report,
    store: ProgressStore,
    devices: list[Any],
) -> None:
    """Leaves each fold's fit in `store`. If there are `devices`, they share each batch."""
    feed, begun = feed_for(corpus, learner.model), 0.0
    jobs = [FoldTraining(corpus, fold, learner.model.training, seed) for fold in folds]
    if learner.teacher:
        # Every host of a shared batch needs the teacher, so each trains it.
        teachers = [FoldTraining(corpus, fold, learner.teacher.model.training, seed, "teacher of ") for fold in folds]
        waiting = [job for job in teachers if job.name not in store.done]
        _Loop(learner.teacher, feed_for(corpus, learner.teacher.model), store, []).run(
            waiting, lambda done: report(_TEACHER_SHARE * done)
        )
        for job, teacher in zip(jobs, teachers, strict=True):
            job.teacher = store.done[teacher.name]
        begun = _TEACHER_SHARE
    _Loop(learner, feed, store, devices).run(jobs, lambda done: report(begun + (1 - begun) * done))


class _Loop:
    def __init__(self, learner: Learner, feed: Feed, store: ProgressStore, devices: list[Any]) -> None:
        self._learner, self._feed, self._store, self._devices = learner, feed, store, devices

    def run(self, jobs: list[FoldTraining], report: Report) -> None:
        if not jobs:
            return
        learner, feed, waiting = self._learner, self._feed, deque(jobs)
        place = placement_for(learner, feed.talkers, len(jobs), self._devices)
        seated = [waiting.popleft() for _ in range(min(place.seats, len(jobs)))]
        states = list(map(self._state_of, seated))
        streams = [feed.stream(job, place.rows) for job in seated]
        staged = list(map(next, streams))
        # A seat that nobody takes, or nobody waits for, goes on with a batch that it has, unheeded.
        spare = place.seats - len(seated)
        place.seat(states + states[:1] * spare)
        del states
        for seat in range(len(seated), place.seats):
            place.vacate(seat)

        def live() -> dict[str, Entry]:
            return {job.name: job.entry(place.state(seat)) for seat, job in enumerate(seated) if not job.finished}

        while not all(job.finished for job in seated):
            rates = np.array([job.learning_rate for job in seated] + [0] * spare, np.float32)
            losses = place.step(*feed.together(staged + staged[:1] * spare), rates)
            # The next crops are drawn while the devices work.
            staged = [
                old if job.finished else next(own, old) for job, own, old in zip(seated, streams, staged, strict=True)
            ]
            for seat, (job, loss) in enumerate(zip(seated, losses.tolist(), strict=False)):
                if job.finished or not job.end_step(loss):
                    continue
                variables = place.state(seat).variables
                job.end_epoch(variables, place.agreed(self._scores(variables, job.validation)["loss"]))
                if job.finished:
                    self._store.finish(job.name, self._measured(job))
                if job.finished and waiting:
                    seated[seat] = waiting.popleft()
                    place.replace(seat, self._state_of(seated[seat]))
                    streams[seat] = feed.stream(seated[seat], place.rows)
                    staged[seat] = next(streams[seat])
                elif job.finished:
                    place.vacate(seat)
            if not (self._devices and _distributed.rank()):
                self._store.save_if_due(live)
            report(_fraction_done(jobs))

    def _state_of(self, job: FoldTraining) -> State:
        teacher = job.teacher.variables if job.teacher else {}
        if job.name not in self._store.live:
            return self._learner.start(job.key, teacher)
        return job.resume(self._store.live.pop(job.name), jax.eval_shape(self._learner.start, job.key, teacher))

    def _scores(self, variables: Variables, crops: Crops) -> dict[str, float]:
        """The mean loss, and the mean of each measure over the examples that have one."""
        recipe, variables = self._learner.model.training, jax.device_put(variables)
        count, size = len(crops.start), recipe.batch_size // recipe.parts
        # The last batch is filled up with repeats, which are not counted.
        batches = np.resize(np.arange(count), (-(-count // size), size))
        staged = (self._feed.alone(Crops(*np.array(crops)[:, rows])) for rows in batches)
        scores = [jax.device_get(self._learner.scores(variables, *own)) for own in staged]
        means = {}
        for name in scores[0] if scores else ():
            values = np.concatenate([batch[name] for batch in scores])[:count]
            values = values if name == "loss" else values[~np.isnan(values)]
            if len(values):
                means[name] = float(values.mean())
        return means

    def _measured(self, job: FoldTraining) -> Fit:
        """The fit, with the model's own measures. Training is over, so test data decides nothing."""
        fit = job.fit()
        if type(self._learner.model).measures is not Network.measures:
            for role, crops in {"validation": job.validation, "test": job.test}.items():
                scores = self._scores(fit.variables, crops)
                fit.details.update({f"{role}_{name}": value for name, value in scores.items() if name != "loss"})
        return fit


def _fraction_done(jobs: list[FoldTraining]) -> float:
    """Early stopping leaves the total unknown, so folds to come are taken to be like those begun."""
    done, planned = np.array([job.progress for job in jobs]).T
    return done.sum() / (planned[done > 0].mean() * len(jobs))
