"""CPU seconds of the statistics and of the report, on a study of KUL's size and on a tenth of it."""

import logging
import resource
import tempfile
import time

import numpy as np
from scipy.ndimage import gaussian_filter1d

import jaxaad
import jaxaad.report

RATE, SUBJECTS, TRIAL_S = 128, 16, 216

logging.getLogger("jaxaad").setLevel("ERROR")
rng = np.random.default_rng(0)

for trials in (2, 20):
    speech = np.exp(3 * gaussian_filter1d(rng.standard_normal((trials, TRIAL_S * RATE, 2)), 4, axis=1))
    heard = list(speech) * SUBJECTS
    # One channel is the prediction, so that no time goes into a model.
    eeg = [np.roll(talkers[:, :1], 12, axis=0) + 3 * rng.standard_normal((len(talkers), 1)) for talkers in heard]
    names = [f"S{number // trials}" for number in range(len(heard))]
    attended, unattended = ([talkers[:, column] for talkers in heard] for column in (0, 1))
    corpus = jaxaad.Corpus.from_arrays(eeg, attended, unattended, rate=RATE, subjects=names)
    folds = jaxaad.make_folds(corpus, folds=2, settings={"preprocess.rate": RATE}, progress=False)
    predictions = [[span.eeg(folds.corpus)[:, 0] for span in fold.test] for fold in folds._plan.folds]

    began = time.process_time()
    results = jaxaad.score_predictions(folds, predictions, progress=False)
    scored = time.process_time()
    with tempfile.TemporaryDirectory() as out:
        jaxaad.report.write_report(results, out)
    print(
        f"{SUBJECTS} subjects x {trials * TRIAL_S / 60:g} min: statistics {scored - began:.1f} s, report "
        f"{time.process_time() - scored:.2f} s, peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB",
        flush=True,
    )
