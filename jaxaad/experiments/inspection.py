"""A look at a corpus before anything is trained on it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxaad._errors import InputError, abridged, counted
from jaxaad.data.corpus import Corpus
from jaxaad.data.preprocess import prepare
from jaxaad.data.spans import Spans
from jaxaad.data.trial import Trial
from jaxaad.experiments.config import RunSettings
from jaxaad.signal.scaling import is_flat
from jaxaad.splits.audit import audit
from jaxaad.splits.folds import make_folds
from jaxaad.splits.kinds import KINDS
from jaxaad.splits.shared_audio import SharedAudio

# Blinks alone can make a frontal channel four times as large as the median one.
_NOISY_RATIO = 5.0


class Inspection(NamedTuple):
    trials: pd.DataFrame
    shared_audio: str
    splits: dict[str, str]


def inspect_corpus(corpus: Corpus, run: RunSettings) -> Inspection:
    prepared = prepare(corpus, run.preprocess)
    shared, everything = SharedAudio(prepared), Spans.whole(prepared)
    timelines = shared.timelines(everything)
    rows = {}
    for group, timeline in enumerate(timelines, start=1):
        for span in timeline:
            own = Spans([span])
            echoed = shared.echoes(Spans(timeline) - own, among=own).samples / span.length
            rows[span.trial] = _describe(corpus[span.trial]) | {"audio_group": group, "shared": echoed}
    trials = pd.DataFrame([rows[index] for index in sorted(rows)])
    sharing = (
        f"{(trials['shared'] > 0).sum()} of {counted(len(corpus), 'trial')} share audio with another; "
        f"there {'is' if len(timelines) == 1 else 'are'} {counted(len(timelines), 'group')} of audio."
    )
    return Inspection(trials, sharing, {kind: _verdict(prepared, shared, run, kind) for kind in KINDS})


def _describe(trial: Trial) -> dict[str, object]:
    names = np.array(trial.channels or range(trial.eeg.shape[1]))
    flat, deviation = is_flat(trial.eeg), trial.eeg.std(axis=0, dtype=float)
    usual = float(np.median(deviation[~flat]))
    return {
        "subject": trial.subject,
        "trial": trial.trial,
        "duration_s": trial.duration_s,
        "rate": trial.rate,
        "talkers": trial.talkers.shape[1],
        "eeg_sd": usual,
        "flat": abridged(names[flat], 3),
        "noisy": abridged(names[deviation > _NOISY_RATIO * usual], 3),
    }


def _verdict(prepared: Corpus, shared: SharedAudio, run: RunSettings, kind: str) -> str:
    try:
        folds = make_folds(prepared, shared, run.split.model_copy(update={"kind": kind}), pooled=run.pooled)
    except InputError as error:
        return str(error)
    leaks = [f"LEAK: {leak.fraction:.1%} of the test audio is trained on" for leak in audit(prepared, shared, folds)]
    longest = max(span.length for fold in folds for span in fold.test) / run.preprocess.rate
    count = counted(max(fold.number for fold in folds), "fold")
    return f"{count}, test spans of up to {longest:.1f} s, {'; '.join(leaks) or 'no leak'}."
