"""A look at a corpus before anything is trained on it."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.signal import welch

from jaxaad._errors import InputError, abridged, counted
from jaxaad._progress import progress_bar
from jaxaad.data.corpus import Corpus
from jaxaad.data.exclusions import excluded_mask
from jaxaad.data.spans import Spans
from jaxaad.data.trial import Trial
from jaxaad.experiments.config import RunSettings
from jaxaad.experiments.plan import grouped_notes
from jaxaad.experiments.selection import selected_corpus
from jaxaad.preprocessing.trials import preprocess_corpus
from jaxaad.results.data_check import USUAL_DELAY_S, DataCheck, SubjectDelay, TrialCheck
from jaxaad.signal import channels, delay, gaps
from jaxaad.splits.audit import audit, stimulus_leaks
from jaxaad.splits.folds import has_official_split, make_folds
from jaxaad.splits.kinds import KINDS
from jaxaad.splits.shared_audio import SharedAudio

_SPECTRUM_S = 4
_MOST_SPECTRUM_SEGMENTS = 30

Correlations = Float[np.ndarray, "lags channels"]


def check_corpus(corpus: Corpus, run: RunSettings) -> DataCheck:
    corpus = selected_corpus(corpus, run, pooled=run.pooled or run.fine_tune)
    preprocessed, rate = preprocess_corpus(corpus, run.preprocess), run.preprocess.rate
    shared = SharedAudio(preprocessed)
    audio_groups = _audio_groups(preprocessed, shared)
    rows, trials, correlations = [], [], []
    with progress_bar("Checking", only_if_slow=True) as report:
        for trial, ready in zip(corpus, preprocessed, strict=True):
            # Longer trials count for more in their subject's delay.
            eeg = np.asarray(ready.eeg)
            correlations.append(len(eeg) * delay.lagged_correlations(eeg, ready.envelopes[:, 0], rate))
            row, checked = _check_trial(trial, ready, correlations[-1])
            rows.append(row)
            trials.append(checked)
            report(len(rows) / len(corpus))
    totals: dict[str, Correlations] = {}
    for trial, of_trial in zip(corpus, correlations, strict=True):
        totals[trial.subject] = totals.get(trial.subject, 0) + of_trial
    for index, (trial, of_trial) in enumerate(zip(corpus, correlations, strict=True)):
        peak = delay.guided_delay(of_trial, totals[trial.subject] - of_trial, rate)
        rows[index] |= audio_groups[index] | {"delay_ms": _milliseconds(*peak)}
    table = pd.DataFrame(rows)
    if not table["excluded_s"].any():
        del table["excluded_s"]
    delays = {
        name: SubjectDelay(delay.delay_curve(total), *delay.peak_delay(total, rate)) for name, total in totals.items()
    }
    kinds, n_groups = [*KINDS, *["official"] * has_official_split(corpus)], table["audio_group"].nunique()
    each_delay = ", ".join(f"{name} {_milliseconds(peak_s, clear)}" for name, (_, peak_s, clear) in delays.items())
    leaks = [f"LEAK ({leak.kind}): {leak.message}" for leak in stimulus_leaks(preprocessed)]
    all_clear = "no shared audio" if leaks else "no leak"
    findings = [
        f"Delay of the EEG's peak response over all trials, in ms (? where chance could explain it): {each_delay}.",
        f"{(table['shared'] > 0).sum()} of {counted(len(corpus), 'trial')} share audio with another; "
        f"there {'is' if n_groups == 1 else 'are'} {counted(n_groups, 'group')} of audio.",
        *(f"--split {kind}: {_verdict(preprocessed, shared, run, kind, all_clear)}" for kind in kinds),
    ]
    return DataCheck(
        heading=str(corpus),
        simulated=corpus.simulated,
        channels=_channel_labels(corpus[0]).tolist(),
        rate=rate,
        table=table,
        trials=trials,
        delays=delays,
        notes=grouped_notes(preprocessed),
        warnings=[*leaks, *_odd_delays(delays)],
        findings=findings,
    )


def _audio_groups(corpus: Corpus, shared: SharedAudio) -> dict[int, dict[str, object]]:
    """For each trial, its group and the share of it that another trial plays too."""
    groups: dict[int, dict[str, object]] = {}
    for number, timeline in enumerate(shared.timelines(Spans.whole(corpus)), start=1):
        for span in timeline:
            echoed = shared.echoes(Spans(timeline) - Spans([span]), among=Spans([span]))
            groups[span.trial] = {"audio_group": number, "shared": echoed.samples / span.length}
    return groups


def _check_trial(trial: Trial, preprocessed: Trial, correlations: Correlations) -> tuple[dict[str, object], TrialCheck]:
    eeg, labels = np.asarray(trial.eeg), _channel_labels(trial)
    absent = np.isin(labels, trial.absent_channels)
    usable = ~excluded_mask(preprocessed.excluded_s, len(eeg), trial.rate)
    bad, hz, power, spread = np.zeros_like(absent), np.zeros(0), np.zeros(0), np.nan
    if usable.sum() > trial.rate:
        # An electrode's level may differ across a gap.
        eeg = gaps.stretch_by_stretch(lambda stretch: stretch - stretch.mean(axis=0), eeg, usable)[usable]
        bad = channels.bad_channels(eeg, trial.rate) & ~absent
        hz, power = _spectrum(eeg[:, ~absent], trial.rate)
        spread = float(np.median(eeg[:, ~absent].std(axis=0, dtype=float)))
    row = {
        "subject": trial.subject,
        "trial": trial.trial,
        "duration_s": trial.duration_s,
        "excluded_s": (~usable).sum() / trial.rate,
        "rate": trial.rate,
        "talkers": trial.n_talkers,
        "eeg_sd": spread,
        "bad_channels": abridged(labels[bad], 4) or "-",
    }
    excluded, curve = list(preprocessed.excluded_s), delay.delay_curve(correlations)
    return row, TrialCheck(trial.subject, trial.trial, trial.duration_s, excluded, bad, absent, hz, power, curve)


def _spectrum(eeg: Float[np.ndarray, "time channels"], rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Of the median channel, from segments that are spread over the trial."""
    length = min(round(_SPECTRUM_S * rate), len(eeg))
    count = min(len(eeg) // length, _MOST_SPECTRUM_SEGMENTS)
    segments = np.stack([eeg[start : start + length] for start in np.linspace(0, len(eeg) - length, count, dtype=int)])
    hz, power = welch(segments.astype(float), rate, nperseg=length, detrend="linear", axis=1)
    return hz[1:-1], np.median(power.mean(axis=0), axis=1)[1:-1]


def _channel_labels(trial: Trial) -> np.ndarray:
    return np.array(trial.channels or range(trial.eeg.shape[1])).astype(str)


def _milliseconds(seconds: float, clear: bool) -> str:
    return f"{1000 * seconds:.0f}{'' if clear else '?'}"


def _odd_delays(delays: dict[str, SubjectDelay]) -> list[str]:
    low, high = USUAL_DELAY_S
    odd = [subject for subject, (_, peak_s, clear) in delays.items() if clear and not low <= peak_s <= high]
    return [f"A response peaks at 50 to 250 ms. Check the onsets and triggers of {abridged(odd)}."] if odd else []


def _verdict(preprocessed: Corpus, shared: SharedAudio, run: RunSettings, kind: str, all_clear: str) -> str:
    try:
        folds = make_folds(
            preprocessed,
            shared,
            run.split.model_copy(update={"kind": kind, "only": ()}),
            pooled=run.pooled or run.fine_tune,
        )
    except InputError as error:
        return str(error)
    leaks = [
        f"LEAK: {leak.fraction:.1%} of the test audio is trained on" for leak in audit(preprocessed, shared, folds)
    ]
    longest = max(span.length for fold in folds for span in fold.test) / run.preprocess.rate
    count = counted(max(fold.number for fold in folds), "fold")
    return f"{count}, test spans of up to {longest:.1f} s, {'; '.join(leaks) or all_clear}."
