"""A trained model with everything that it needs to meet new EEG."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxaad import models
from jaxaad._errors import InputError, abridged, located
from jaxaad._files import PathLike, atomic, read_json, require_format, require_unused, write_json
from jaxaad._settings import Settings, parse
from jaxaad._version import __version__
from jaxaad.data import checks
from jaxaad.data.deferred import Sound
from jaxaad.data.preprocess import Electrodes, Preprocess
from jaxaad.data.trial import time_first
from jaxaad.decoders import audio_files, exporting, tracking
from jaxaad.decoders.channels import Picked, pick
from jaxaad.decoders.stepping import Stepper, Weights
from jaxaad.decoders.stream import Stream
from jaxaad.models.contract import Signals, Variables
from jaxaad.models.extractor import Extractor
from jaxaad.models.matching import Match, Outputs, Speech
from jaxaad.training import extraction, inference
from jaxaad.training.allocator import keeping_memory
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
    bands: int
    calibration: tracking.Calibration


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
        steps, subjects = description.preprocess, len(description.subjects)
        self._signals = Signals(description.n_channels, steps.rate, subjects, steps.mixture.rate, description.bands)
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
    ) -> Outputs:
        """As `predict`, but by name: `"envelope"` and whatever else the model gives, such as DECAF's `"gate"`."""
        self._require_envelopes()
        recording = self._recording(eeg, rate, channels, subject)
        recording = recording._replace(true_envelope=self._true_envelope(envelope, len(recording.eeg)))
        return inference.predict(self._model, self._signals, self.variables, [recording], grid=self.preprocess.causal)[
            0
        ]

    def track(
        self,
        eeg: ArrayLike,
        talkers: ArrayLike,
        *,
        rate: float,
        stimulus_rate: float | None = None,
        channels: Sequence[str] | None = None,
        subject: str | None = None,
        switch_every_s: float = tracking.USUAL_SWITCH_S,
    ) -> pd.DataFrame:
        """Who is attended, every half second: `time_s`, `attended` from 1, and each talker's `p_` and `gain_`.

        `talkers` are `(time, talkers)` envelopes in any order, at `stimulus_rate` or else at `rate`.
        """
        envelopes = time_first(checks.as_signal(talkers, "the talkers"))
        speech = self.preprocess.talker(envelopes, checks.as_rate(stimulus_rate or rate, "stimulus_rate"))
        outputs = self.outputs(eeg, rate=rate, channels=channels, subject=subject)
        checks.require_same_duration(
            "the EEG", len(outputs["envelope"]), self.rate, "the speech", len(speech), self.rate
        )
        return self._track(self._match(outputs, Speech(speech)), switch_every_s)

    def extract(
        self,
        eeg: ArrayLike,
        mixture: ArrayLike,
        *,
        rate: float,
        stimulus_rate: float,
        channels: Sequence[str] | None = None,
        subject: str | None = None,
    ) -> Float[np.ndarray, " samples"]:
        """The attended speech, as long as the `mixture` and at its `stimulus_rate`. Stereo is averaged."""
        audio = time_first(checks.as_signal(mixture, "the mixture")).mean(axis=1)
        sound = Sound.of_array(audio, checks.as_rate(stimulus_rate, "stimulus_rate"))
        speech = np.concatenate(list(self._extracted(sound, eeg, rate, channels, subject)))
        return audio_files.resampled(Sound.of_array(speech, self._signals.audio_rate), sound.rate).read(0, len(audio))

    def stream(
        self, *, rate: float | None = None, channels: Sequence[str] | None = None, subject: str | None = None
    ) -> Stream:
        """A `Stream` for EEG at `rate`, by default the decoder's. It needs `preprocess.causal` in training."""
        columns = self._signals.channels if channels is None else len(channels)
        return self._stream(checks.as_rate(self.rate if rate is None else rate, "rate"), channels, columns, subject)

    def export(
        self, path: PathLike, *, duration_s: float | None = None, rate: float | None = None, subject: str | None = None
    ) -> None:
        """Write StableHLO with the weights in it, which `jax.export.deserialize` runs without jaxaad.

        The file holds the `step` of a stream at `rate`. With a `duration_s` it holds `predict` for so much prepared
        EEG, and an extractor's holds its network for one window.
        """
        path, weights = Path(path).expanduser(), self._weights(subject)
        if self.oracle:
            raise InputError(f"{self.model} is an oracle, which needs the true envelope. Export a decoder.")
        if isinstance(self._model, Extractor):
            exporting.export_window(path, self._model, self._signals, weights)
        elif duration_s is None:
            self._require_streamable(" Or give duration_s, to export it for recordings of that length.")
            known = {"average", *(name.casefold() for name in self.channels or ())}
            external = [name for name in self.preprocess.reference if name.casefold() not in known]
            channels = [*self.channels, *external] if self.channels and external else None
            exporting.export_step(path, self.stream(rate=rate, channels=channels, subject=subject))
        elif 2 <= duration_s * self.rate < np.inf and rate in (None, self.rate):
            samples = round(duration_s * self.rate)
            exporting.export_recording(path, self._model, self._signals, weights, samples, grid=self.preprocess.causal)
        else:
            raise InputError(
                f"duration_s is {duration_s} and rate is {rate}. Give two samples or more, at {self.rate:g} Hz."
            )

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

    def _weights(self, subject: str | None) -> Weights:
        known, trained = self._description.subjects, frozenset(self._description.trained_subjects)
        if subject is not None and subject not in known:
            raise InputError(
                f"The decoder does not know the subject {subject!r}. It knows {abridged(known)}. "
                "Name no subject for a new listener."
            )
        return Weights(self.variables, jax.numpy.int32(subject_number(known, trained, subject)))

    def _pick(self, columns: int, names: Sequence[str] | None) -> Picked:
        return pick(columns, names, self._signals.channels, self.channels)

    def _recording(
        self, values: ArrayLike, rate: float, names: Sequence[str] | None, subject: str | None
    ) -> inference.Recording:
        number, rate, matrix = (
            int(self._weights(subject).subject),
            checks.as_rate(rate, "rate"),
            checks.as_matrix(values, "the EEG"),
        )
        columns = self._signals.channels if names is None else len(names)
        if matrix.shape[1] != columns:
            matrix = matrix.T if len(matrix) == columns else time_first(matrix)
        picked = self._pick(matrix.shape[1], names)
        eeg, repairs = checks.as_eeg(matrix[:, picked.scalp], rate, "the EEG")
        external = {name: np.nan_to_num(matrix[:, column]) for name, column in picked.external.items()}
        prepared, notes = self.preprocess.clean(Electrodes(eeg, picked.names, external, rate))
        for note in [*repairs, *notes]:
            _log.warning(f"Note: {note}.")
        return inference.Recording(prepared, number)

    def _require_envelopes(self) -> None:
        if isinstance(self._model, Extractor):
            raise InputError(f"{self.model} extracts speech from a mixture. Use `jaxaad extract`, or decoder.extract.")

    def _require_streamable(self, remedy: str = "") -> None:
        self._require_envelopes()
        if self.oracle:
            raise InputError(f"{self.model} is an oracle, and a live stream has no true envelope. Train another model.")
        if not self.preprocess.causal:
            raise InputError(
                "The decoder was trained on zero-phase filters and whole trials, which a stream lacks. Train it "
                f"again: jaxaad train DATA --model {self.model} --set preprocess.causal=true --out DECODER.{remedy}"
            )

    def _stream(self, rate: float, names: Sequence[str] | None, columns: int, subject: str | None) -> Stream:
        self._require_streamable()
        scalp, known, external = self._pick(columns, names)
        conditioner, extra = self.preprocess.eeg_conditioner(rate, len(scalp), known, list(external))
        stepper = Stepper(self._model, self._signals, conditioner)
        return Stream(stepper, self._weights(subject), [*scalp, *(external[name] for name in extra)], columns)

    def _match(self, outputs: Outputs, speech: Speech) -> Match:
        if speech.bands is None and self._model.uses_bands:
            raise InputError(
                f"{self.model} compares bands of speech. Give the talkers as audio files, to `jaxaad decode`."
            )
        length = min(len(own) for own in (outputs["envelope"], *speech) if own is not None)
        speech = Speech(speech.envelopes[:length], None if speech.bands is None else speech.bands[:length])
        return self._model.match(self._signals, self.variables, {k: own[:length] for k, own in outputs.items()}, speech)

    def _tracker(self, talkers: int, switch_s: float) -> tracking.Tracker:
        if not self._description.calibration.odds:
            _log.warning("Note: held-out training data was too short, or at chance, so the tracker stays undecided.")
        return tracking.Tracker(talkers, self._description.calibration, self.rate, switch_s)

    def _track(self, match: Match, switch_s: float) -> pd.DataFrame:
        return self._tracker(match.speech.shape[2], switch_s).follow(match)

    def _extracted(
        self, mixture: Sound, eeg: ArrayLike, rate: float, channels: Sequence[str] | None, subject: str | None
    ) -> Iterator[Float[np.ndarray, " samples"]]:
        """At the decoder's audio rate. The input is checked now, and the work is done as the pieces are asked for."""
        model = self._model
        if not isinstance(model, Extractor):
            raise InputError(
                f"{self.model} decodes envelopes. To extract speech, train a model such as neurospex-plus."
            )
        recording = self._recording(eeg, rate, channels, subject)
        checks.require_same_duration(
            "the EEG", len(recording.eeg), self.rate, "the mixture", mixture.samples, mixture.rate
        )
        length = int(np.ceil(mixture.samples / mixture.rate * self.rate)) + 1
        recording = recording._replace(
            eeg=np.pad(recording.eeg[:length], [(0, max(length - len(recording.eeg), 0)), (0, 0)])
        )
        heard = audio_files.resampled(mixture, round(self._signals.audio_rate))

        def pieces() -> Iterator[np.ndarray]:
            with keeping_memory():
                yield from extraction.extract(
                    model, self._signals, self.variables, recording, heard, inference.Crossfade(length)
                )

        return pieces()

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
    content = read_json(file, remedy)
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
