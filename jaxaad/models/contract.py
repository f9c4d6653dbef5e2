"""What every model is to the rest of jaxaad: frozen settings that build a Flax module and say what it needs.

The module maps EEG of shape `(batch, time, channels)` to envelopes of shape `(batch, time)`, and takes the
keyword `train`. At test it receives no talker's own speech, unless it declares itself an oracle.
"""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

import flax.linen as nn
import jax
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray
from numpy.typing import ArrayLike

from jaxaad._errors import InputError
from jaxaad._settings import Settings
from jaxaad.losses import Loss
from jaxaad.models.matching import Match, Outputs, Speech
from jaxaad.models.recipe import Training
from jaxaad.models.target_scale import unit_range
from jaxaad.nn.platforms import tracing_for_this_platform

Variables = dict[str, Any]

Eeg = Float[Array, "batch time channels"]
Envelopes = Float[Array, "batch time"]

UNSEEN = -1
"""The subject number of a listener on whom the model was not trained."""


@dataclass(frozen=True, kw_only=True)
class Signals:
    """The data that a module is built for.

    Attributes:
        channels: The number of EEG channels.
        rate: The rate of the EEG and the envelopes in hertz.
        subjects: The number of subjects, for a model that embeds them.
        audio_rate: The rate of an extractor's audio in hertz.
        bands: The number of mel bands of the speech, or 0 for none.
        predictors: The name and the number of columns of each of the user's own predictors.

    Example:
        >>> from jaxaad import models
        >>> models.get("ridge").parameter_count(models.Signals(channels=32, rate=64))
        545
    """

    channels: int = 64
    rate: float = 64.0
    subjects: int = 1
    audio_rate: float = 8000.0
    bands: int = 0
    predictors: tuple[tuple[str, int], ...] = ()

    def audio_samples(self, eeg_samples: int) -> int:
        return round(eeg_samples * self.audio_rate / self.rate)


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What a module asks of its caller. Lengths are in samples.

    Attributes:
        window: Recordings are decoded in overlapping windows of this length. With None they are decoded
            whole, which is for modules whose output does not change when zeros are appended.
        fixed_length: The weights fit `window` alone, so a shorter recording is filled up with zeros.
        subject: The module takes the keyword `subject`: one number an example, -1 for an unseen listener.
        look_ahead: Output `t` depends on no EEG after `t + look_ahead`. None promises nothing.
        look_back: Nor on any before `t - look_back`. With both, a module without a window streams sample by sample.
        carried: Or it takes so many samples a call while the collection `"carried"`, its memory, is mutable.
        oracle: The module takes the keyword `envelope`, the attended one, even at test. Results say so.
        outputs: Further signals of shape `(batch, time, ...)` that the module sows into `"intermediates"`.
        measure: What its r is a correlation between, where `Model.match` does not compare plain envelopes.

    Example:
        >>> from jaxaad import models
        >>> needs = models.get("fcnn").needs(models.Signals())
        >>> needs.window, needs.look_back, needs.look_ahead
        (None, 0, 49)
    """

    window: int | None
    fixed_length: bool = False
    subject: bool = False
    look_ahead: int | None = None
    look_back: int | None = None
    carried: int = 0
    oracle: bool = False
    outputs: tuple[str, ...] = ()
    measure: str = "envelope"


class Batch(NamedTuple):
    eeg: Float[Array, "batch time channels"]
    talkers: Float[Array, "batch time talkers"]
    subject: Int[Array, " batch"]
    mixture: Float[Array, "batch samples"] | None = None
    sources: Float[Array, "batch samples talkers"] | None = None
    """The talkers' audio, whose sum the mixture is. Only an extractor's loss sees it."""


class Forward(NamedTuple):
    """What a module returned, and what it sowed into `"intermediates"`."""

    output: Array
    sown: dict[str, Array]


class AdversaryInputs(NamedTuple):
    """What an adversary sees of a batch."""

    network: Forward
    teacher: Forward | None
    subject: Int[Array, " batch"]


class Adversary(ABC):
    """A second learner that takes `steps` steps after each of the network's, and charges it a penalty."""

    steps: int

    @abstractmethod
    def init(self, key: PRNGKeyArray, inputs: AdversaryInputs) -> Variables: ...

    @abstractmethod
    def loss(self, variables: Variables, inputs: AdversaryInputs, key: PRNGKeyArray) -> Float[Array, ""]: ...

    @abstractmethod
    def penalty(self, variables: Variables, inputs: AdversaryInputs) -> Float[Array, ""]: ...


