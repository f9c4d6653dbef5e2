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
from jaxaad.decoders.adaptation.recordings import Unlabelled
from jaxaad.decoders.adaptation.refit import History, adapted, require_adaptable
from jaxaad.decoders.runtime import DecoderRuntime, load_runtime
from jaxaad.decoders.stream import Stream
from jaxaad.models.contract import Variables
from jaxaad.models.matching import Outputs, Speech


class Decoder:
    """A trained model with its preprocessing, ready for new recordings. Made by `fit` or `load_decoder`.

    Attributes:
        model: The model's name.
        rate: The rate of its predictions, in hertz.
        channels: The names of the channels that it was trained on, or None.
        simulated: Whether it was trained on simulated EEG.
        oracle: Whether it needs the true envelope, and so is an upper bound and no decoder of new EEG.
        validation: What was chosen on validation data, and the score there. After `adapt` it also has
            `adapted_s`, the seconds that were learnt from, and `adapted_share`, their weight between 0 and 1.
        variables: The Flax variables, as NumPy arrays.

    Example:
        >>> import jaxaad
        >>> *training, new = jaxaad.simulate(subjects=1, trials=6, duration_s=10)
        >>> decoder = jaxaad.fit(jaxaad.Corpus(training), "ridge", progress=False)
        >>> decoder.predict(new.eeg, rate=64).shape
        (640,)
        >>> list(decoder.track(new.eeg, new.talkers, rate=64))
        ['time_s', 'attended', 'p_1', 'p_2', 'gain_1', 'gain_2']
    """

    def __init__(self, runtime: DecoderRuntime) -> None:
        self._runtime, self._history = runtime, History(runtime)
        self.model, self.rate = runtime.name, runtime.rate
        self.channels, self.simulated = runtime.description.channels, runtime.description.simulated
        self.oracle, self.validation = runtime.oracle, runtime.description.validation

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
        """The attended envelope at `self.rate`, from EEG that is preprocessed as the training data was.

        Args:
            eeg: `(time, channels)`. NaN marks samples that are missing or must not be used.
            rate: Its sampling rate in hertz.
            channels: Its channels' names. If the decoder has names too, they may come in any order, and
                spare ones are ignored. Otherwise the order must be that of training.
            subject: One of the subjects that it was trained on, for models that tell them apart.
            envelope: For an oracle alone: the attended envelope, at `self.rate`.

        Returns:
            `(time,)`, in the unit of the standardised envelope. It means nothing where the EEG has a long gap.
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
        """As `predict`, but by name: `"envelope"` and whatever else the model gives, such as DECAF's `"gate"`.

        Returns:
            Arrays at `self.rate`, with time as their first axis.
        """
        return self._runtime.decode(eeg, rate, channels, subject, envelope).outputs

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
        """Follow who is attended, from what has been heard up to each moment.

        Args:
            eeg: `(time, channels)`, as for `predict`. A long gap of NaN favours no talker, nor does silence.
            talkers: `(time, talkers)` envelopes in any order.
            rate: The EEG's sampling rate in hertz.
            stimulus_rate: The envelopes' rate, where it is not `rate`.
            channels: As for `predict`.
            subject: As for `predict`.
            switch_every_s: The mean time that is expected between switches of attention.

        Returns:
            A row for every half second: `time_s`, the `attended` talker counted from 1, and for each talker the
            probability `p_1`, `p_2`, ... and the gain for a remix, `gain_1`, `gain_2`, ...
        """
        speech = Speech(self._preprocessed(talkers, stimulus_rate or rate))
        outputs, usable = self._runtime.decode(eeg, rate, channels, subject)
        checks.require_same_duration("the EEG", len(usable), self.rate, "the speech", len(speech.envelopes), self.rate)
        return self._runtime.track(self._runtime.match(outputs, speech), speech, usable, switch_every_s)

    def adapt(
        self,
        eeg: ArrayLike,
        talkers: ArrayLike,
        *,
        rate: float,
        stimulus_rate: float | None = None,
        channels: Sequence[str] | None = None,
        subject: str | None = None,
    ) -> "Decoder":
        """Learn from one listener's EEG without being told who was attended. It needs `auto` or `ridge`.

        Attention may switch during the recording. Calls add up: the new decoder keeps the preprocessed recordings in
        memory, and its own `adapt` learns from all of them. They are not saved with it.

        Args:
            eeg: `(time, channels)`, as for `predict`. Nothing is learnt from a long gap of NaN, nor from silence.
            talkers: `(time, talkers)` envelopes of two or more talkers. Their order makes no difference.
            rate: The EEG's sampling rate in hertz.
            stimulus_rate: The envelopes' rate, where it is not `rate`.
            channels: As for `predict`.
            subject: As for `predict`.

        Returns:
            A new decoder, whose tracker is calibrated for this listener. This one stays as it is.

        Example:
            >>> import jaxaad
            >>> *training, new = jaxaad.simulate(subjects=1, trials=6, duration_s=10)
            >>> decoder = jaxaad.fit(jaxaad.Corpus(training), "ridge", progress=False)
            >>> decoder.adapt(new.eeg, new.talkers, rate=64).validation["adapted_s"]
            10.0
        """
        speech = self._preprocessed(talkers, stimulus_rate or rate)
        require_adaptable(self._runtime, speech.shape[1])
        recording, usable = self._runtime.model_input(eeg, rate, channels, subject)
        checks.require_same_duration("the EEG", len(usable), self.rate, "the speech", len(speech), self.rate)
        length = min(len(usable), len(speech))
        history = self._history.extended(Unlabelled(recording.eeg[:length], speech[:length], usable[:length]))
        decoder = Decoder(adapted(history))
        decoder._history = history
        return decoder

    def _preprocessed(self, talkers: ArrayLike, rate: float) -> Float[np.ndarray, "time talkers"]:
        envelopes = time_first(checks.as_signal(talkers, "the talkers"))
        return self._runtime.preprocess.talker(envelopes, checks.as_rate(rate, "stimulus_rate"))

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
        """Separate the attended speech from a mixture. It needs an extractor, such as `neurospex-plus`.

        Args:
            eeg: `(time, channels)`, as for `predict`.
            mixture: `(samples,)` audio that starts with the EEG. The channels of `(samples, 2)` are averaged.
            rate: The EEG's sampling rate in hertz.
            stimulus_rate: The mixture's.
            channels: As for `predict`.
            subject: As for `predict`.

        Returns:
            `(samples,)` audio, as long as the mixture and at its rate.
        """
        audio = time_first(checks.as_signal(mixture, "the mixture")).mean(axis=1)
        sound = Sound.of_array(audio, checks.as_rate(stimulus_rate, "stimulus_rate"))
        speech = np.concatenate(list(self._runtime.extracted(sound, eeg, rate, channels, subject)))
        return resampled(Sound.of_array(speech, self._runtime.signals.audio_rate), sound.rate).read(0, len(audio))

    def stream(self, *, rate: float, channels: Sequence[str] | None = None, subject: str | None = None) -> Stream:
        """Start decoding EEG as it arrives. The decoder must have been trained with `preprocess.causal`.

        Args:
            rate: The EEG's sampling rate in hertz.
            channels: As for `predict`.
            subject: As for `predict`.

        Returns:
            A new `Stream`.
        """
        columns = self._runtime.signals.channels if channels is None else len(channels)
        return self._runtime.stream(checks.as_rate(rate, "rate"), channels, columns, subject)

    def export(
        self, path: PathLike, *, duration_s: float | None = None, rate: float | None = None, subject: str | None = None
    ) -> None:
        """Write StableHLO with the weights in it, which `jax.export.deserialize` runs without jaxaad.

        The file holds the `step` of a stream at `rate`, by default the decoder's. With a `duration_s` it holds
        `predict` for so much preprocessed EEG, and an extractor's holds its network for one window.

        Args:
            path: A new file.
            duration_s: The length of the recordings that the file is to decode, in seconds.
            rate: The rate of the stream's EEG, in hertz.
            subject: As for `predict`.
        """
        export.export(self._runtime, Path(path).expanduser(), duration_s, rate, subject)

    def save(self, path: PathLike) -> None:
        """Write the folder `path`, which must be new or empty."""
        storage.write(Path(path).expanduser(), self._runtime.description, self._runtime.variables)

    def __repr__(self) -> str:
        return repr(self._runtime)


def load_decoder(path: PathLike) -> Decoder:
    """Open a saved decoder. One of your own models must be registered first.

    Args:
        path: A folder that `Decoder.save` or `jaxaad train` wrote, with this or an earlier release.

    Returns:
        The decoder.

    Example:
        >>> import jaxaad
        >>> jaxaad.fit(jaxaad.simulate(subjects=1, trials=5, duration_s=10), progress=False).save("decoder")
        >>> load_decoder("decoder")
        Decoder(ridge, 64 channels at 64 Hz, trained on simulated EEG)
    """
    return Decoder(load_runtime(path))
