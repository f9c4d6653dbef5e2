"""What every model is to the rest of jaxaad: frozen settings that build a Flax module and say what it needs.

The module maps EEG of shape `(batch, time, channels)` to envelopes of shape `(batch, time)`, and takes the
keyword `train`. It never receives the speech.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import flax.linen as nn
import jax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxaad._progress import Report
from jaxaad._settings import Settings
from jaxaad.data.corpus import Corpus
from jaxaad.losses import Loss
from jaxaad.models.recipe import Training
from jaxaad.splits.folds import Fold

Variables = dict[str, Any]

UNSEEN = -1
"""The subject number of a listener on whom the model was not trained."""


@dataclass(frozen=True)
class Signals:
    """The data that a module is built for."""

    channels: int = 64
    rate: float = 64.0
    subjects: int = 1

    @classmethod
    def of(cls, corpus: Corpus) -> "Signals":
        return cls(corpus.n_channels, corpus[0].rate, len(corpus.subjects))


@dataclass(frozen=True)
class Needs:
    """What a module asks of its caller. Lengths are in samples.

    Attributes:
        window: Recordings are decoded in half-overlapping windows of this length. With None they are decoded
            whole, which is for modules whose output does not change when zeros are appended.
        fixed_length: The weights fit `window` alone, so a shorter recording is filled up with zeros.
        subject: The module takes the keyword `subject`: one number an example, -1 for an unseen listener.
        look_ahead: Output `t` depends on no EEG after `t + look_ahead`. None promises nothing.
    """

    window: int | None
    fixed_length: bool = False
    subject: bool = False
    look_ahead: int | None = None


class Batch(NamedTuple):
    eeg: Float[Array, "batch time channels"]
    talkers: Float[Array, "batch time talkers"]
    subject: Int[Array, " batch"]


@dataclass(frozen=True)
class Fit:
    """What a model learnt in one fold.

    Attributes:
        subjects: Those whom it was trained on.
        details: What was chosen on validation data, for `fits.csv`.
        curve: A row for each epoch, for `curves.csv`.
    """

    variables: Variables
    subjects: frozenset[str]
    details: dict[str, Any]
    curve: list[dict[str, Any]] = field(default_factory=list)


class Model(Settings):
    """The first line of a subclass's docstring describes it in `jaxaad models`."""

    @abstractmethod
    def module(self, signals: Signals) -> nn.Module: ...

    @abstractmethod
    def needs(self, signals: Signals) -> Needs: ...

    def inputs(self, signals: Signals, batch: Batch) -> dict[str, Any]:
        """The keywords that the module is called with, beside the EEG and `train`."""
        return {"subject": batch.subject} if self.needs(signals).subject else {}

    def init(self, signals: Signals, key: PRNGKeyArray) -> Variables:
        batch = self.example(signals)
        return dict(self.module(signals).init(key, batch.eeg, train=False, **self.inputs(signals, batch)))

    def example(self, signals: Signals, size: int = 1) -> Batch:
        """Zeros in a shape that the module accepts."""
        length = self.needs(signals).window or round(signals.rate)
        zeros = jax.numpy.zeros
        return Batch(zeros((size, length, signals.channels)), zeros((size, length, 1)), zeros(size, "int32"))

    def parameter_count(self, signals: Signals) -> int:
        """Counted from shapes, so no weights are made."""
        shapes = jax.eval_shape(lambda: self.init(signals, jax.random.key(0)))
        return sum(leaf.size for leaf in jax.tree.leaves(shapes["params"]))


class ClosedForm(Model):
    """A model that fits itself, with a loss of its own."""

    loss: ClassVar[str]

    def check(self, signals: Signals, folds: Sequence[Fold]) -> None:
        """Raise an `InputError` if these folds cannot be fitted."""

    @abstractmethod
    def fit(self, corpus: Corpus, folds: Sequence[Fold], report: Report) -> list[Fit]: ...


class Network(Model):
    """A model that is trained by gradient descent. A subclass has only to define `module`."""

    training: Training = Training()

    def needs(self, signals: Signals) -> Needs:
        return Needs(window=self.training.window(signals.rate))

    def objective(self, forward: Callable[[Batch], Array], batch: Batch, loss: Loss) -> Float[Array, " batch"]:
        """What training lowers, for each example."""
        return jax.vmap(loss)(forward(batch), batch.talkers)
