"""A look at a corpus before anything is trained on it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxaad._errors import InputError, abridged, counted
from jaxaad._progress import progress_bar
from jaxaad.data.corpus import Corpus
from jaxaad.data.spans import Spans
from jaxaad.data.trial import Trial
from jaxaad.experiments.config import RunSettings
from jaxaad.preprocessing.trials import preprocess_corpus
from jaxaad.signal import channels, delay
from jaxaad.splits.audit import audit
from jaxaad.splits.folds import has_official_split, make_folds
from jaxaad.splits.kinds import KINDS
from jaxaad.splits.shared_audio import SharedAudio

# Where the cortical response to speech is expected to peak.
_USUAL_DELAY_S = (0.0, 0.3)


@dataclass(frozen=True)
class DataCheck:
    trials: pd.DataFrame
    findings: list[str]

    def __str__(self) -> str:
        patterns = {"duration_s": "{:.1f}", "rate": "{:g}", "eeg_sd": "{:.3g}", "shared": "{:.0%}"}
        table = self.trials.to_string(index=False, formatters={name: text.format for name, text in patterns.items()})
        return "\n".join([table, "", *self.findings])


def check_corpus(corpus: Corpus, run: RunSettings) -> DataCheck:
    prepared, rate = preprocess_corpus(corpus, run.preprocess), run.preprocess.rate
    shared = SharedAudio(prepared)
    timelines = shared.timelines(Spans.whole(prepared))
    rows: dict[int, dict[str, object]] = {}
    weighted: dict[int, np.ndarray] = {}
    pooled: dict[str, np.ndarray] = {}
    with progress_bar("Inspecting", only_if_slow=True) as report:
        for group, timeline in enumerate(timelines, start=1):
            for span in timeline:
                trial, this_trial = corpus[span.trial], Spans([span])
                correlations = delay.lagged_correlations(span.eeg(prepared), span.talkers(prepared)[:, 0], rate)
                weighted[span.trial] = correlations * span.length
                pooled[trial.subject] = pooled.get(trial.subject, 0) + weighted[span.trial]
                echoed = shared.echoes(Spans(timeline) - this_trial, among=this_trial).samples / span.length
                rows[span.trial] = _describe(trial) | {"audio_group": group, "shared": echoed}
                report(len(rows) / len(corpus))
    for index, own_share in weighted.items():
        others = pooled[corpus[index].subject] - own_share
        rows[index]["delay_ms"] = _milliseconds(*delay.guided_delay(own_share, others, rate))
    trials = pd.DataFrame([rows[index] for index in sorted(rows)])
    kinds = [*KINDS, *["official"] * has_official_split(corpus)]
    findings = [
        str(corpus),
        *(f"Note: {trial.place}: {note}." for trial in prepared for note in trial.notes),
        *_delays({subject: delay.peak_delay(pooled[subject], rate) for subject in corpus.subjects}),
        f"{(trials['shared'] > 0).sum()} of {counted(len(corpus), 'trial')} share audio with another; "
        f"there {'is' if len(timelines) == 1 else 'are'} {counted(len(timelines), 'group')} of audio.",
        *(f"--split {kind}: {_verdict(prepared, shared, run, kind)}" for kind in kinds),
    ]
    return DataCheck(trials, findings)


def _describe(trial: Trial) -> dict[str, object]:
    eeg = np.asarray(trial.eeg)
    names = np.array(trial.channels or range(eeg.shape[1]))
    return {
        "subject": trial.subject,
        "trial": trial.trial,
        "duration_s": trial.duration_s,
        "rate": trial.rate,
        "talkers": trial.n_talkers,
        "eeg_sd": float(np.median(eeg.std(axis=0, dtype=float))),
        "bad_channels": abridged(names[channels.bad_channels(eeg, trial.rate)], 4) or "-",
    }


def _milliseconds(seconds: float, clear: bool) -> str:
    return f"{1000 * seconds:.0f}{'' if clear else '?'}"


def _delays(peaks: dict[str, tuple[float, bool]]) -> list[str]:
    each = ", ".join(f"{subject} {_milliseconds(*peak)}" for subject, peak in peaks.items())
    lines = [f"Delay of the EEG's peak response over all trials, in ms (? where chance could explain it): {each}."]
    low, high = _USUAL_DELAY_S
    if odd := [subject for subject, (seconds, clear) in peaks.items() if clear and not low <= seconds <= high]:
        lines.append(f"A response peaks at 50 to 250 ms. Check the onsets and triggers of {abridged(odd)}.")
    return lines


def _verdict(prepared: Corpus, shared: SharedAudio, run: RunSettings, kind: str) -> str:
    try:
        folds = make_folds(prepared, shared, run.split.model_copy(update={"kind": kind, "only": ()}), pooled=run.pooled)
    except InputError as error:
        return str(error)
    leaks = [f"LEAK: {leak.fraction:.1%} of the test audio is trained on" for leak in audit(prepared, shared, folds)]
    longest = max(span.length for fold in folds for span in fold.test) / run.preprocess.rate
    count = counted(max(fold.number for fold in folds), "fold")
    return f"{count}, test spans of up to {longest:.1f} s, {'; '.join(leaks) or 'no leak'}."
