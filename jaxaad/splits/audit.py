"""The leak audit: the ways in which a score can come from something other than the brain's response."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxaad._errors import abridged, counted
from jaxaad.data.corpus import Corpus
from jaxaad.data.spans import Spans
from jaxaad.splits import crosstalk
from jaxaad.splits.folds import Fold
from jaxaad.splits.shared_audio import SharedAudio

KINDS = ("stimulus_in_eeg", "shared_audio", "trial_fingerprint")

# A channel is named if it follows the copy at least half as well as the best one does.
_NAMED_SHARE = 0.5


@dataclass(frozen=True)
class Leak:
    """`leaked_s` of `tested_s` are affected. Only a stimulus in the EEG has `channels`, strongest first, and a lag."""

    kind: str
    leaked_s: float
    tested_s: float
    fraction: float
    folds: int
    subjects: tuple[str, ...]
    message: str
    channels: tuple[str, ...] = ()
    lag_s: float | None = None


def audit(corpus: Corpus, shared: SharedAudio, folds: list[Fold], *, extracts: bool = False) -> list[Leak]:
    """The leaks of the folds as they are, whichever split made them. `extracts` says that an extractor will run."""
    leaks = _leak_of_folds(
        "shared_audio",
        corpus,
        folds,
        [shared.echoes(fold.train, among=fold.test) for fold in folds],
        "plays audio that was also trained on. A network can learn that audio by heart, so scores may be inflated. "
        "The splits 'audio' and 'subject+audio' avoid this.",
    )
    if extracts:
        leaks += _leak_of_folds(
            "trial_fingerprint",
            corpus,
            folds,
            [_in_trained_trials(fold) for fold in folds],
            "comes from trials that were also trained on. An extractor can know a trial by its noise and recall "
            "whom the listener attended in it, so its scores may be inflated. Leave split.folds at 'auto', add "
            "trials with other audio, or use the split 'subject+audio'.",
        )
    return leaks


def stimulus_leaks(corpus: Corpus, folds: Sequence[Fold] = ()) -> list[Leak]:
    """One leak if the EEG of a preprocessed corpus holds a copy of the sound, whatever the split."""
    copies = crosstalk.copies(corpus)
    if not copies:
        return []
    trials = {index for copy in copies for index in copy.trials}
    subjects = tuple(dict.fromkeys(corpus[index].subject for index in sorted(trials)))
    channels, lag_s = _channels_of(corpus, copies), float(np.median([copy.peak.delay_s for copy in copies]))
    strongest = max((copy.peak for copy in copies), key=lambda peak: peak.r)
    message = (
        f"The stimulus is in the EEG of subject{'s' * (len(subjects) > 1)} {abridged(subjects)} "
        f"({counted(len(trials), 'trial')}), most clearly in channel{'s' * (len(channels) > 1)} {abridged(channels)}. "
        f"The {'magnitude of the ' * strongest.waveform}EEG follows the sound at a lag of {round(1000 * lag_s)} ms "
        f"with r up to {strongest.r:.2f}, which is too early and too strong for a brain, so scores may come from the "
        "sound itself. Leave out any channel that records the sound, and check the headphones' cables and the triggers."
    )
    leaked_s, total_s = sum(corpus[index].duration_s for index in trials), corpus.duration_s
    n_folds = sum(any(span.trial in trials for span in fold.test) for fold in folds)
    return [Leak("stimulus_in_eeg", leaked_s, total_s, leaked_s / total_s, n_folds, subjects, message, channels, lag_s)]


def _channels_of(corpus: Corpus, copies: list[crosstalk.Copy]) -> tuple[str, ...]:
    """Channels without names are numbered from 1."""
    weights: Counter[str] = Counter()
    for copy in copies:
        names = corpus[copy.trials[0]].channels or [str(number + 1) for number in range(corpus.n_channels)]
        shares = copy.peak.channel_r / copy.peak.channel_r.max()
        weights.update({name: share for name, share in zip(names, shares, strict=True) if share >= _NAMED_SHARE})
    return tuple(name for name, _ in weights.most_common())


def _in_trained_trials(fold: Fold) -> Spans:
    trained = fold.train.by_trial()
    return Spans(span for span in fold.test if span.trial in trained)


def _leak_of_folds(kind: str, corpus: Corpus, folds: list[Fold], leaked: list[Spans], explanation: str) -> list[Leak]:
    """`leaked` has the affected test data of each fold."""
    if not any(leaked):
        return []
    rate = corpus[0].rate
    leaked_s = sum(spans.samples for spans in leaked) / rate
    tested_s = sum(fold.test.samples for fold in folds) / rate
    affected = {corpus[span.trial].subject for spans in leaked for span in spans}
    n_folds = sum(map(bool, leaked))
    message = (
        f"{100 * leaked_s / tested_s:.3g} % of the test data ({leaked_s:.0f} of {tested_s:.0f} s, in {n_folds} "
        f"of {len(folds)} folds) {explanation}"
    )
    subjects = tuple(subject for subject in corpus.subjects if subject in affected)
    return [Leak(kind, leaked_s, tested_s, leaked_s / tested_s, n_folds, subjects, message)]
