"""A trained model with everything that it needs to meet new EEG."""

import json
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxaad import models
from jaxaad._errors import InputError, abridged, located
from jaxaad._files import PathLike, atomic, read_text, require_format, require_unused, write_json
from jaxaad._settings import Settings, parse
from jaxaad._version import __version__
from jaxaad.data import checks
from jaxaad.data.channel_names import electrodes
from jaxaad.data.preprocess import Electrodes, Preprocess
from jaxaad.data.trial import time_first
from jaxaad.models.contract import Signals, Variables
from jaxaad.training import inference
from jaxaad.training.checkpoints import load_tree, save_tree
from jaxaad.training.crops import subject_number

FORMAT_VERSION = 1

_log = logging.getLogger(__name__)


class Description(Settings):
    """The content of `decoder.json`."""

    format_version: int = FORMAT_VERSION
    jaxaad_version: str = __version__
    model: str
    preset: str
    settings: dict[str, Any]
    loss: str
    preprocess: Preprocess
    n_channels: int
    channels: tuple[str, ...] | None
    subjects: tuple[str, ...]
    trained_subjects: tuple[str, ...]
    simulated: bool
    data_fingerprint: str
    validation: dict[str, Any]


class Decoder:
    """Made by `jaxaad.fit` or `jaxaad.load_decoder`.

    Attributes:
        model: The model's name.
        rate: The rate of its predictions, in hertz.
        preprocess: The settings by which it prepares EEG and audio.
        channels: The names of the channels that it was trained on, or None.
        simulated: Whether it was trained on simulated EEG.
        oracle: Whether it needs the true envelope, and so is an upper bound and no decoder of new EEG.
        validation: What was chosen on validation data, and the score there.
        variables: The Flax variables, as NumPy arrays.
    """

    def __init__(self, description: Description, variables: Variables) -> None:
        self._description = description
        self._model = parse(type(models.get(description.preset)), description.settings, "settings")
        self._signals = Signals(description.n_channels, description.preprocess.rate, len(description.subjects))
        self.model = description.model
        self.rate = description.preprocess.rate
        self.preprocess = description.preprocess
        self.channels = description.channels
        self.simulated = description.simulated
        self.oracle = self._model.needs(self._signals).oracle
        self.validation = description.validation
        self.variables = variables

    def predict(
        self,
        eeg: ArrayLike,
        *,
        rate: float,
        channels: Sequence[str] | None = None,
        subject: str | None = None,
        envelope: ArrayLike | None = None,
    ) -> Float[np.ndarray, " time"]:
        """The attended envelope at `self.rate`, from EEG that is prepared as the training data was.

        Args:
            eeg: `(time, channels)`.
            rate: Its sampling rate in hertz.
            channels: Its channels' names. If the decoder has names too, they may come in any order, and
                spare ones are ignored. Otherwise the order must be that of training.
            subject: One of the subjects that it was trained on, for models that tell them apart.
            envelope: For an oracle alone: the attended envelope, at `self.rate`.
        """
        return self.outputs(eeg, rate=rate, channels=channels, subject=subject, envelope=envelope)["envelope"]

    def outputs(
        self,
        eeg: ArrayLike,
        *,
        rate: float,
        channels: Sequence[str] | None = None,
        subject: str | None = None,
        envelope: ArrayLike | None = None,
    ) -> dict[str, Float[np.ndarray, " time"]]:
        """As `predict`, but by name: `"envelope"` and whatever else the model gives, such as DECAF's `"gate"`."""
        description = self._description
        if subject is not None and subject not in description.subjects:
            raise InputError(
                f"The decoder does not know the subject {subject!r}. It knows "
                f"{abridged(description.subjects)}. Name no subject for a new listener."
            )
        prepared, notes = description.preprocess.clean(self._own_channels(eeg, channels, checks.as_rate(rate, "rate")))
        for note in notes:
            _log.warning(f"Note: {note}.")
        number = subject_number(description.subjects, frozenset(description.trained_subjects), subject)
        recording = inference.Recording(prepared, number, self._true_envelope(envelope, len(prepared)))
        return inference.predict(self._model, self._signals, self.variables, [recording])[0]

    def save(self, path: PathLike) -> None:
        """Write the folder `path`, which must be new or empty."""
        path = Path(path).expanduser()
        require_unused(path, folder=True)
        with atomic(path) as draft:
            write_json(draft / "decoder.json", self._description.model_dump(mode="json"))
            save_tree(draft / "weights", self.variables)

    def _true_envelope(self, envelope: ArrayLike | None, length: int) -> Float[np.ndarray, " time"] | None:
        if not self.oracle:
            if envelope is not None:
                raise InputError(f"{self.model} is no oracle and is never given the envelope. Leave it out.")
            return None
        if envelope is None:
            raise InputError(f"{self.model} is an oracle. Give it the attended envelope, as the first talker.")
        signal = checks.as_envelope(envelope, "the envelope")
        checks.require_same_duration("the EEG", length, self.rate, "the envelope", len(signal), self.rate)
        return np.pad(signal[:length], (0, max(length - len(signal), 0)), mode="edge")

    def _own_channels(self, values: ArrayLike, names: Sequence[str] | None, rate: float) -> Electrodes:
        wanted, matrix = self._signals.channels, checks.as_matrix(values, "the EEG")
        fields = electrodes(matrix if names is not None or matrix.shape[1] == wanted else time_first(matrix), names)
        eeg, found = fields["eeg"], fields.get("channels")
        if found and self.channels:
            eeg = eeg[:, checks.channel_order(found, self.channels, "the decoder")]
        elif eeg.shape[1] != wanted:
            by_name = ", or name the channels so that they can be picked" if self.channels else ""
            raise InputError(
                f"the EEG has {eeg.shape[1]} channels, but the decoder was trained on {wanted}. "
                f"Give those {wanted} in the same order{by_name}."
            )
        eeg, notes = checks.as_eeg(eeg, rate, "the EEG")
        for note in notes:
            _log.warning(f"Note: {note}.")
        external = zip(
            fields.get("external_channels", ()), np.nan_to_num(fields.get("external", eeg[:, :0])).T, strict=True
        )
        return Electrodes(eeg, self.channels or found, dict(external), rate)

    def __repr__(self) -> str:
        origin = (
            ", trained on simulated EEG" * self.simulated + ", an ORACLE that is given the true envelope" * self.oracle
        )
        return f"Decoder({self.model}, {self._signals.channels} channels at {self.rate:g} Hz{origin})"


def load_decoder(path: PathLike) -> Decoder:
    """Open a saved decoder. One of your own models must be registered first."""
    path = Path(path).expanduser()
    file = path / "decoder.json"
    if not file.is_file():
        raise InputError(f"{path} is not a decoder: it has no decoder.json. Make one with `jaxaad train`.")
    remedy = "Restore the decoder from a copy, or train it again."
    try:
        content = dict(json.loads(read_text(file)))
    except (ValueError, TypeError) as error:
        raise InputError(f"{file} is damaged: {error}. {remedy}") from None
    require_format(content.get("format_version"), FORMAT_VERSION, file)
    try:
        variables = load_tree(path / "weights")
    except Exception as error:  # Orbax and TensorStore raise many kinds, the bare one among them.
        raise InputError(f"{path / 'weights'} is missing or damaged. {remedy}") from error
    with located(str(file)):
        decoder = Decoder(parse(Description, content), variables)
    expected = jax.eval_shape(lambda: decoder._model.init(decoder._signals, jax.random.key(0)))
    if jax.tree.map(np.shape, variables) != jax.tree.map(np.shape, expected):
        raise InputError(f"The weights in {path} do not fit the model that decoder.json describes. {remedy}")
    return decoder
