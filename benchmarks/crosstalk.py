"""The search for the stimulus in the EEG: how near real listeners come to being accused, and how faint a copy is found.

The limits were chosen on `dtu-single` and the simulator, and `etard-single` tests them. Crosstalk is the envelope,
added to all channels with random weights. Its level is its power over that of the EEG.
"""

import dataclasses

import numpy as np
from common import real_data

import jaxaad
from jaxaad.preprocessing.pipeline import Preprocess
from jaxaad.preprocessing.trials import preprocess_corpus
from jaxaad.splits import crosstalk
from jaxaad.splits.audit import stimulus_leaks

LEVELS_DB = {"dtu-single": (-35, -40, -45, -50), "etard-single": (-45, -50, -55, -60, -65)}


def with_crosstalk(corpus: jaxaad.Corpus, level_db: float, delay: int) -> jaxaad.Corpus:
    rng = np.random.default_rng(0)
    weights = {subject: 10 ** (level_db / 20) * rng.standard_normal(corpus.n_channels) for subject in corpus.subjects}
    return jaxaad.Corpus(
        dataclasses.replace(
            trial, eeg=trial.eeg + np.outer(np.roll(trial.talkers[:, 0], delay), weights[trial.subject])
        )
        for trial in corpus
    )


def nearest_to_the_limit(corpus: jaxaad.Corpus) -> float:
    strengths = [0.0]
    for subject in corpus.subjects:
        trials = [index for index, trial in enumerate(corpus) if trial.subject == subject]
        strengths += [copy.peak.strength for copy in crosstalk.early_peaks(corpus, trials)]
    return max(strengths)


def ridge_r(corpus: jaxaad.Corpus) -> float:
    return jaxaad.cross_validate(corpus, progress=False).subjects["r_attended"].mean()


for name in ("dtu-single", "etard-single"):
    source = jaxaad.load(real_data() / name)
    corpus = preprocess_corpus(source, Preprocess(), progress=False)
    narrow = preprocess_corpus(source, Preprocess(band_hz=(1, 8)), progress=False)
    shares = [f"{nearest_to_the_limit(version):.0%}" for version in (corpus, narrow)]
    print(f"{name}: the nearest listener reaches {shares[0]} of the limit, and {shares[1]} at 1 to 8 Hz")
    for delay in (0, 3):
        for level_db in LEVELS_DB[name]:
            leaks = stimulus_leaks(with_crosstalk(corpus, level_db, delay))
            accused = sum(len(leak.subjects) for leak in leaks)
            print(f"  {level_db} dB, {delay / 64:.3f} s late: found in {accused} of {len(corpus.subjects)}", flush=True)
    four = jaxaad.Corpus(trial for trial in corpus if trial.subject in corpus.subjects[:4])
    faint = [f"{ridge_r(with_crosstalk(four, level_db, 0)):.3f} at {level_db} dB" for level_db in LEVELS_DB[name][-2:]]
    print(f"  Ridge's r in four listeners is {ridge_r(four):.3f} without crosstalk, {' and '.join(faint)}")
