"""The extraction demo on real speech and, with --compare, five small extractors under one shorter budget."""

import argparse
import sys
import time
from pathlib import Path

from common import machine, real_data

from jaxaad.experiments.config import resolve
from jaxaad.experiments.cross_validation import run

MODELS = ["neurospex-plus-small", "no-envelope", "neurospex-small", "neuroheed-small", "biss-small"]
SCORES = ["r_attended", "si_sdri_db", "si_sdri_swapped_db", "sdri_db", "stoi", "pesq", "wrong_talker", "elapsed_s"]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--compare", action="store_true")
parser.add_argument("--out", type=Path, help="a run folder, from which an interrupted benchmark resumes")
arguments, began = parser.parse_args(), time.perf_counter()

budget = {"models": MODELS, "training.epochs": 6} if arguments.compare else {}
config = resolve({"simulator.speech": str(real_data() / "speech"), **budget}, file="extraction-demo")
results = run(config.load_corpus(), config, arguments.out)
print(results, machine(), sep="\n")
for means in results.summary["means"]:
    print(means["model"], *(f"{name} {means[name]:.3f}" for name in SCORES if means[name] is not None), sep=", ")
minutes, first = (time.perf_counter() - began) / 60, results.summary["means"][0]
print(f"{minutes:.1f} min in all")
if not arguments.compare and not (first["si_sdri_db"] >= 4 and first["si_sdri_swapped_db"] <= 0 and minutes < 40):
    sys.exit("Wanted: 4 dB or more, at most 0 dB with swapped EEG, and under 40 minutes.")
