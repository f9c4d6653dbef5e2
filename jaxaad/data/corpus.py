"""The trials of a study."""

import dataclasses
import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxaad._errors import InputError, counted, located
from jaxaad.data import checks
from jaxaad.data.channel_names import electrodes
from jaxaad.data.deferred import Deferred, digest_of, reordered
from jaxaad.data.trial import Trial, time_first, trial_place


class Corpus:
    """A sequence of trials with the same channels. Lengths, rates and numbers of talkers may differ.

    Where channels are named, every trial is put in the first one's order.

    Attributes:
        subjects: The subjects' labels, in order of appearance.
        channels: The channels' names, or None.
        simulated: Whether any of the EEG is simulated.
    """

    def __init__(self, trials: Iterable[Trial]) -> None:
        trials = tuple(trials)
        if not trials:
            raise InputError("The corpus has no trials. Give at least one.")
        for (subject, label), count in Counter((t.subject, t.trial) for t in trials).items():
            if count > 1:
                raise InputError(f"{trial_place(subject, label)} appears {count} times. Label each one apart.")
        self.trials = _with_common_channels(trials)
        self.subjects = tuple(dict.fromkeys(trial.subject for trial in trials))
        self.channels = self.trials[0].channels
        self.simulated = any(trial.simulated for trial in trials)
        self._origin: dict[str, Any] = {}

    @classmethod
    def from_arrays(
        cls,
        eeg: Sequence[ArrayLike],
        attended: Sequence[ArrayLike],
        unattended: Sequence[ArrayLike | None] | None = None,
        *,
        rate: float,
        stimulus_rate: float | None = None,
        subjects: Sequence[object] | None = None,
        trials: Sequence[object] | None = None,
        channels: Sequence[str] | None = None,
        conditions: Mapping[str, Sequence[object]] | None = None,
    ) -> "Corpus":
        """Build a corpus from lists with one entry a trial.

        Args:
            eeg: Each `(time, channels)`.
            attended: Each `(time,)`.
            unattended: Each `(time,)`, `(time, other talkers)` or None.
            rate: The EEG's sampling rate in hertz.
            stimulus_rate: The envelopes' rate, where it differs.
            subjects: Each trial's subject. By default all belong to `S1`.
            trials: Each trial's label. By default its position in the lists.
            channels: The channels' names.
            conditions: Further labels by name, each with one value a trial.
        """
        if len(eeg) and isinstance(eeg, np.ndarray) and eeg.dtype != object and eeg.ndim != 3:
            raise InputError(f"eeg is one array of shape {eeg.shape}. Give a list with one array a trial.")
        conditions = conditions or {}
        lists = {"attended": attended, "unattended": unattended, "subjects": subjects, "trials": trials}
        for name, values in [*lists.items(), *conditions.items()]:
            if isinstance(values, str) or (values is not None and len(values) != len(eeg)):
                found = repr(values) if isinstance(values, str) else f"of length {len(values)}"
                raise InputError(f"eeg has {len(eeg)} trials but {name} is {found}. Give one entry a trial.")

        rate = checks.as_rate(rate, "rate")
        talker_rate = rate if stimulus_rate is None else checks.as_rate(stimulus_rate, "stimulus_rate")
        # Lists go by position even where a pandas column, which goes by label, was given.
        by_name = {name: list(values) for name, values in conditions.items()}
        rows = zip(
            eeg,
            attended,
            [None] * len(eeg) if unattended is None else unattended,
            ["S1"] * len(eeg) if subjects is None else subjects,
            range(len(eeg)) if trials is None else trials,
            strict=True,
        )
        made = []
        for position, (recording, target, others, subject, label) in enumerate(rows):
            with located(trial_place(subject, label)):
                talkers = checks.stack_talkers(_named_envelopes(target, others), talker_rate)
                signals = electrodes(checks.as_matrix(recording, "the EEG"), channels)
            made.append(
                Trial(
                    subject=str(subject),
                    trial=str(label),
                    talkers=talkers,
                    rate=rate,
                    stimulus_rate=stimulus_rate,
                    **signals,
                    conditions={name: str(values[position]) for name, values in by_name.items()},
                )
            )
        return cls(made)

    @classmethod
    def from_mne(
        cls,
        source: Any,
        attended: Sequence[Any],
        unattended: Sequence[Any] | None = None,
        *,
        onsets_s: Sequence[float] | None = None,
        trigger: str | int | None = None,
        stimulus_rate: float | None = None,
        subject: str = "S1",
    ) -> "Corpus":
        """Build one subject's corpus from MNE's objects. `Corpus([*first, *second])` joins subjects.

        Args:
            source: `Epochs`, whose speech starts at time 0; a `Raw`; or a list of either.
            attended: For each trial, an envelope or the path of an audio file. The trial lasts as long.
            unattended: For each trial one of those, a list of them, or None.
            onsets_s: The seconds at which trials start in a `Raw`. By default it is one trial.
            trigger: Instead, the code or annotation that starts each.
            stimulus_rate: The envelopes' rate, where it is not the EEG's.
            subject: The listener's label.
        """
        from jaxaad.io.mne_objects import trials_from_mne

        return cls(trials_from_mne(source, attended, unattended, onsets_s, trigger, stimulus_rate, subject))

    @property
    def on_disk(self) -> bool:
        """Whether some EEG is too large to be held in memory."""
        return any(isinstance(trial.eeg, Deferred) for trial in self)

    @property
    def n_channels(self) -> int:
        return self.trials[0].eeg.shape[1]

    @property
    def duration_s(self) -> float:
        return sum(trial.duration_s for trial in self)

    def fingerprint(self) -> str:
        """A SHA-256 sum of the labels, rates and signals, whatever files they came from."""
        digest = hashlib.sha256()
        for t in self:
            sounds = t.sounds.talkers if t.talkers is None and t.sounds else ()
            speech: list[Any] = (
                [digest_of(t.talkers)] if t.talkers is not None else [(s.digest, s.samples) for s in sounds]
            )
            speech += [] if t.bands is None else [digest_of(t.bands)]
            digest.update(json.dumps([t.subject, t.trial, t.rate, t.talker_rate, digest_of(t.eeg), speech]).encode())
        return digest.hexdigest()

    def __len__(self) -> int:
        return len(self.trials)

    def __iter__(self) -> Iterator[Trial]:
        return iter(self.trials)

    def __getitem__(self, index: int) -> Trial:
        return self.trials[index]

    def __str__(self) -> str:
        return (
            f"{counted(len(self.subjects), 'simulated subject' if self.simulated else 'subject')}, "
            f"{counted(len(self), 'trial')}, {self.duration_s / 60:.1f} min, "
            f"{counted(self.n_channels, 'channel')}"
        )

    def __repr__(self) -> str:
        return f"Corpus({self})"


