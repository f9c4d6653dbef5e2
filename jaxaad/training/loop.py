"""Training many folds together. A group has a fixed number of seats, and a fold that stops gives up its own."""

from collections import deque
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import psutil

from jaxaad._progress import Report
from jaxaad.data.corpus import Corpus
from jaxaad.models.contract import Fit, Network, Variables
from jaxaad.splits.folds import Fold
from jaxaad.training.crops import Crops
from jaxaad.training.feeds import Feed, feed_for
from jaxaad.training.job import Job
from jaxaad.training.step import Learner, State

# On a CPU a group that outgrows the caches is slower than its folds one after another.
_CPU_GROUP_BYTES = 64 * 2**20
# The part of the progress bar that a teacher's training takes.
_TEACHER_SHARE = 0.2


def train(learner: Learner, corpus: Corpus, folds: Sequence[Fold], seed: int, report: Report) -> list[Fit]:
    feed = feed_for(corpus, learner.model.training)
    if learner.teacher is None:
        return _train(learner, corpus, feed, {fold: {} for fold in folds}, seed, report)
    share = _TEACHER_SHARE
    teachers = _train(
        learner.teacher, corpus, feed, {fold: {} for fold in folds}, seed, lambda done: report(share * done)
    )
    frozen = {fold: teacher.variables for fold, teacher in zip(folds, teachers, strict=True)}
    fits = _train(learner, corpus, feed, frozen, seed, lambda done: report(share + (1 - share) * done))
    for fit, teacher in zip(fits, teachers, strict=True):
        fit.details.update({name: value for name, value in teacher.details.items() if name not in fit.details})
    return fits


def _train(
    learner: Learner, corpus: Corpus, feed: Feed, teachers: dict[Fold, Variables], seed: int, report: Report
) -> list[Fit]:
    """`teachers` has each fold to train, with its teacher's variables."""
    jobs = {Job(corpus, fold, learner.model.training, seed): teacher for fold, teacher in teachers.items()}
    waiting = deque(jobs)
    seated = [waiting.popleft() for _ in range(group_size(learner, feed, len(jobs)))]
    states = _stacked([learner.start(job.key, jobs[job]) for job in seated])
    streams = [feed.stream(job) for job in seated]
    staged = [next(stream) for stream in streams]

    while not all(job.finished for job in seated):
        rates = np.array([job.learning_rate for job in seated], np.float32)
        states, losses = learner.step_group(states, *feed.together(staged), rates)
        for seat, (job, loss) in enumerate(zip(seated, losses.tolist(), strict=True)):
            if job.finished or not job.end_step(loss):
                continue
            variables = _of_seat(states.variables, seat)
            job.end_epoch(variables, _scores(learner, variables, feed, job.validation)["loss"])
            if job.finished and waiting:
                seated[seat] = waiting.popleft()
                states = _with_seat(states, seat, learner.start(seated[seat].key, jobs[seated[seat]]))
                streams[seat] = feed.stream(seated[seat])
        # A seat that nobody waits for goes on with its last batch, unheeded.
        staged = [old if job.finished else next(own) for job, own, old in zip(seated, streams, staged, strict=True)]
        report(_fraction_done(list(jobs)))
    return [_measured(learner, job, feed) for job in jobs]


def group_size(learner: Learner, feed: Feed, folds: int) -> int:
    """As many folds as half the free memory holds, evened out over the rounds that this takes."""
    wanted = learner.model.training.group_size
    if wanted != "auto":
        return min(wanted, folds)
    memory = jax.local_devices()[0].memory_stats() or {}
    if "bytes_limit" in memory:
        budget = (memory["bytes_limit"] - memory.get("bytes_in_use", 0)) // 2
    else:
        budget = min(psutil.virtual_memory().available // 2, _CPU_GROUP_BYTES)
    rounds = -(-folds // max(budget // learner.bytes_per_fold(feed.talkers), 1))
    return -(-folds // rounds)


def _scores(learner: Learner, variables: Variables, feed: Feed, crops: Crops) -> dict[str, float]:
    """The mean loss, and the mean of each measure over the examples that have one."""
    count, size = len(crops.start), learner.model.training.batch_size
    # The last batch is filled up with repeats, which are not counted.
    batches = np.resize(np.arange(count), (-(-count // size), size))
    scores = [
        jax.device_get(learner.scores(variables, *feed.alone(Crops(*np.array(crops)[:, rows])))) for rows in batches
    ]
    means = {}
    for name in scores[0] if scores else ():
        values = np.concatenate([batch[name] for batch in scores])[:count]
        values = values if name == "loss" else values[~np.isnan(values)]
        if len(values):
            means[name] = float(values.mean())
    return means


def _measured(learner: Learner, job: Job, feed: Feed) -> Fit:
    """The fit, with the model's own measures. Training is over, so test data decides nothing."""
    fit = job.fit()
    if type(learner.model).measures is not Network.measures:
        for role, crops in {"validation": job.validation, "test": job.test}.items():
            scores = _scores(learner, fit.variables, feed, crops)
            fit.details.update({f"{role}_{name}": value for name, value in scores.items() if name != "loss"})
    return fit


def _fraction_done(jobs: list[Job]) -> float:
    """Early stopping leaves the total unknown, so folds to come are taken to be like those begun."""
    done, planned = np.array([job.progress for job in jobs]).T
    return done.sum() / (planned[done > 0].mean() * len(jobs))


@jax.jit
def _stacked(states: list[State]) -> State:
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *states)


@jax.jit
def _of_seat(tree: Any, seat: int) -> Any:
    return jax.tree.map(lambda leaf: leaf[seat], tree)


@partial(jax.jit, donate_argnums=0)
def _with_seat(states: State, seat: int, state: State) -> State:
    return jax.tree.map(lambda leaves, leaf: leaves.at[seat].set(leaf), states, state)
