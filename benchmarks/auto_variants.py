"""`auto` against ridge with the same lags, on two real studies that are changed to have other studies' traits.

Arguments name variants; by default, all. Each uses the first two subjects of each study, with the audio held out.
"""

import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from common import machine, real_data
from scipy import signal

import jaxaad
from jaxaad.preprocessing.pipeline import Preprocess
from jaxaad.preprocessing.trials import preprocess_corpus

RATE, SUBJECTS = 64, 2
RIDGE = {"model.ridge.lags_s": (-0.09, 0.48)}
WINDOWS = [f"accuracy_{seconds}s" for seconds in (1, 2, 5, 10)]

Signals = tuple[np.ndarray, np.ndarray]
"""A trial's EEG and its talkers' envelopes."""


def interpolated(eeg: np.ndarray, talkers: np.ndarray) -> Signals:
    """Every channel is a fixed mixture of 16, and their mean is the reference."""
    kept = eeg[:, ::4]
    mixing = np.exp(-0.5 * ((np.arange(64) - 4 * np.arange(16)[:, None]) / 2) ** 2)
    return kept @ (mixing - mixing.mean(axis=1, keepdims=True)), talkers


def doubled(eeg: np.ndarray, talkers: np.ndarray) -> Signals:
    """A further electrode between each two, with noise of its own."""
    noise = 0.3 * generator(eeg).standard_normal(eeg.shape)
    return np.c_[eeg, (eeg + np.roll(eeg, 1, axis=1)) / 2 + noise], talkers


def competing(eeg: np.ndarray, talkers: np.ndarray) -> Signals:
    """The second half of a trial lies over the first at half its size, and its speech is the ignored talker."""
    half = len(eeg) // 2
    return eeg[:half] + 0.5 * eeg[-half:], np.c_[talkers[:half], talkers[-half:]]


def uncleaned(eeg: np.ndarray, talkers: np.ndarray) -> Signals:
    """Slow drift in every channel, and three sources of bursts that are many times the EEG's size."""
    rng, maps = generator(eeg), np.random.default_rng(0).standard_normal((3, eeg.shape[1]))
    drift = signal.lfilter([0.2], [1, -0.995], rng.standard_normal(eeg.shape), axis=0)
    bursts = signal.convolve(rng.random((len(eeg), 3)) < 0.2 / RATE, 10 * np.hanning(RATE // 3)[:, None], "same")
    return eeg + drift + bursts @ maps, talkers


def uncompressed(eeg: np.ndarray, talkers: np.ndarray) -> Signals:
    return eeg, np.maximum(talkers + 1.1, 0) ** 2


def generator(eeg: np.ndarray) -> np.random.Generator:
    """Another one for each trial, and the same in each run."""
    return np.random.default_rng(int(1e6 * abs(eeg[100]).sum()))


class Variant(NamedTuple):
    changes: tuple[Callable[[np.ndarray, np.ndarray], Signals], ...] = ()
    settings: dict[str, object] | None = None
    most_s: float = np.inf


VARIANTS = {
    "1-8-hz": Variant(settings={"preprocess.band_hz": (1, 8)}),
    "1-4-hz-both": Variant(settings={"preprocess.band_hz": (1, 4), "preprocess.filter_envelopes": True}),
    "rank-16": Variant((interpolated,)),
    "rate-20": Variant(settings={"preprocess.rate": 20}),
    "rate-128": Variant((lambda eeg, talkers: (eeg[:, ::4], talkers),), {"preprocess.rate": 128}),
    "two-minutes": Variant(most_s=120),
    "uncompressed": Variant((uncompressed,)),
    "uncleaned": Variant((uncleaned,)),
    "two-talkers": Variant((competing,)),
    "128-channels": Variant((competing, doubled), {"preprocess.rate": 32}),
}


def first_subjects(name: str) -> jaxaad.Corpus:
    study = jaxaad.load(real_data() / name)
    chosen = jaxaad.Corpus(trial for trial in study if trial.subject in study.subjects[:SUBJECTS])
    return preprocess_corpus(chosen, Preprocess(rate=RATE), progress=False)


def changed(study: jaxaad.Corpus, variant: Variant) -> jaxaad.Corpus:
    rows, left = [], dict.fromkeys(study.subjects, variant.most_s * RATE)
    for trial in study:
        length = int(min(len(trial.eeg), left[trial.subject]))
        left[trial.subject] -= length
        if length:
            eeg, talkers = trial.eeg[:length], trial.envelopes[:length]
            for change in variant.changes:
                eeg, talkers = change(eeg, talkers)
            rows.append((eeg, talkers[:, 0], talkers[:, 1] if talkers.shape[1] > 1 else None, trial.subject))
    eeg, attended, unattended, subjects = zip(*rows, strict=True)
    return jaxaad.Corpus.from_arrays(eeg, attended, unattended, rate=RATE, subjects=subjects)


def scores(corpus: jaxaad.Corpus, model: str, settings: dict[str, object] | None = None) -> tuple[float, float]:
    """The mean r, and the mean accuracy over 1, 2, 5 and 10 s in per cent."""
    settings = (settings or {}) | (RIDGE if model == "ridge" else {}) | {"windows_s": (1, 2, 5, 10)}
    table = jaxaad.cross_validate(corpus, model, settings=settings, progress=False).table()
    return table["r_attended"].item(), 100 * table.filter(WINDOWS).to_numpy().mean()


def main(names: list[str]) -> None:
    print(machine())
    studies, behind = {name: first_subjects(name) for name in ("etard-single", "dtu-single")}, []
    for name in names:
        for study_name, study in studies.items():
            corpus, settings = changed(study, VARIANTS[name]), VARIANTS[name].settings
            (ridge_r, ridge_accuracy), (r, accuracy) = (scores(corpus, model, settings) for model in ("ridge", "auto"))
            print(f"{name}, {study_name}: r {ridge_r:.3f} to {r:.3f}, {ridge_accuracy:.1f} to {accuracy:.1f} %")
            if r < 0.95 * ridge_r or accuracy < ridge_accuracy - 2:
                behind.append(f"{name} of {study_name}")
    sys.exit(f"auto is behind ridge on: {', '.join(behind)}" if behind else 0)


if __name__ == "__main__":
    main(sys.argv[1:] or list(VARIANTS))
