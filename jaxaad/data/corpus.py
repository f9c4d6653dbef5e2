"""The trials of a study."""

import copy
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
from jaxaad.data.channel_sets import with_the_same_columns
from jaxaad.data.deferred import Deferred, digest_of
from jaxaad.data.trial import Trial, time_first, trial_place


class Corpus:
    """A sequence of trials of one or more subjects. Lengths, rates and numbers of talkers may differ.

    Where channels are named, every trial gets the channels of all, in one order. Those that a trial lacks are zero,
    and are listed in its `absent_channels`.

    Args:
        trials: Each a `Trial`, with a label that is unique within its subject.

    Attributes:
        trials: The trials, as a tuple.
        subjects: The subjects' labels, in order of appearance.
        channels: The channels' names, or None.
        simulated: Whether any of the EEG is simulated.

    Example:
        >>> import jaxaad
        >>> study = jaxaad.simulate(subjects=2, trials=2, duration_s=6)
        >>> Corpus(trial for trial in study if trial.subject == "S2")
        Corpus(1 simulated subject, 2 trials, 0.2 min, 64 channels)
    """

    def __init__(self, trials: Iterable[Trial]) -> None:
        trials = tuple(trials)
        if not trials:
            raise InputError("The corpus has no trials. Give at least one.")
        for (subject, label), count in Counter((t.subject, t.trial) for t in trials).items():
            if count > 1:
                raise InputError(f"{trial_place(subject, label)} appears {count} times. Label each one apart.")
        self.trials = with_the_same_columns(trials)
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
            channels: The channels' names. Those that are no EEG by their name, such as `ECG`, are dropped with a note.
            conditions: Further labels by name, each with one value a trial.

        Returns:
            A corpus with a trial for each entry.

        Example:
            >>> rng = np.random.default_rng(0)
            >>> Corpus.from_arrays(rng.random((3, 1280, 8)), rng.random((3, 1280)), rate=64)
            Corpus(1 subject, 3 trials, 1.0 min, 8 channels)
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
        channels: str | Sequence[str] = (),
        exclude_channels: str | Sequence[str] = (),
        trigger_mask: int = 0,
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
            channels: The only channels that are EEG, by name. By default their types and names decide.
            exclude_channels: Channels to drop.
            trigger_mask: The bits of the trigger port that hold codes, such as 255, or 0 for no mask.

        Returns:
            A corpus with a trial for each entry of `attended`. Time that is annotated as bad is excluded.

        Example:
            >>> import mne
            >>> rng, info = np.random.default_rng(0), mne.create_info(["Fz", "Cz", "Pz"], 64, "eeg")
            >>> raw = mne.io.RawArray(1e-5 * rng.standard_normal((3, 64 * 70)), info, verbose=False)
            >>> Corpus.from_mne(raw, list(rng.random((2, 64 * 30))), onsets_s=[2, 36], stimulus_rate=64)
            Corpus(1 subject, 2 trials, 1.0 min, 3 channels)
        """
        from jaxaad.io.mne_objects import trials_from_mne

        choices: dict[str, Any] = {
            "channels": channels,
            "exclude_channels": exclude_channels,
            "trigger_mask": trigger_mask,
        }
        return cls(trials_from_mne(source, attended, unattended, onsets_s, trigger, stimulus_rate, subject, **choices))

    def with_trials(self, trials: Iterable[Trial]) -> "Corpus":
        """The same trials in another form, whose channels are aligned already."""
        changed = copy.copy(self)
        changed.trials = tuple(trials)
        changed.channels = changed.trials[0].channels
        return changed

    @property
    def on_disk(self) -> bool:
        """Whether some EEG is too large to be held in memory."""
        return any(isinstance(trial.eeg, Deferred) for trial in self)

    @property
    def n_channels(self) -> int:
        """The number of columns that every trial's EEG has."""
        return self.trials[0].eeg.shape[1]

    @property
    def duration_s(self) -> float:
        """The seconds of EEG in all trials together."""
        return sum(trial.duration_s for trial in self)

    def fingerprint(self) -> str:
        """A SHA-256 sum of the labels, rates and signals, whatever files they came from."""
        digest = hashlib.sha256()
        for trial in self:
            sounds = trial.sounds.talkers if trial.talkers is None and trial.sounds else ()
            rest: list[Any] = (
                [digest_of(trial.talkers)] if trial.talkers is not None else [(s.digest, s.samples) for s in sounds]
            )
            rest += [] if trial.bands is None else [digest_of(trial.bands)]
            rest += [(name, digest_of(values)) for name, values in trial.predictors.items()]
            rest += [stretch[:2] for stretch in trial.excluded_s]
            digest.update(
                json.dumps(
                    [trial.subject, trial.trial, trial.rate, trial.talker_rate, digest_of(trial.eeg), rest]
                ).encode()
            )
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
