"""Folds that step together. There is a fixed number of slots, and a fold that stops frees one for the next."""

from collections.abc import Callable

import jax
import numpy as np

from jaxaad.models.contract import Fit, Network, Variables
from jaxaad.training.batches import BatchLoader
from jaxaad.training.crops import Crops
from jaxaad.training.fold_training import FoldTraining
from jaxaad.training.progress_store import Entry, ProgressStore
from jaxaad.training.sharding import Parallelism
from jaxaad.training.step import Learner, State


class FoldGroup:
    """`next_fold` hands out the folds that wait, and then None. Each finished fold's fit goes to the `store`."""

    def __init__(
        self,
        learner: Learner,
        loader: BatchLoader,
        store: ProgressStore,
        parallel: Parallelism,
        next_fold: Callable[[], FoldTraining | None],
    ) -> None:
        self._learner, self._loader, self._store = learner, loader, store
        self._parallel, self._next_fold = parallel, next_fold
        self._running = [training for _ in range(parallel.slots) if (training := next_fold())]
        # A slot without a fold repeats a batch, so that shapes stay the same. Its loss is ignored.
        self._spare = parallel.slots - len(self._running)
        if states := list(map(self._state_of, self._running)):
            parallel.fill(states + states[:1] * self._spare)
        # Only now does a resumed fold know its step.
        self._streams = [loader.stream(training, parallel.rows) for training in self._running]
        self._staged = list(map(next, self._streams))

    @property
    def finished(self) -> bool:
        return all(training.finished for training in self._running)

    def live(self) -> dict[str, Entry]:
        """What a checkpoint needs of the folds in training."""
        return {
            training.name: training.entry(self._parallel.state(slot))
            for slot, training in enumerate(self._running)
            if not training.finished
        }

    def step(self) -> None:
        rates = np.array([training.learning_rate for training in self._running] + [0] * self._spare, np.float32)
        losses = self._parallel.step(*self._loader.together(self._staged + self._staged[:1] * self._spare), rates)
        # The next crops are drawn while the devices work.
        self._staged = [
            last if training.finished else next(stream, last)
            for training, stream, last in zip(self._running, self._streams, self._staged, strict=True)
        ]
        for slot, (training, loss) in enumerate(zip(self._running, losses.tolist(), strict=False)):
            if not training.finished and training.end_step(loss):
                self._end_epoch(slot, training)

    def _end_epoch(self, slot: int, training: FoldTraining) -> None:
        variables = self._parallel.state(slot).variables
        training.end_epoch(variables, self._validation_loss(variables, training))
        if not training.finished:
            return
        self._store.finish(training.name, self._measured(training))
        if successor := self._next_fold():
            self._parallel.replace(slot, self._state_of(successor))
            self._running[slot], self._streams[slot] = successor, self._loader.stream(successor, self._parallel.rows)
            self._staged[slot] = next(self._streams[slot])

    def _validation_loss(self, variables: Variables, training: FoldTraining) -> float:
        return self._parallel.agreed(self._scores(variables, training.validation)["loss"])

    def _state_of(self, training: FoldTraining) -> State:
        teacher = training.teacher.variables if training.teacher else {}
        if training.initial is not None:
            training.end_epoch_zero(self._validation_loss(training.initial, training))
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
