"""The tracker on listeners who switch attention, beside sliding windows of every fixed length.

    python benchmarks/tracker.py [simulated] [real]

Both decide every half second from the past alone. The best window is chosen in hindsight, and the tracker is told the
mean time between switches. For listeners who never switch it keeps its default, and meets the window of 60 s switches.

The real listeners never switched, so the two talkers swap places at random times. The tracker is calibrated on the
listener's other condition, which has other audio.
"""

import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from common import real_data

import jaxaad
from jaxaad.decoders import tracking
from jaxaad.models.matching import Match
from jaxaad.preprocessing.pipeline import Preprocess
from jaxaad.preprocessing.trials import preprocess_corpus

STUDY = {"subjects": 8, "trials": 7, "duration_s": 240, "seed": 3}
TRAINING_TRIALS, WINDOWS_S, RATE, HOP = 3, (2, 4, 6, 8, 10, 14, 20, 30, 45), 64, 32
SWITCHES_S, DRAWS = (30, 60, 0), 5


class Case(NamedTuple):
    """`attended` is a column of `talkers` for each sample, and `tracked` is the tracker's for each hop."""

    subject: str
    envelope: np.ndarray
    talkers: np.ndarray
    attended: np.ndarray
    tracked: np.ndarray


def swapped(talkers: np.ndarray, rate: float, every_s: float, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Two talkers who change places at random times, and the column of the first for each sample."""
    times_s = np.cumsum(rng.uniform(0.25 * every_s, 1.75 * every_s, 1000)) if every_s else []
    attended = (rng.integers(2) + np.searchsorted(times_s, np.arange(len(talkers)) / rate)) % 2
    return np.where(attended[:, None], talkers[:, ::-1], talkers), attended


def simulated() -> Iterator[tuple[int, list[Case]]]:
    steady = jaxaad.simulate(**STUDY)
    decoders = {
        subject: jaxaad.fit(
            jaxaad.Corpus([trial for trial in steady if trial.subject == subject][:TRAINING_TRIALS]),
            settings={"preprocess.causal": True},
            progress=False,
        )
        for subject in steady.subjects
    }
    for every_s in SWITCHES_S:
        cases = []
        for trial in jaxaad.simulate(**STUDY, switch_every_s=every_s):
            if int(trial.trial) <= TRAINING_TRIALS:
                continue
            attended = np.searchsorted(trial.switches_s, np.arange(len(trial.eeg)) / RATE) % 2
            talkers, decoder = (
                np.where(attended[:, None], trial.talkers[:, ::-1], trial.talkers),
                decoders[trial.subject],
            )
            tracked = decoder.track(trial.eeg, talkers, rate=RATE, switch_every_s=every_s or 60)["attended"].to_numpy()
            cases.append(Case(trial.subject, decoder.predict(trial.eeg, rate=RATE), talkers, attended, tracked - 1))
        yield every_s, cases


def real() -> Iterator[tuple[int, list[Case]]]:
    corpus = preprocess_corpus(jaxaad.load(real_data() / "etard-two-talker-outputs"), Preprocess(), progress=False)
    matches = {trial: Match(np.asarray(trial.eeg), trial.talkers[:, None], np.ones(1), np.ones(1)) for trial in corpus}
    calibrations = {
        trial: tracking.calibrate(
            [matches[other] for other in corpus if other.subject == trial.subject and other is not trial], RATE
        )
        for trial in corpus
    }
    rng = np.random.default_rng(0)
    for every_s in SWITCHES_S:
        cases = []
        for trial, match in matches.items():
            for _ in range(DRAWS if every_s else 1):
                talkers, attended = swapped(trial.talkers, RATE, every_s, rng)
                tracker = tracking.Tracker(2, calibrations[trial], RATE, every_s or 60)
                speaking = ~tracking.Pauses(standardised=True).mask(talkers, RATE)
                tracked = tracker.follow(match._replace(speech=talkers[:, None]), speaking)["attended"].to_numpy()
                cases.append(Case(trial.subject, match.brain[:, 0], talkers, attended, tracked - 1))
        yield every_s, cases


def window_decisions(case: Case, seconds: int) -> np.ndarray:
    """The talker with the highest Pearson r in the window that ends with each hop."""
    ends = np.arange(HOP, len(case.attended) + 1, HOP)
    starts = np.maximum(ends - RATE * seconds, 0)

    def means(signal: np.ndarray) -> np.ndarray:
        sums = np.cumsum(np.pad(signal, [(1, 0), (0, 0)]), axis=0)
        return (sums[ends] - sums[starts]) / (ends - starts)[:, None]

    envelope, talkers = case.envelope[: len(case.talkers), None].astype(float), case.talkers.astype(float)
    covariances = means(envelope * talkers) - means(envelope) * means(talkers)
    return (covariances / np.sqrt(np.maximum(means(talkers**2) - means(talkers) ** 2, 1e-12))).argmax(axis=1)


def delays(decided: np.ndarray, truth: np.ndarray) -> list[float]:
    """From each switch until the decision is right, and stays so for 2 s. If it never is, until the next switch."""
    stretches = np.split(decided == truth, np.flatnonzero(np.diff(truth)) + 1)[1:]
    return [
        next((n for n in range(len(correct)) if correct[n : n + 4].all()), len(correct)) / 2 for correct in stretches
    ]


def compare(study: Iterator[tuple[int, list[Case]]]) -> bool:
    """Whether the tracker is always ahead."""
    better = True
    for every_s, cases in study:
        right, late = {}, {}
        for case in cases:
            truth = case.attended[HOP - 1 :: HOP]
            windows = {f"{seconds} s": window_decisions(case, seconds) for seconds in WINDOWS_S}
            for name, decided in ({"tracker": case.tracked} | windows).items():
                right.setdefault(name, {}).setdefault(case.subject, []).append(np.mean(decided == truth))
                late.setdefault(name, []).extend(delays(decided, truth))
        scores = {name: np.mean(list(by_subject.values()), axis=1) for name, by_subject in right.items()}
        if every_s:
            best = max(scores.keys() - {"tracker"}, key=lambda name: scores[name].mean())
        for name in ("tracker", best):
            print(
                f"every {every_s} s, {name}: {scores[name].mean():.1%}, median delay {np.median(late[name] or 0):.1f} s"
            )
        ahead = scores["tracker"] > scores[best]
        print(f"the tracker is ahead for {ahead.sum()} of {len(ahead)} listeners", flush=True)
        better &= scores["tracker"].mean() > scores[best].mean()
    return better


if __name__ == "__main__":
    studies, met = {"simulated": simulated, "real": real}, True
    for kind in sys.argv[1:] or studies:
        print(kind)
        met &= compare(studies[kind]())
    if not met:
        sys.exit("Wanted: the tracker ahead of the best window.")