class Response(NamedTuple):
    """How the EEG follows the speech: a `"trf"`, or a decoder's activation `"pattern"`."""

    kind: str
    lags: range
    values: Float[np.ndarray, "lags channels"]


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
    response: Response | None = None


class Model(Settings):
    """The frozen settings of a model, which build its Flax module and say what that needs.

    `jaxaad.models.get` gives the built-in ones. The first line of a subclass's docstring describes it in
    `jaxaad models`.

    Example:
        >>> import jax
        >>> from jaxaad import models
        >>> module = models.get("fcnn-small").module(models.Signals(channels=8))
        >>> eeg = jax.numpy.zeros((2, 100, 8))
        >>> variables = module.init(jax.random.key(0), eeg, train=False)
        >>> module.apply(variables, eeg, train=False).shape
        (2, 100)
    """

    authors_layout: ClassVar[str] = ""
    """The `Layout` of the authors' weights, as "module:attribute" in `jaxaad.models.weights`."""
    format_1_settings: ClassVar[Mapping[str, Any]] = MappingProxyType({})
    """Settings that files of format 1 lack, at the values under which the model is as it was then."""

    @abstractmethod
    def module(self, signals: Signals) -> nn.Module:
        """Build the Flax Linen module.

        Args:
            signals: The data that it is for.

        Returns:
            A module that maps EEG of shape `(batch, time, channels)` to envelopes of shape `(batch, time)`. It takes
            the keyword `train`, and those that `needs` declares.
        """

    @abstractmethod
    def needs(self, signals: Signals) -> Needs:
        """Say what the module asks of its caller.

        Args:
            signals: The data that it is for.

        Returns:
            Its window, its further keywords and its reach in time, with lengths in samples at `signals.rate`.
        """

    def inputs(self, signals: Signals, batch: Batch, *, train: bool) -> dict[str, Any]:
        """The keywords that the module is called with."""
        needs = self.needs(signals)
        subject = {"subject": batch.subject} if needs.subject else {}
        return {"train": train, **subject} | ({"envelope": batch.talkers[..., 0]} if needs.oracle else {})

    def init(self, signals: Signals, key: PRNGKeyArray) -> Variables:
        batch = self.example(signals)
        return dict(self.module(signals).init(key, batch.eeg, **self.inputs(signals, batch, train=False)))

    def apply(
        self,
        signals: Signals,
        variables: Variables,
        batch: Batch,
        dropout_key: PRNGKeyArray | None = None,
        *,
        streaming: bool = False,
    ) -> tuple[Forward, Variables]:
        """Run the module. With a key it is in training, and the variables come back with new statistics.

        In `streaming` they come back with the collection `"carried"`, if the module has one.
        """
        train = dropout_key is not None
        carried = ["carried"] if streaming and self.needs(signals).carried else []
        output, changed = self.module(signals).apply(
            variables,
            batch.eeg,
            **self.inputs(signals, batch, train=train),
            rngs={} if dropout_key is None else {"dropout": dropout_key},
            mutable=["intermediates", *carried, *(name for name in variables if train and name != "params")],
        )
        changed = dict(changed)
        intermediates = changed.pop("intermediates", {})
        sown = {name: calls[-1] for name, calls in intermediates.items() if isinstance(calls, tuple)}
        return Forward(output, sown), variables | changed

    def match(self, signals: Signals, variables: Variables, outputs: Outputs, speech: Speech) -> Match:
        """What is correlated with what, to score the talkers."""
        return Match(outputs["envelope"][:, None], speech.envelopes[:, None], np.ones(1), np.ones(1))

    @property
    def uses_bands(self) -> bool:
        return False

    def speech_reach(self, signals: Signals) -> tuple[int, int]:
        """How many samples of earlier and of later speech a sample of its `match` depends on."""
        return 0, 0

    def example(self, signals: Signals, size: int = 1) -> Batch:
        """Zeros in a shape that the module accepts."""
        length = self.needs(signals).window or round(signals.rate)
        zeros = jax.numpy.zeros
        return Batch(zeros((size, length, signals.channels)), zeros((size, length, 1)), zeros(size, "int32"))

    def parameter_count(self, signals: Signals) -> int:
        """Count the module's parameters from their shapes, without making any.

        Args:
            signals: The data that it is for.

        Returns:
            The number of trained values. Running statistics are not counted.
        """
        return sum(leaf.size for leaf in jax.tree.leaves(variable_shapes(self, signals)["params"]))

    def import_weights(self, signals: Signals, weights: Mapping[str, ArrayLike]) -> Variables:
        """Turn the weights of the authors' own network into this model's variables.

        The model must have the sizes with which the weights were made. Their shapes do not show the number of
        attention heads, so a wrong one is not noticed.

        Args:
            signals: The data that the weights were made for.
            weights: Arrays in the authors' layout, under their names, as in a PyTorch `state_dict`.

        Returns:
            Float32 variables for the `apply` of `module(signals)`.

        Raises:
            InputError: If a weight is missing, extra or misshapen, or the model has no published counterpart.

        Example:
            >>> import numpy as np
            >>> from jaxaad import models
            >>> model = models.get("fcnn").model_copy(update={"taps": 10, "widths": (5,)})
            >>> shapes = {"0.weight": (5, 40), "0.bias": (5,), "1.weight": (1, 5), "1.bias": (1,)}
            >>> weights = {f"fully_connected.{name}": np.ones(shape) for name, shape in shapes.items()}
            >>> model.import_weights(models.Signals(channels=4), weights)["params"]["Conv_0"]["kernel"].shape
            (10, 4, 5)
        """
        return pkgutil.resolve_name("jaxaad.models.weights.layout:import_weights")(self, signals, weights)


