"""The public face of a trained model."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxaad._files import PathLike
from jaxaad.data import checks
from jaxaad.data.deferred import Sound, resampled
from jaxaad.data.trial import time_first
from jaxaad.decoders import export, storage, tracking
from jaxaad.decoders.runtime import DecoderRuntime, load_runtime
from jaxaad.decoders.stream import Stream
from jaxaad.models.contract import Variables
from jaxaad.models.matching import Outputs, Speech


class Decoder:
    """Made by `jaxaad.fit` or `jaxaad.load_decoder`.

    Attributes:
        model: The model's name.
        rate: The rate of its predictions, in hertz.
        channels: The names of the channels that it was trained on, or None.
        simulated: Whether it was trained on simulated EEG.
        oracle: Whether it needs the true envelope, and so is an upper bound and no decoder of new EEG.
        validation: What was chosen on validation data, and the score there.
        variables: The Flax variables, as NumPy arrays.
    """

    def __init__(self, trained: DecoderRuntime) -> None:
        self._runtime = trained
        self.model, self.rate = trained.name, trained.rate
        self.channels, self.simulated = trained.description.channels, trained.description.simulated
        self.oracle, self.validation = trained.oracle, trained.description.validation

    @property
    def variables(self) -> Variables:
        return self._runtime.variables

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
        return self._runtime.outputs(eeg, rate, channels, subject, envelope)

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
        speech = self._runtime.preprocess.talker(envelopes, checks.as_rate(stimulus_rate or rate, "stimulus_rate"))
        outputs = self.outputs(eeg, rate=rate, channels=channels, subject=subject)
        checks.require_same_duration(
            "the EEG", len(outputs["envelope"]), self.rate, "the speech", len(speech), self.rate
        )
        return self._runtime.track(self._runtime.match(outputs, Speech(speech)), switch_every_s)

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
        speech = np.concatenate(list(self._runtime.extracted(sound, eeg, rate, channels, subject)))
        return resampled(Sound.of_array(speech, self._runtime.signals.audio_rate), sound.rate).read(0, len(audio))

    def stream(self, *, rate: float, channels: Sequence[str] | None = None, subject: str | None = None) -> Stream:
        """A `Stream` for EEG at `rate`. It needs `preprocess.causal` in training."""
        columns = self._runtime.signals.channels if channels is None else len(channels)
        return self._runtime.stream(checks.as_rate(rate, "rate"), channels, columns, subject)

    def export(
        self, path: PathLike, *, duration_s: float | None = None, rate: float | None = None, subject: str | None = None
    ) -> None:
        """Write StableHLO with the weights in it, which `jax.export.deserialize` runs without jaxaad.

        The file holds the `step` of a stream at `rate`, by default the decoder's. With a `duration_s` it holds
        `predict` for so much prepared EEG, and an extractor's holds its network for one window.
        """
        export.export(self._runtime, Path(path).expanduser(), duration_s, rate, subject)

    def save(self, path: PathLike) -> None:
        """Write the folder `path`, which must be new or empty."""
        storage.write(Path(path).expanduser(), self._runtime.description, self._runtime.variables)

    def __repr__(self) -> str:
        return repr(self._runtime)


def load_decoder(path: PathLike) -> Decoder:
    """Open a saved decoder. One of your own models must be registered first."""
    return Decoder(load_runtime(path))
