"""A trained model as the public `Decoder`, the commands and a live session all use it."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from jaxaad import models
from jaxaad._allocator import reusing_freed_memory
from jaxaad._errors import InputError, abridged, located
from jaxaad._files import PathLike
from jaxaad._settings import parse
from jaxaad.data import checks
from jaxaad.data.deferred import Sound, resampled
from jaxaad.data.exclusions import Exclusion, as_exclusions, excluded_mask
from jaxaad.data.missing_samples import without_nan
from jaxaad.data.trial import time_first
from jaxaad.decoders import tracking
from jaxaad.decoders.channels import Picked, absent_channels, pick
from jaxaad.decoders.storage import FILE, REMEDY, Description, read
from jaxaad.decoders.stream import Stream
from jaxaad.decoders.stream_step import Stepper, Weights
from jaxaad.models.contract import Signals, Variables, variable_shapes
from jaxaad.models.extractor import Extractor
from jaxaad.models.matching import Match, Outputs, Speech
from jaxaad.preprocessing.eeg import Electrodes, preprocess_eeg
from jaxaad.signal.causal import Conditioner
from jaxaad.training import extraction, inference
from jaxaad.training.crops import subject_number

_log = logging.getLogger(__name__)


class Decoded(NamedTuple):
    """Where the EEG is not `usable`, the model was given zeros, and its outputs mean nothing."""

    outputs: Outputs
    usable: Bool[np.ndarray, " time"]


class DecoderRuntime:
    def __init__(self, description: Description, variables: Variables) -> None:
        self.description, self.variables = description, variables
        self.name, self.preprocess, self.rate = description.model, description.preprocess, description.preprocess.rate
        self.model = parse(type(models.get(description.preset)), description.settings, "settings")
        self.signals = Signals(
            channels=description.n_channels,
            rate=self.rate,
            subjects=len(description.subjects),
            audio_rate=self.preprocess.mixture.rate,
            bands=description.n_bands,
            predictors=description.predictors,
        )
        self.oracle = self.model.needs(self.signals).oracle

    def decode(
        self,
        eeg: ArrayLike,
        rate: float,
        channels: Sequence[str] | None,
        subject: str | None,
        envelope: ArrayLike | None = None,
        excluded: Sequence[Exclusion] = (),
    ) -> Decoded:
        self._require_envelopes()
        recording, usable = self.model_input(eeg, rate, channels, subject, excluded)
        recording = recording._replace(true_envelope=self._true_envelope(envelope, len(recording.eeg)))
        grid = self.preprocess.causal
        return Decoded(inference.predict(self.model, self.signals, self.variables, [recording], grid=grid)[0], usable)

    def _true_envelope(self, envelope: ArrayLike | None, length: int) -> Float[np.ndarray, " time"] | None:
        if not self.oracle:
            if envelope is not None:
                raise InputError(f"{self.name} is no oracle and is never given the envelope. Leave it out.")
            return None
        if envelope is None:
            raise InputError(f"{self.name} is an oracle. Give it the attended envelope, as the first talker.")
        signal = checks.as_envelope(envelope, "the envelope")
        checks.require_same_duration("the EEG", length, self.rate, "the envelope", len(signal), self.rate)
        return np.pad(signal[:length], (0, max(length - len(signal), 0)), mode="edge")

    def weights(self, subject: str | None) -> Weights:
        return Weights(self.variables, jax.numpy.int32(self._number_of(subject)))

    def _number_of(self, subject: str | None) -> int:
        known, trained = self.description.subjects, frozenset(self.description.trained_subjects)
        if subject is not None and subject not in known:
            raise InputError(
                f"The decoder does not know the subject {subject!r}. It knows {abridged(known)}. "
                "Name no subject for a new listener."
            )
        return subject_number(known, trained, subject)

    def _pick(self, columns: int, names: Sequence[str] | None) -> Picked:
        return pick(columns, names, self.signals.channels, self.description.channels)

    def model_input(
        self,
        values: ArrayLike,
        rate: float,
        names: Sequence[str] | None,
        subject: str | None,
        excluded: Sequence[Exclusion] = (),
    ) -> tuple[inference.ModelInput, Bool[np.ndarray, " time"]]:
        """The preprocessed EEG, and which of its samples are not excluded."""
        number = self._number_of(subject)
        electrodes, repairs = self._electrodes(checks.as_matrix(values, "the EEG"), checks.as_rate(rate, "rate"), names)
        stretches = as_exclusions([*excluded, *electrodes.excluded], len(electrodes.eeg) / electrodes.rate)
        eeg, notes, left_out = preprocess_eeg(electrodes._replace(excluded=stretches), self.preprocess)
        usable = ~excluded_mask(left_out, len(eeg), self.rate)
        if not usable.any():
            raise InputError(f"no EEG is left to decode: {notes[-1]}. Give another stretch of the recording.")
        for note in [*repairs, *notes]:
            _log.warning(f"Note: {note}.")
        return inference.ModelInput(eeg, number), usable

    def _electrodes(
        self, matrix: Float[np.ndarray, "rows columns"], rate: float, names: Sequence[str] | None
    ) -> tuple[Electrodes, list[str]]:
        columns = self.signals.channels if names is None else len(names)
        if matrix.shape[1] != columns:
            matrix = matrix.T if len(matrix) == columns else time_first(matrix)
        absent = []
        if names is not None and self.preprocess.missing_channels == "interpolate":
            absent = absent_channels(names, self.description.channels or ())
            matrix, names = np.pad(matrix, [(0, 0), (0, len(absent))]), [*names, *absent]
        picked = self._pick(matrix.shape[1], names)
        eeg, gaps, repairs = without_nan(checks.as_eeg(matrix[:, picked.scalp], "the EEG", rate), rate, picked.names)
        if not excluded_mask(gaps, len(eeg), rate).all():
            checks.require_signal(eeg)
        external = checks.as_external(matrix[:, list(picked.external.values())])
        by_name = dict(zip(picked.external, external.T, strict=True))
        return Electrodes(eeg, picked.names, by_name, rate, gaps, absent), repairs

    def _require_envelopes(self) -> None:
        if isinstance(self.model, Extractor):
            raise InputError(f"{self.name} extracts speech from a mixture. Use `jaxaad extract`, or decoder.extract.")

    def require_streamable(self, remedy: str = "") -> None:
        self._require_envelopes()
        if self.oracle:
            raise InputError(f"{self.name} is an oracle, and a live stream has no true envelope. Train another model.")
        if not self.preprocess.causal:
            raise InputError(
                "The decoder was trained on zero-phase filters and whole trials, which a stream lacks. Train it "
                f"again: jaxaad train DATA --model {self.name} --set preprocess.causal=true --out DECODER.{remedy}"
            )

    def require_no_bands(self) -> None:
        if self.model.uses_bands:
            remedy = "Give the talkers as audio files, to `jaxaad decode`."
            if not self.preprocess.mel_bands:
                remedy = "Its own were given and not computed, so train it again on audio, with preprocess.mel_bands."
            raise InputError(f"{self.name} compares bands of speech. {remedy}")

    def stream(self, rate: float, names: Sequence[str] | None, columns: int, subject: str | None) -> Stream:
        self.require_streamable()
        conditioner, taken = self.conditioner(rate, names, columns)
        return Stream(Stepper(self.model, self.signals, conditioner), self.weights(subject), taken, columns)

    def conditioner(self, rate: float, names: Sequence[str] | None, columns: int) -> tuple[Conditioner, list[int]]:
        """The causal preprocessing of such EEG, and the columns that it takes."""
        scalp, known, external = self._pick(columns, names)
        conditioner, extra = self.preprocess.eeg_conditioner(rate, len(scalp), known, list(external))
        return conditioner, [*scalp, *(external[name] for name in extra)]

    def match(self, outputs: Outputs, speech: Speech) -> Match:
        if speech.bands is None:
            self.require_no_bands()
        length = min(len(signal) for signal in (outputs["envelope"], *speech[:2]) if signal is not None)
        speech = Speech(speech.envelopes[:length], None if speech.bands is None else speech.bands[:length])
        outputs = {name: output[:length] for name, output in outputs.items()}
        return self.model.match(self.signals, self.variables, outputs, speech)

    def tracker(self, talkers: int, switch_s: float) -> tracking.Tracker:
        if not self.description.calibration.odds:
            imported = "imported_from" in self.description.validation
            cause = "imported weights have no calibration" if imported else "held-out data was too short, or at chance"
            _log.warning(f"Note: {cause}, so the tracker stays undecided.")
        return tracking.Tracker(talkers, self.description.calibration, self.rate, switch_s)

    def pauses(self) -> tracking.Pauses:
        return tracking.Pauses(standardised=self.preprocess.standardise)

    def track(self, match: Match, speech: Speech, usable: Bool[np.ndarray, " time"], switch_s: float) -> pd.DataFrame:
        length = len(match.brain)
        if self.preprocess.exclude:
            usable = usable[:length] & ~self.pauses().mask(speech.envelopes[:length], self.rate)
        return self.tracker(match.speech.shape[2], switch_s).follow(match, usable)

    def extracted(
        self,
        mixture: Sound,
        eeg: ArrayLike,
        rate: float,
        channels: Sequence[str] | None,
        subject: str | None,
        excluded: Sequence[Exclusion] = (),
    ) -> Iterator[Float[np.ndarray, " samples"]]:
        """At the decoder's audio rate. The input is checked now, and the work is done as the pieces are asked for."""
        model = self.model
        if not isinstance(model, Extractor):
            raise InputError(f"{self.name} decodes envelopes. To extract speech, train a model such as neurospex-plus.")
        recording, _ = self.model_input(eeg, rate, channels, subject, excluded)
        checks.require_same_duration(
            "the EEG", len(recording.eeg), self.rate, "the mixture", mixture.samples, mixture.rate
        )
        length = int(np.ceil(mixture.samples / mixture.rate * self.rate)) + 1
        recording = recording._replace(
            eeg=np.pad(recording.eeg[:length], [(0, max(length - len(recording.eeg), 0)), (0, 0)])
        )
        heard = resampled(mixture, round(self.signals.audio_rate))

        def pieces() -> Iterator[np.ndarray]:
            with reusing_freed_memory():
                yield from extraction.extract(
                    model, self.signals, self.variables, recording, heard, inference.Crossfade(length)
                )

        return pieces()

    def __repr__(self) -> str:
        adapted_s = self.description.validation.get("adapted_s", 0)
        origin = (
            ", trained on simulated EEG" * self.description.simulated
            + ", imported, and trained on unknown data" * ("imported_from" in self.description.validation)
            + f", adapted without labels on {adapted_s:.0f} s" * bool(adapted_s)
            + ", an ORACLE that is given the true envelope" * self.oracle
        )
        return f"Decoder({self.name}, {self.signals.channels} channels at {self.rate:g} Hz{origin})"


def load_runtime(path: PathLike) -> DecoderRuntime:
    folder = Path(path).expanduser()
    description, variables = read(folder)
    with located(str(folder / FILE)):
        runtime = DecoderRuntime(description, variables)
    expected = variable_shapes(runtime.model, runtime.signals)
    if jax.tree.map(np.shape, variables) != jax.tree.map(np.shape, expected):
        raise InputError(f"The weights in {folder} do not fit the model that {FILE} describes. {REMEDY}")
    return runtime