@lru_cache(maxsize=128)
def variable_shapes(model: Model, signals: Signals) -> Variables:
    """Remembered, since tracing a large network takes seconds."""
    with tracing_for_this_platform():
        return jax.eval_shape(lambda: model.init(signals, jax.random.key(0)))


def with_xavier_kernels(variables: Variables, key: PRNGKeyArray) -> Variables:
    """Every kernel drawn again, as the extractors' authors do after building a network."""
    leaves, structure = jax.tree.flatten_with_path(variables["params"])
    drawn = [
        nn.initializers.xavier_normal()(leaf_key, leaf.shape) if path[-1].key.endswith(("kernel", "spatial")) else leaf
        for (path, leaf), leaf_key in zip(leaves, jax.random.split(key, len(leaves)), strict=True)
    ]
    return variables | {"params": jax.tree.unflatten(structure, drawn)}


class Network(Model):
    """A model that is trained by gradient descent.

    A subclass has only to define `module`. Its pydantic fields become its settings.

    Attributes:
        training: Its default recipe.

    Example:
        >>> import flax.linen as nn
        >>> from jaxaad import models
        >>> class Filter(nn.Module):
        ...     taps: int
        ...
        ...     @nn.compact
        ...     def __call__(self, eeg, *, train):
        ...         return nn.Conv(1, (self.taps,))(eeg)[..., 0]
        >>> class Filtering(models.Network):
        ...     taps: int = 33
        ...
        ...     def module(self, signals):
        ...         return Filter(self.taps)
        >>> Filtering(taps=5).parameter_count(models.Signals(channels=8))
        41
    """

    training: Training = Training()

    def needs(self, signals: Signals) -> Needs:
        return Needs(window=self.training.window(signals.rate))

    def init(self, signals: Signals, key: PRNGKeyArray) -> Variables:
        variables = super().init(signals, key)
        return with_xavier_kernels(variables, key) if self.training.start == "xavier" else variables

    def apply(self, *arguments: Any, **keywords: Any) -> tuple[Forward, Variables]:
        with self.training.precision_context():
            return super().apply(*arguments, **keywords)

    def objective(self, forward: Forward, batch: Batch, loss: Loss) -> Float[Array, " batch"]:
        """What training lowers and early stopping watches, for each example."""
        if forward.output.shape != batch.eeg.shape[:2]:
            raise InputError(
                f"the module turns EEG of shape {batch.eeg.shape} into shape {forward.output.shape}. "
                "Make it return (batch, time)."
            )
        scaled = self.training.target_scale == "0-to-1"
        return jax.vmap(loss)(forward.output, unit_range(batch.talkers, axis=1) if scaled else batch.talkers)

    def measures(self, forward: Forward, batch: Batch) -> dict[str, Float[Array, " batch"]]:
        """Further scores to report on validation and test data. NaN marks an example that has none."""
        return {}

    def teacher(self) -> "Network | None":
        """A network that is first trained on the same data, and then frozen for the adversary's use."""
        return None

    def adversary(self, signals: Signals) -> Adversary | None:
        return None