def loadable(trials: Iterable[Trial], **settings: Any) -> Corpus:
    """A corpus that `settings` load again, so that its run's config can name the data."""
    corpus = Corpus(trials)
    corpus._origin = settings
    return corpus


def origin_of(corpus: Corpus) -> dict[str, Any]:
    return corpus._origin


def _named_envelopes(attended: ArrayLike, unattended: ArrayLike | None) -> dict[str, np.ndarray]:
    envelopes = {"the attended envelope": checks.as_envelope(attended, "the attended envelope")}
    if unattended is not None:
        others = time_first(checks.as_signal(unattended, "the unattended envelope"))
        envelopes |= {f"unattended envelope {n}": other for n, other in enumerate(others.T, start=1)}
    return envelopes


def _with_common_channels(trials: tuple[Trial, ...]) -> tuple[Trial, ...]:
    # Blame the odd trial out, even when it comes first.
    usual, n_usual = Counter(trial.eeg.shape[1] for trial in trials).most_common(1)[0]
    for trial in trials:
        if trial.eeg.shape[1] != usual:
            raise InputError(
                f"{trial.place}: the EEG has {trial.eeg.shape[1]} channels, against {usual} in "
                f"{counted(n_usual, 'other trial')}. Give every trial the same channels."
            )
    named = next((trial for trial in trials if trial.channels), None)
    if named is None or named.channels is None:
        return trials

    aligned = []
    for trial in trials:
        with located(trial.place):
            if trial.channels is None:
                raise InputError(
                    f"the channels have no names, but those of {named.place} do. Name them in all or in none."
                )
            if trial.channels != named.channels:
                order = checks.channel_order(trial.channels, named.channels, named.place)
                trial = dataclasses.replace(trial, eeg=reordered(trial.eeg, order), channels=named.channels)
        aligned.append(trial)
    return tuple(aligned)
