"""Ten times the subjects, the duration or the window, each in a process of its own. Compiling is not counted."""

import json
import subprocess
import sys

import numpy as np
from common import machine, peak_memory_gb, timed
from scipy.ndimage import gaussian_filter1d

import jaxaad
from jaxaad.io.memory_budget import memory_budget

BASE = {"subjects": 1, "duration_s": 40, "window_s": 2}


def measure(subjects: int, duration_s: int, window_s: int) -> list[float]:
    rng, samples = np.random.default_rng(0), 64 * duration_s
    speech = [gaussian_filter1d(rng.standard_normal(samples), 2) for _ in range(4)] * subjects
    eeg = [rng.standard_normal((samples, 64), np.float32) for _ in speech]
    corpus = jaxaad.Corpus.from_arrays(eeg, speech, rate=64, subjects=np.arange(len(eeg)) // 4)
    # The steps follow the duration, as an epoch's do, and stay as many when the window grows.
    recipe = {"window_s": window_s, "batch_size": 16, "epochs": 1, "steps_per_epoch": duration_s // 2}
    seconds = []
    for model in ("ridge", "vlaai-small"):

        def run(model: str = model) -> None:
            jaxaad.cross_validate(corpus, model, settings={"training": recipe}, progress=False)

        run()
        seconds.append(timed(run))
    return [*seconds, peak_memory_gb()]


def in_a_process(size: dict[str, int]) -> np.ndarray:
    return np.array(json.loads(subprocess.check_output([sys.executable, __file__, json.dumps(size)])))


if len(sys.argv) > 1:
    print(json.dumps(measure(**json.loads(sys.argv[1]))))
else:
    base, within = in_a_process(BASE), True
    print(f"{machine()}\n{BASE}: ridge {base[0]:.2f} s, vlaai-small {base[1]:.2f} s, {base[2]:.2f} GB")
    for name, value in BASE.items():
        grown = in_a_process(BASE | {name: 10 * value})
        ridge, network, _ = grown / base
        print(
            f"ten times {name}: ridge {ridge:.1f} times as long, vlaai-small {network:.1f} times, {grown[2]:.2f} GB",
            flush=True,
        )
        within &= max(ridge, network) <= 12 and grown[2] * 1e9 < memory_budget()
    if not within:
        sys.exit(f"Wanted: at most 12 times as long, and under the budget of {memory_budget() / 1e9:.1f} GB.")
