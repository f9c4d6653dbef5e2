"""How the time and memory of preprocessing and of the search for crosstalk grow, up to a study of KUL's size.

The EEG is noise at 128 Hz that is made as it is read, as a study too large for memory is read from disk. The time of
making it is left out. Each size has a process of its own. It exits with 1 if the time for a value of EEG grows by
over a fifth from the first size to the second, or the memory exceeds 4 GB.
"""

import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from common import machine, peak_memory_gb

import jaxaad
from jaxaad.data.deferred import Deferred
from jaxaad.preprocessing.pipeline import Preprocess
from jaxaad.preprocessing.trials import preprocess_corpus
from jaxaad.splits.audit import stimulus_leaks

RATE = 128
# Subjects, trials of each, minutes of a trial, and channels.
SIZES = [(2, 10, 6, 64), (16, 12, 6, 64), (1, 6, 6, 256), (1, 1, 72, 256)]
LARGEST_GROWTH, MOST_GB = 1.2, 4


def measure(subjects: int, trials: int, minutes: int, channels: int) -> tuple[float, float, float]:
    """The CPU seconds of preprocessing and of the search, and the peak memory."""
    rng, shape, making_s = np.random.default_rng(0), (60 * minutes * RATE, channels), []

    def read(start: int, stop: int) -> np.ndarray:
        began = time.process_time()
        noise = rng.random((stop - start, channels), np.float32)
        making_s.append(time.process_time() - began)
        return noise

    corpus = jaxaad.Corpus(
        jaxaad.Trial(
            subject=str(subject),
            trial=str(trial),
            eeg=Deferred(shape, read, f"{subject}/{trial}"),
            talkers=rng.random((shape[0], 2)),
            rate=RATE,
        )
        for subject in range(subjects)
        for trial in range(trials)
    )
    # What is imported on first use is not timed.
    Preprocess().talker(corpus[0].talkers, RATE)
    with tempfile.TemporaryDirectory() as os.environ["JAXAAD_CACHE"]:
        making_s.clear()
        began = time.process_time()
        preprocessed = preprocess_corpus(corpus, Preprocess(), progress=False)
        between = time.process_time()
        assert not stimulus_leaks(preprocessed)
        return between - began - sum(making_s), time.process_time() - between, peak_memory_gb()


def main() -> None:
    print(f"{machine()}\n\n| Study | Preprocessing (CPU s) | Search (CPU s) | Both (ns a value) | Peak memory (GB) |")
    print("|---|--:|--:|--:|--:|")
    per_value, memory = {}, []
    for size in SIZES:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            preprocessing_s, search_s, gigabytes = process.submit(measure, *size).result()
        per_value[size] = 1e9 * (preprocessing_s + search_s) / (60 * RATE * np.prod(size))
        memory.append(gigabytes)
        study = "{} subjects x {} trials x {} min x {} channels".format(*size)
        print(f"| {study} | {preprocessing_s:.1f} | {search_s:.1f} | {per_value[size]:.0f} | {gigabytes:.2f} |")
    if per_value[SIZES[1]] > LARGEST_GROWTH * per_value[SIZES[0]] or max(memory) > MOST_GB:
        sys.exit("Missed.")


if __name__ == "__main__":
    main()
