"""One stretch of EEG with the speech that was playing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

from jaxaad._errors import InputError, counted, located
from jaxaad.data import checks
from jaxaad.data.deferred import Deferred, Signal, Sound, Sounds
from jaxaad.data.exclusions import Exclusion, as_exclusions, excluded_mask
from jaxaad.data.missing_samples import without_nan
from jaxaad.signal.scaling import is_flat

BUILT_IN_FEATURES = ("envelope", "onsets", "bands")
# Preprocessing cuts the envelopes to the EEG, and leaves the audio whole.
_MOST_AUDIO_MISMATCH_S = 2.0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Trial:
    """One listener's EEG and the talkers' speech, which start together. Checked when it is made.

    In a large corpus `eeg`, `external` and `audio` stay on disk; `numpy.asarray` reads them.

    Attributes:
        subject: The listener's label.
        trial: A label that is unique within the subject.
        eeg: `(time, channels)`, in any unit. NaN marks a missing sample.
        rate: The EEG's sampling rate in hertz.
        talkers: `(time, talkers)` envelopes with the attended one first. With None they are computed from `audio`.
        stimulus_rate: The envelopes' rate in hertz, where it is not `rate`.
        channels: The channels' names, where they are known.
        conditions: Further labels, such as the side that was attended.
        audio: `(samples, talkers)` at `audio_rate` hertz, in the order of `talkers`, where it is known.
        bands: `(time, bands, talkers)` at the envelopes' rate, for linear models with several targets.
        external: `(time, electrodes)` off the scalp, such as EOG, which only cleaning uses.
        external_channels: Their names.
        measured_rate: The EEG's rate by the clock of the sound card, where triggers tell it.
        switches_s: When attention moved on to the next talker. The first column of `talkers` and `audio`
            follows it, so after `n` switches `np.roll(talkers, n, axis=1)` restores the starting order.
        excluded_s: Stretches that must not be used, each as `(start, stop)` or `(start, stop, reason)` in seconds.
            Long stretches of NaN in `eeg` are added to them.
        predictors: Further features of the speech by name, each `(time, columns, talkers)` at `stimulus_rate`.
        absent_channels: Channels that other trials of the corpus have and this one lacks. Their columns are zero.
        simulated: Whether the EEG is simulated. Every result then says so. The condition `simulated_eeg` with the
            value `yes` sets it too.
        notes: What was repaired.

    Raises:
        InputError: If the signals do not fit each other. The message names the trial.

    Example:
        >>> eeg, envelope = np.split(np.random.default_rng(0).random((640, 9)), [8], axis=1)
        >>> Trial(subject="S1", trial="a", eeg=eeg, rate=64, talkers=envelope, excluded_s=[(2, 3)])
        Trial(subject S1, trial a: 10.0 s, 8 channels at 64 Hz, talkers: 1)
    """

    subject: str
    trial: str
    eeg: Signal
    rate: float
    talkers: Float[np.ndarray, "stimulus_time talkers"] | None = None
    stimulus_rate: float | None = None
    channels: Sequence[str] | None = None
    conditions: Mapping[str, str] = field(default_factory=dict)
    audio: Float[np.ndarray, "samples talkers"] | Sounds | None = None
    audio_rate: float | None = None
    bands: Float[np.ndarray, "stimulus_time bands talkers"] | None = None
    external: Signal | None = None
    external_channels: Sequence[str] = ()
    measured_rate: float | None = None
    switches_s: tuple[float, ...] = ()
    excluded_s: Sequence[Exclusion] = ()
    predictors: Mapping[str, Float[np.ndarray, "stimulus_time columns talkers"]] = field(default_factory=dict)
    absent_channels: tuple[str, ...] = ()
    simulated: bool = False
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        with located(self.place):
            self._set(subject=str(self.subject), trial=str(self.trial), rate=checks.as_rate(self.rate, "rate"))
            for name in ("stimulus_rate", "measured_rate"):
                if getattr(self, name) is not None:
                    self._set(**{name: checks.as_rate(getattr(self, name), name)})
            speech = self._check_speech()
            if self.bands is not None:
                self._check_bands()
            self._set(predictors={name: self._as_predictor(name, *speech) for name in self.predictors})
            if not isinstance(self.eeg, Deferred):
                self._check_eeg(*speech)
            name = "the audio" if self.talkers is None else "the envelope"
            checks.require_same_duration("the EEG", len(self.eeg), self.measured_rate or self.rate, name, *speech)
            self._set(channels=checks.as_channel_names(self.channels, self.eeg.shape[1]))
            self._set(excluded_s=as_exclusions(self.excluded_s, self.duration_s))
        # A recording's file cannot say that it is simulated, but its row in a manifest can.
        if str(self.conditions.get("simulated_eeg")).casefold() in ("yes", "true", "1"):
            self._set(simulated=True)

    def _set(self, **values: object) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _check_speech(self) -> tuple[int, float]:
        """Returns its length and rate."""
        if isinstance(self.audio, Sounds):
            self._set(audio_rate=self.audio.rate)
        elif self.audio is not None:
            audio = checks.as_signal(self.audio, "the audio")
            self._set(audio=time_first(audio), audio_rate=checks.as_rate(self.audio_rate, "audio_rate"))
        if self.talkers is None:
            if self.audio is None or self.audio_rate is None:
                raise InputError("there is no speech. Give talkers, which are envelopes, or audio.")
            return len(self.audio), self.audio_rate
        self._set(talkers=time_first(checks.as_signal(self.talkers, "the envelope")))
        for talker in np.flatnonzero(is_flat(self.talkers)):
            remedy = "Leave that talker out" if talker else "Check the stimulus, or leave the trial out"
            raise InputError(
                f"the {'unattended' if talker else 'attended'} envelope is {self.talkers[0, talker]:g} "
                f"throughout. {remedy}."
            )
        if self.audio is not None:
            self._check_audio_beside_envelopes()
        return len(self.talkers), self.talker_rate

    def _check_audio_beside_envelopes(self) -> None:
        assert self.audio is not None
        assert self.audio_rate is not None
        (samples, voices), (length, talkers) = self.audio.shape, self.envelopes.shape
        audio_s, envelope_s = samples / self.audio_rate, length / self.talker_rate
        if voices != talkers or abs(audio_s - envelope_s) > _MOST_AUDIO_MISMATCH_S:
            raise InputError(
                f"the audio has {counted(voices, 'talker')} for {audio_s:.1f} s, but the envelopes have {talkers} for "
                f"{envelope_s:.1f} s. Check audio_rate, and give both for the same talkers."
            )

    def _check_bands(self) -> None:
        bands = np.asarray(self.bands)
        if self.talkers is None or bands.ndim != 3 or bands.shape[::2] != self.talkers.shape:
            beside = "no envelopes" if self.talkers is None else f"envelopes of shape {self.talkers.shape}"
            raise InputError(f"bands has shape {bands.shape}, beside {beside}. Give (time, bands, talkers), and both.")
        self._set(bands=checks.as_signal(bands.reshape(len(bands), -1), "bands").reshape(bands.shape))

    def _as_predictor(self, name: str, speech_length: int, speech_rate: float) -> np.ndarray:
        values, label = np.asarray(self.predictors[name]), f"the predictor {name!r}"
        if name.casefold() in BUILT_IN_FEATURES:
            raise InputError(f"{label} has the name of a built-in feature. Call it something else.")
        if values.ndim in (1, 2) and values.size:
            # With one talker the second axis is the columns, and with several it is the talkers.
            values = values.reshape(len(values), -1)
            values = values[..., None] if self.n_talkers == 1 else values[:, None]
        if values.ndim != 3 or values.shape[2] != self.n_talkers or not values.size:
            raise InputError(
                f"{label} has shape {np.shape(self.predictors[name])}, beside {counted(self.n_talkers, 'talker')}. "
                "Give (time, columns, talkers)."
            )
        checks.require_same_duration(label, len(values), self.talker_rate, "the speech", speech_length, speech_rate)
        return checks.as_signal(values.reshape(len(values), -1), label).reshape(values.shape)

    def _check_eeg(self, speech_length: int, speech_rate: float) -> None:
        eeg = checks.as_matrix(self.eeg, "the EEG")
        fits = [checks.same_duration(size, self.rate, speech_length, speech_rate) for size in eeg.shape]
        eeg = checks.as_eeg(
            eeg.T if fits == [False, True] else eeg if fits[0] else time_first(eeg), "the EEG", self.rate
        )
        eeg, gaps, notes = without_nan(eeg, self.rate, checks.as_channel_names(self.channels, eeg.shape[1]))
        excluded = as_exclusions([*self.excluded_s, *gaps], len(eeg) / self.rate)
        if not excluded_mask(excluded, len(eeg), self.rate).all():
            checks.require_signal(eeg)
        self._set(eeg=eeg, excluded_s=excluded, notes=(*self.notes, *notes))
        if self.external is not None:
            external = checks.as_matrix(self.external, "external")
            if external.shape != (len(eeg), len(self.external_channels)):
                raise InputError(
                    f"external has shape {external.shape}, beside {len(eeg)} samples of EEG and "
                    f"{len(self.external_channels)} external_channels. Make them agree."
                )
            self._set(external=checks.as_external(external))

    @property
    def envelopes(self) -> Float[np.ndarray, "stimulus_time talkers"]:
        """`talkers`, for code that runs after preprocessing, when there always are some."""
        assert self.talkers is not None
        return self.talkers

    @property
    def sounds(self) -> Sounds | None:
        if isinstance(self.audio, np.ndarray):
            assert self.audio_rate is not None
            return Sounds(tuple(Sound.of_array(track, self.audio_rate) for track in self.audio.T))
        return self.audio

    @property
    def n_talkers(self) -> int:
        """How many talkers speak at once."""
        return next(speech for speech in (self.talkers, self.audio) if speech is not None).shape[1]

    @property
    def talker_rate(self) -> float:
        """The envelopes' sampling rate."""
        return self.stimulus_rate or self.rate

    @property
    def duration_s(self) -> float:
        """The length of the EEG in seconds, excluded time included."""
        return len(self.eeg) / self.rate

    @property
    def place(self) -> str:
        """How messages name this trial."""
        return trial_place(self.subject, self.trial)

    def __repr__(self) -> str:
        return (
            f"Trial({self.place}: {self.duration_s:.1f} s, {self.eeg.shape[1]} channels at {self.rate:g} Hz, "
            f"talkers: {self.n_talkers})"
        )


def time_first(signal: Float[np.ndarray, "rows columns"]) -> Float[np.ndarray, "time columns"]:
    """Where nothing else tells, time is the longer axis."""
    return signal.T if signal.shape[1] > len(signal) else signal


def trial_place(subject: object, trial: object) -> str:
    return f"subject {subject}, trial {trial}"
