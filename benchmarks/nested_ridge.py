"""Nested leave-one-trial-out ridge with 9 penalties on real EEG, beside mTRFpy.

jaxaad is timed through `cross_validate`, so its time includes preparation, the leak audit and scoring.
Exits with an error if the scores differ or a target is missed.
"""

import argparse
import logging
import sys
import time

import numpy as np
from common import dtu_single, machine, peak_memory_gb
from mtrf.model import TRF
from mtrf.stats import nested_crossval
from scipy.stats import zscore

import jaxaad

PENALTIES = np.logspace(-4, 4, 9)
LEAST_SPEED_UP, MOST_MEMORY_GB = 60, 2


def with_jaxaad(corpus: jaxaad.Corpus) -> tuple[float, float, np.ndarray]:
    began = time.perf_counter()
    settings = {"model.ridge.penalties": PENALTIES.tolist()}
    results = jaxaad.cross_validate(corpus, "ridge", split="trial", folds="loo", settings=settings, progress=False)
    return time.perf_counter() - began, results.subjects["r_attended"].item(), results.fits["penalty"].to_numpy(float)


def with_mtrfpy(corpus: jaxaad.Corpus) -> tuple[float, float, np.ndarray]:
    speech, eeg = [zscore(trial.talkers) for trial in corpus], [zscore(trial.eeg) for trial in corpus]
    # mTRFpy adds its penalty, times the rate, to the covariance of a whole trial.
    seconds = corpus[0].duration_s
    began = time.perf_counter()
    r, best = nested_crossval(TRF(-1), speech, eeg, 64, 0, 0.25, (seconds * PENALTIES).tolist(), k=-1, verbose=False)
    return time.perf_counter() - began, float(r.mean()), np.array(best) / seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-subjects", type=int, default=1, help="mTRFpy takes minutes for each")
    peer_subjects = parser.parse_args().peer_subjects

    logging.getLogger("jaxaad").setLevel("ERROR")  # This split leaks on this data, which does not matter for timing.

    corpus = dtu_single()
    subjects = [jaxaad.Corpus(trial for trial in corpus if trial.subject == name) for name in corpus.subjects]
    first_call = with_jaxaad(subjects[0])[0]
    ours = [with_jaxaad(subject) for subject in subjects]
    memory = peak_memory_gb()
    theirs = [with_mtrfpy(subject) for subject in subjects[:peer_subjects]]
    # Again afterwards, since a shared machine's speed drifts over the minutes that the peer takes.
    ours += [with_jaxaad(subject) for subject in subjects]

    our_time, their_time = (np.median([seconds for seconds, *_ in runs]) for runs in (ours, theirs))
    print(machine())
    print(f"jaxaad: {our_time:.2f} s a subject ({first_call:.1f} s with compiling), peak memory {memory:.2f} GB")
    print(f"mTRFpy: {their_time:.1f} s a subject; jaxaad is {their_time / our_time:.0f} times as fast")
    agree = True
    for name, (_, r, penalties), (_, peer_r, peer_penalties) in zip(corpus.subjects, ours, theirs, strict=False):
        same_penalties = np.allclose(penalties, peer_penalties)
        print(f"{name}: r = {r:.6f} and {peer_r:.6f}; the same penalty in every fold: {same_penalties}")
        agree &= same_penalties and abs(r - peer_r) < 1e-5
    if not agree or their_time / our_time < LEAST_SPEED_UP or memory > MOST_MEMORY_GB:
        sys.exit(f"Wanted: the same scores, {LEAST_SPEED_UP} times the speed, and under {MOST_MEMORY_GB} GB.")


if __name__ == "__main__":
    main()
