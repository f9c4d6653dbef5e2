"""One fold's training as the host sees it: its data, its random numbers, and when it stops."""

import logging
import math
import zlib

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxaad._errors import InputError
from jaxaad.data.corpus import Corpus
from jaxaad.models.contract import Fit, Variables
from jaxaad.models.recipe import Training
from jaxaad.splits.folds import Fold, Holdout
from jaxaad.training.crops import Cropper, Crops
from jaxaad.training.progress_store import Entry
from jaxaad.training.step import State

# With less, a few minutes of EEG would use up their patience before anything is learnt.
_FEWEST_STEPS_PER_EPOCH = 20
_REMEMBERED = ("steps", "training_losses", "curve", "best_epoch", "best_loss")

_log = logging.getLogger(__name__)


def room_in(holdout: Holdout) -> int:
    """The longest window that both sides have, in samples."""
    return min(max((span.length for span in side), default=0) for side in holdout)


def inner_fold_for(fold: Fold, recipe: Training, rate: float) -> int:
    """The first of the fold's inner divisions that has room for a window on both sides."""
    room = [room_in(holdout) for holdout in fold.inner]
    if max(room) < recipe.window(rate):
        raise InputError(
            f"{fold.place} has no training and validation spans longer than {max(room) / rate:.2f} s, and "
            f"training.window_s is {recipe.window_s:g}. Shorten that, use fewer folds, or add data. If excluded time "
            "cuts the trials up, preprocess.exclude=false keeps it."
        )
    return next(index for index, samples in enumerate(room) if samples >= recipe.window(rate))


class FoldTraining:
    """Its random numbers follow from the seed and the fold's name, so its neighbours make no difference."""

    def __init__(self, corpus: Corpus, fold: Fold, recipe: Training, seed: int, role: str = "") -> None:
        self.name, self._recipe = role + fold.place, recipe
        self.teacher: Fit | None = None
        self.initial: Variables | None = None
        """Weights to start from, in place of random ones."""
        self._initial_loss = math.nan
        self._entropy = [seed, zlib.crc32(fold.place.encode())]
        window = recipe.window(corpus[0].rate)
        self._inner_fold = inner_fold_for(fold, recipe, corpus[0].rate)
        train, validation = fold.inner[self._inner_fold]
        self._subjects = train.at_least(window).subjects(corpus)
        self._cropper = Cropper(corpus, train, window, self._subjects, recipe.hop(corpus[0].rate))
        self.validation = Cropper(corpus, validation, window, self._subjects).covering()
        self.test = Cropper(corpus, fold.test, window, self._subjects).covering()

        crops = recipe.passes_per_epoch * self._cropper.samples / window
        covering = max(math.ceil(crops / recipe.batch_size), _FEWEST_STEPS_PER_EPOCH)
        self._steps_per_epoch = covering if recipe.steps_per_epoch == "auto" else recipe.steps_per_epoch
        self._steps = 0
        self._training_losses: list[float] = []
        self._curve: list[dict[str, float]] = []
        self._best: Variables = {}
        self._best_epoch, self._best_loss = 0, math.inf
        self._diverged = False

    @property
    def key(self) -> PRNGKeyArray:
        return jax.random.key(np.random.SeedSequence(self._entropy).generate_state(1)[0])

    @property
    def learning_rate(self) -> float:
        """Of the next step."""
        return self._rate_at(self._steps + 1)

    def _rate_at(self, step: int) -> float:
        return self._recipe.rate_at(step, self._steps_per_epoch, [row["validation_loss"] for row in self._curve])

    def crops_at(self, step: int, rows: slice) -> Crops:
        """They depend on nothing but the step's number, so they can be read ahead."""
        crops = self._cropper.random(np.random.default_rng([*self._entropy, step + 1]), (self._recipe.batch_size,))
        return Crops(*(field[rows] for field in crops))

    @property
    def steps_left(self) -> range:
        return range(self._steps, self._recipe.epochs * self._steps_per_epoch)

    def end_epoch_zero(self, validation_loss: float) -> None:
        """The initial weights are kept unless an epoch does better."""
        assert self.initial is not None
        self._initial_loss = validation_loss
        if math.isfinite(validation_loss):
            self._best, self._best_loss = self.initial, validation_loss

    def end_step(self, loss: float) -> bool:
        """Whether an epoch is over."""
        self._steps += 1
        self._training_losses.append(loss)
        return self._steps % self._steps_per_epoch == 0

    def end_epoch(self, variables: Variables, validation_loss: float) -> None:
        epoch = len(self._curve) + 1
        training_loss = float(np.mean(self._training_losses))
        losses = {"training_loss": training_loss, "validation_loss": validation_loss}
        self._curve.append({"epoch": epoch, "learning_rate": self._rate_at(self._steps), **losses})
        self._training_losses.clear()
        self._diverged = not math.isfinite(training_loss + validation_loss)
        if self._diverged:
            _log.warning(f"Training diverged in {self.name}, epoch {epoch}. Lower training.learning_rate.")
        better = validation_loss < self._best_loss or self._recipe.patience == "off"
        if not self._best or (better and not self._diverged):
            self._best, self._best_epoch, self._best_loss = variables, epoch, validation_loss

    @property
    def finished(self) -> bool:
        return self._diverged or len(self._curve) >= self._last_epoch

    @property
    def progress(self) -> tuple[int, int]:
        """Steps done, and steps in all if no later epoch is better."""
        return self._steps, self._steps if self.finished else self._last_epoch * self._steps_per_epoch

    @property
    def _last_epoch(self) -> int:
        epochs, patience = self._recipe.epochs, self._recipe.patience
        return epochs if patience == "off" else min(epochs, self._best_epoch + patience)

    def fit(self) -> Fit:
        details = {
            "inner_fold": self._inner_fold + 1,
            "best_epoch": self._best_epoch,
            "validation_loss": self._best_loss,
            "diverged": self._diverged,
        }
        teacher_details = self.teacher.details if self.teacher else {}
        details |= {name: value for name, value in teacher_details.items() if name not in details}
        if self.initial is None:
            return Fit(self._best, self._subjects, details, self._curve)
        losses = {"training_loss": math.nan, "validation_loss": self._initial_loss}
        curve = [{"epoch": 0, "learning_rate": math.nan, **losses}, *self._curve]
        return Fit(self._best, self._subjects, details | {"initial_validation_loss": self._initial_loss}, curve)

    def entry(self, state: State) -> Entry:
        """All that it takes to go on. The crops follow from the number of steps."""
        facts = {name: getattr(self, f"_{name}") for name in _REMEMBERED}
        return Entry(
            {"state": {str(n): leaf for n, leaf in enumerate(jax.tree.leaves(state))}, "best": self._best}, facts
        )

    def resume(self, entry: Entry, like: State) -> State:
        for name in _REMEMBERED:
            setattr(self, f"_{name}", entry.facts[name])
        self._best = entry.arrays.get("best", {})
        return jax.tree.unflatten(jax.tree.structure(like), list(entry.arrays["state"].values()))
