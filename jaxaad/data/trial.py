"""One stretch of EEG with the speech that was playing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

from jaxaad._errors import InputError, located
from jaxaad.data import checks
from jaxaad.signal.scaling import is_flat


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Trial:
    """One listener's EEG and the talkers' envelopes, which start together. Checked when it is made.

    Attributes:
        subject: The listener's label.
        trial: A label that is unique within the subject.
        eeg: `(time, channels)`, at `rate` hertz.
        talkers: `(time, talkers)` envelopes with the attended one first.
        stimulus_rate: The envelopes' rate in hertz, where it is not `rate`.
        channels: The channels' names, where they are known.
        conditions: Further labels, such as the side that was attended.
        audio: `(samples, talkers)` at `audio_rate` hertz, in the order of `talkers`, where it is known.
        switches_s: When attention moved on to the next talker. The first column of `talkers` and `audio`
            follows it, so after `n` switches `np.roll(talkers, n, axis=1)` restores the starting order.
    """

    subject: str
    trial: str
    eeg: Float[np.ndarray, "time channels"]
    talkers: Float[np.ndarray, "stimulus_time talkers"]
    rate: float
    stimulus_rate: float | None = None
    channels: Sequence[str] | None = None
    conditions: Mapping[str, str] = field(default_factory=dict)
    audio: Float[np.ndarray, "samples talkers"] | None = None
    audio_rate: float | None = None
    switches_s: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        def replace(**values: object) -> None:
            for name, value in values.items():
                object.__setattr__(self, name, value)

        with located(self.place):
            replace(
                subject=str(self.subject),
                trial=str(self.trial),
                eeg=checks.as_signal(self.eeg, "the EEG"),
                talkers=checks.as_signal(self.talkers, "the envelope"),
                rate=checks.as_rate(self.rate, "rate"),
            )
            if self.stimulus_rate is not None:
                replace(stimulus_rate=checks.as_rate(self.stimulus_rate, "stimulus_rate"))
            if self.audio is not None:
                replace(audio_rate=checks.as_rate(self.audio_rate, "audio_rate"))
            self._check_signals()
            replace(channels=checks.as_channel_names(self.channels, self.eeg.shape[1]))

    def _check_signals(self) -> None:
        if self.talkers.shape[1] > len(self.talkers):
            raise InputError(f"the envelopes have shape {self.talkers.shape}. Transpose to (time, talkers).")
        rows, columns = self.eeg.shape
        speech = len(self.talkers), self.talker_rate
        if not checks.same_duration(rows, self.rate, *speech) and checks.same_duration(columns, self.rate, *speech):
            raise InputError(f"the EEG has shape {self.eeg.shape}. Transpose it to (time, channels).")
        checks.require_same_duration("the EEG", rows, self.rate, "the envelope", *speech)
        if is_flat(self.eeg).all():
            raise InputError("every EEG channel is constant. Check the recording, or leave the trial out.")
        for talker in np.flatnonzero(is_flat(self.talkers)):
            remedy = "Leave that talker out" if talker else "Check the stimulus, or leave the trial out"
            raise InputError(
                f"the {'unattended' if talker else 'attended'} envelope is {self.talkers[0, talker]:g} "
                f"throughout. {remedy}."
            )

    @property
    def talker_rate(self) -> float:
        """The envelopes' sampling rate."""
        return self.stimulus_rate or self.rate

    @property
    def duration_s(self) -> float:
        return len(self.eeg) / self.rate

    @property
    def place(self) -> str:
        """How messages name this trial."""
        return trial_place(self.subject, self.trial)

    def __repr__(self) -> str:
        return (
            f"Trial({self.place}: {self.duration_s:.1f} s, {self.eeg.shape[1]} channels at {self.rate:g} Hz, "
            f"talkers: {self.talkers.shape[1]})"
        )


def trial_place(subject: object, trial: object) -> str:
    return f"subject {subject}, trial {trial}"
