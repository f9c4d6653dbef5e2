"""The tracker on simulated listeners who switch attention, beside sliding windows of every fixed length.

Both decide every half second from the past alone. The best window is chosen in hindsight, and the tracker is told the
mean time between switches. For listeners who never switch it keeps its default, and meets the window of 60 s switches.
"""

import sys

import numpy as np

import jaxaad
from jaxaad import metrics

STUDY = {"subjects": 8, "trials": 7, "duration_s": 240, "seed": 3}
TRAINING_TRIALS, WINDOWS_S, HOP = 3, (2, 4, 6, 8, 10, 14, 20, 30, 45), 32


def delays(decided: np.ndarray, truth: np.ndarray) -> list[float]:
    """From each switch until the decision is right, and stays so for 2 s. If it never is, until the next switch."""
    stretches = np.split(decided == truth, np.flatnonzero(np.diff(truth)) + 1)[1:]
    return [
        next((n for n in range(len(correct)) if correct[n : n + 4].all()), len(correct)) / 2 for correct in stretches
    ]


steady, better = jaxaad.simulate(**STUDY), True
decoders = {
    subject: jaxaad.fit(
        jaxaad.Corpus([trial for trial in steady if trial.subject == subject][:TRAINING_TRIALS]),
        settings={"preprocess.causal": True},
        progress=False,
    )
    for subject in steady.subjects
}
for every_s in (30, 60, 0):
    right, late = {}, {}
    for trial in jaxaad.simulate(**STUDY, switch_every_s=every_s):
        if int(trial.trial) <= TRAINING_TRIALS:
            continue
        attended = np.searchsorted(trial.switches_s, np.arange(len(trial.eeg)) / 64) % 2
        talkers, decoder = np.where(attended[:, None], trial.talkers[:, ::-1], trial.talkers), decoders[trial.subject]
        envelope, ends = decoder.predict(trial.eeg, rate=64), np.arange(HOP, len(attended) + 1, HOP)
        tracking = decoder.track(trial.eeg, talkers, rate=64, switch_every_s=every_s or 60)
        decisions = {"tracker": tracking["attended"].to_numpy() - 1}
        for seconds in WINDOWS_S:
            windows = [slice(max(end - 64 * seconds, 0), end) for end in ends]
            decisions[f"{seconds} s"] = np.array(
                [metrics.talker_correlations(envelope[w], talkers[w]).argmax() for w in windows]
            )
        for name, decided in decisions.items():
            right.setdefault(name, {}).setdefault(trial.subject, []).append(np.mean(decided == attended[ends - 1]))
            late.setdefault(name, []).extend(delays(decided, attended[ends - 1]))
    scores = {name: np.mean(list(by_subject.values()), axis=1) for name, by_subject in right.items()}
    if every_s:
        best = max(scores.keys() - {"tracker"}, key=lambda name: scores[name].mean())
    for name in ("tracker", best):
        print(f"every {every_s} s, {name}: {scores[name].mean():.1%}, median delay {np.median(late[name] or 0):.1f} s")
    print(
        f"the tracker is ahead for {(scores['tracker'] > scores[best]).sum()} of {len(decoders)} listeners", flush=True
    )
    better &= scores["tracker"].mean() > scores[best].mean()
if not better:
    sys.exit("Wanted: the tracker ahead of the best window.")
