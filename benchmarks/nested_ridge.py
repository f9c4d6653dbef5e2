"""Nested leave-one-trial-out cross-validation of one real listener, beside ffTRF and, with `--mtrfpy`, mTRFpy.

All sides have the same folds and lags. Ridge and the peers have the same nine penalties; `auto` has none to choose.
jaxaad is timed through `cross_validate`, so its time includes preprocessing, the leak audit, the statistics and
decisions at one window length. The peers only fit and correlate, and ffTRF's faster way counts.
Exits with an error if a target is missed.
"""

import argparse
import logging
import sys
import time
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import NamedTuple
from unittest import mock

import fftrf
import numpy as np
from common import dtu_single, machine, peak_memory_gb
from scipy.signal import get_window
from scipy.stats import zscore

import jaxaad
from jaxaad._machine import cores, one_blas_thread
from jaxaad.linear.closed_form import ClosedForm

PENALTIES, LAGS_S, RATE, SEGMENT = np.logspace(-4, 4, 9), (0, 0.25), 64, 128
LEAST_SPEED_UPS = {("ridge", "ffTRF"): 25, ("auto", "ffTRF"): 3, ("ridge", "mTRFpy"): 60}
MOST_MEMORY_GB, ROUNDS = 2, 5


class Outcome(NamedTuple):
    seconds: float
    r: float
    penalties: np.ndarray
    fitting_seconds: float


def measured(work: Callable[[], tuple[float, np.ndarray]]) -> Outcome:
    fit, fitting = ClosedForm.fit, []

    def timed_fit(*arguments: object) -> object:
        began = time.perf_counter()
        fits = fit(*arguments)
        fitting.append(time.perf_counter() - began)
        return fits

    with mock.patch.object(ClosedForm, "fit", timed_fit):
        began = time.perf_counter()
        r, penalties = work()
        return Outcome(time.perf_counter() - began, r, penalties, sum(fitting))


def with_jaxaad(corpus: jaxaad.Corpus, model: str) -> tuple[float, np.ndarray]:
    settings = {f"model.{model}.lags_s": LAGS_S, "windows_s": [10]}
    settings |= {"model.ridge.penalties": PENALTIES.tolist()} if model == "ridge" else {}
    results = jaxaad.cross_validate(corpus, model, split="trial", folds="loo", settings=settings, progress=False)
    return results.subjects["r_attended"].item(), np.asarray(results.fits.get("penalty", []), float)


def standardised(corpus: jaxaad.Corpus) -> tuple[list[np.ndarray], list[np.ndarray]]:
    return [zscore(trial.talkers) for trial in corpus], [zscore(trial.eeg) for trial in corpus]


def fftrf_fold(speech: list[np.ndarray], eeg: list[np.ndarray], jobs: int, held_out: int) -> tuple[float, float]:
    """With 2 s Hann segments at half overlap. Its own threads are fastest if BLAS has none."""
    # Its penalty is added to a segment's spectrum, in which a unit of power is the window's energy.
    unit, model = np.sum(get_window("hann", SEGMENT) ** 2), fftrf.TRF(direction=-1)
    training = [trials[:held_out] + trials[held_out + 1 :] for trials in (speech, eeg)]
    options = {"segment_length": SEGMENT, "overlap": 0.5, "window": "hann", "k": -1, "n_jobs": jobs}
    with one_blas_thread() if jobs > 1 else nullcontext():
        model.train(*training, RATE, LAGS_S[0], LAGS_S[1] + 1 / RATE, unit * PENALTIES, **options)
        return model.score(speech[held_out], eeg[held_out]), model.regularization / unit


def with_fftrf(corpus: jaxaad.Corpus, jobs: int) -> tuple[float, np.ndarray]:
    r, penalties = zip(*map(partial(fftrf_fold, *standardised(corpus), jobs), range(len(corpus))), strict=True)
    return float(np.mean(r)), np.array(penalties)


def with_mtrfpy(corpus: jaxaad.Corpus) -> tuple[float, np.ndarray]:
    from mtrf.model import TRF
    from mtrf.stats import nested_crossval

    # mTRFpy adds its penalty, times the rate, to the covariance of a whole trial.
    unit = corpus[0].duration_s
    r, best = nested_crossval(
        TRF(-1), *standardised(corpus), RATE, *LAGS_S, (unit * PENALTIES).tolist(), k=-1, verbose=False
    )
    return float(r.mean()), np.array(best) / unit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mtrfpy", action="store_true", help="also time mTRFpy, which takes about 90 s")
    arguments = parser.parse_args()
    logging.getLogger("jaxaad").setLevel("ERROR")  # This split leaks on this data, which does not matter for timing.
    study = dtu_single()
    corpus = jaxaad.Corpus(trial for trial in study if trial.subject == study.subjects[0])
    print(machine())

    ours = {model: partial(with_jaxaad, corpus, model) for model in ("ridge", "auto")}
    peers = {f"ffTRF with n_jobs={jobs}": partial(with_fftrf, corpus, jobs) for jobs in (1, cores())}
    runs: dict[str, list[Outcome]] = {name: [] for name in ours | peers}
    for model, work in ours.items():
        print(f"{model}, with compiling: {measured(work).seconds:.2f} s", flush=True)
    memory = peak_memory_gb()
    # All take turns, since a shared machine's speed drifts.
    for turn in range(ROUNDS):
        for name, work in (ours | peers).items():
            runs[name].append(measured(work))
        if turn == ROUNDS // 2 and arguments.mtrfpy:
            runs["mTRFpy"] = [measured(partial(with_mtrfpy, corpus))]

    medians = {name: sorted(each, key=lambda outcome: outcome.seconds)[len(each) // 2] for name, each in runs.items()}
    for name, (seconds, r, penalties, fitting) in medians.items():
        chosen = f", median penalty {np.median(penalties):g}" if len(penalties) else ""
        share = f" ({fitting:.2f} s of fitting)" if fitting else ""
        print(f"{name}: {seconds:.2f} s{share}, r = {r:.6f}{chosen}")
    medians["ffTRF"] = min((medians[name] for name in peers), key=lambda outcome: outcome.seconds)
    print(f"jaxaad's peak memory: {memory:.2f} GB")
    missed = [f"under {MOST_MEMORY_GB} GB"] * (memory > MOST_MEMORY_GB)
    for (model, peer), least in LEAST_SPEED_UPS.items():
        if peer in medians:
            ratio = medians[peer].seconds / medians[model].seconds
            print(f"{model} is {ratio:.1f} times as fast as {peer}; the target is {least}")
            missed += [f"{model} {least} times as fast as {peer}"] * (ratio < least)
    if arguments.mtrfpy:
        ridge, peer = medians["ridge"], medians["mTRFpy"]
        agree = np.allclose(ridge.penalties, peer.penalties) and abs(ridge.r - peer.r) < 1e-5
        missed += ["the penalties and the r of mTRFpy"] * (not agree)
    sys.exit(f"Wanted: {'; '.join(missed)}." if missed else 0)


if __name__ == "__main__":
    main()
