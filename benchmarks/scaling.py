"""A simulated study of KUL's size against a tenth of it, from reading its files to its statistics.

The whole has 16 subjects with 72 minutes of 64 channels at 128 Hz. With more channels it has fewer subjects, and so
the same 2.3 GB. The tenth has a quarter of the subjects, and 40 % of their trials. Each run has a process and an empty
cache of its own, and compiles beforehand. Exits with an error if the whole takes over 12 times as long, or over 4 GB.
"""

import argparse
import logging
import multiprocessing
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import machine, peak_memory_gb, timed
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

import jaxaad
from jaxaad._machine import in_threads

RATE, TRIALS, TRIAL_S = 128, 20, 216
MOST_SLOWDOWN, MOST_MEMORY_GB = 12, 4
# One pass over the training data, so that a network's work follows the data's size.
SETTINGS = {"training.epochs": 1}


class Outcome(NamedTuple):
    seconds: float
    cpu_seconds: float
    gigabytes: float
    r: float


def story(number: int) -> np.ndarray:
    smooth = gaussian_filter1d(np.random.default_rng([0, number]).standard_normal(TRIAL_S * RATE), 4)
    return np.log1p(np.exp(2 * smooth / smooth.std())).astype("f4")


def write_subject(folder: Path, channels: int, subject: int) -> list[dict[str, object]]:
    """A weak response in slow noise that is alike in neighbouring channels. As in KUL, some scenes come twice."""
    rng, places, rows = np.random.default_rng([1, subject]), np.linspace(0, 1, channels), []
    mixing = np.exp(-np.abs(places[:, None] - places) / 0.1).astype("f4")
    pattern = np.linalg.norm(mixing, axis=0) * np.cos(3 * places + rng.random())
    for trial in range(TRIALS):
        scene = trial - (trial % 4 == 3)
        attended, unattended = np.roll([2 * scene, 2 * scene + 1], subject + trial)
        path = folder / f"S{subject}-{trial}.npy"
        if not path.exists():
            noise = lfilter(*np.float32([[1, 0], [1, -0.9]]), rng.standard_normal((channels, TRIAL_S * RATE), "f4"))
            response = np.roll(story(attended) + 0.3 * story(unattended), RATE // 10)
            with path.with_suffix(".partial").open("wb") as file:
                np.save(file, noise.T @ mixing + np.outer(response, 0.1 * pattern).astype("f4"))
            path.with_suffix(".partial").rename(path)
        speech = {"attended": f"story-{attended}.npy", "unattended": f"story-{unattended}.npy"}
        rows.append({"subject": subject, "trial": trial, "eeg": path.name, "rate": RATE, **speech})
    return rows


def write_study(folder: Path, channels: int, subjects: int) -> None:
    """With a manifest for each size. EEG that is already there is kept."""
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(2 * TRIALS):
        np.save(folder / f"story-{number}.npy", story(number))
    table = pd.concat(map(pd.DataFrame, in_threads(partial(write_subject, folder, channels), range(subjects))))
    table.to_csv(folder / "whole.csv", index=False)
    table.query(f"subject < {subjects // 4} and trial < {0.4 * TRIALS}").to_csv(folder / "tenth.csv", index=False)
    table.query("subject < 1 and trial < 3").to_csv(folder / "warm-up.csv", index=False)


def measure(manifest: Path, model: str) -> Outcome:
    logging.getLogger("jaxaad").setLevel("ERROR")
    run, results = partial(jaxaad.cross_validate, models=model, settings=SETTINGS, progress=False), []
    with tempfile.TemporaryDirectory(dir=manifest.parent) as cache:
        os.environ["JAXAAD_CACHE"] = cache
        run(jaxaad.load(manifest.with_name("warm-up.csv")), folds=2)
        began = time.process_time()
        seconds = timed(lambda: results.append(run(jaxaad.load(manifest))))
        return Outcome(seconds, time.process_time() - began, peak_memory_gb(), results[0].subjects["r_attended"].mean())


def in_a_process(manifest: Path, model: str) -> Outcome:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(measure, manifest, model).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=["ridge", "auto", "vlaai-small"])
    parser.add_argument("--channels", nargs="+", type=int, default=[64, 128, 256], choices=[64, 128, 256])
    parser.add_argument("--subjects", type=int, choices=[4, 8, 16], help="of the whole, at any number of channels")
    parser.add_argument("--scratch", type=Path, default=Path(tempfile.gettempdir(), "jaxaad-scaling"))
    arguments, missed = parser.parse_args(), []
    print(f"{machine()}\nThe studies are kept in {arguments.scratch}", flush=True)
    for channels in arguments.channels:
        folder, subjects = arguments.scratch / str(channels), arguments.subjects or 16 * 64 // channels
        write_study(folder, channels, subjects)
        for model in arguments.models:
            tenth, whole = (in_a_process(folder / f"{size}.csv", model) for size in ("tenth", "whole"))
            row, ratio = f"{model}, {subjects} subjects of {channels} channels", whole.seconds / tenth.seconds
            print(f"{row}: {ratio:.1f} times as long")
            for name, outcome in {"tenth": tenth, "whole": whole}.items():
                print("  {}: {:.1f} s ({:.1f} s of CPU), {:.2f} GB, r = {:.3f}".format(name, *outcome), flush=True)
            missed += [row] * (ratio > MOST_SLOWDOWN or whole.gigabytes > MOST_MEMORY_GB)
    if missed:
        sys.exit(f"Over {MOST_SLOWDOWN} times as long, or over {MOST_MEMORY_GB} GB: {'; '.join(missed)}.")


if __name__ == "__main__":
    main()
