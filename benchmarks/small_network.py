"""A whole cross-validation of a small network, 12 subjects x 4 folds, beside a PyTorch loop over the same folds.

jaxaad runs as its command, with an empty cache, so its time holds starting, compiling, statistics and the report.
The loop starts from the same weights and takes the same crops, which it is given for nothing. It is timed twice: on all
cores, and with a thread for each core that trains folds of its own, as jaxaad has. Its faster way counts.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy

import jax
import numpy as np
import torch
from common import dtu_single, machine, real_data
from twins import Vlaai

import jaxaad
from jaxaad._allocator import reusing_freed_memory
from jaxaad._machine import cores
from jaxaad.data.model_inputs import signals_of
from jaxaad.experiments.config import parse_assignment, resolve
from jaxaad.experiments.plan import make_plan
from jaxaad.losses import pcc
from jaxaad.training.fold_training import FoldTraining
from jaxaad.training.step import Learner

NAME, TARGET = "vlaai-small", 1.4
SETTINGS = {"split.folds": 4, "training.epochs": 8, "training.patience": 8}


def with_jaxaad(settings: dict[str, int]) -> tuple[float, float]:
    """The seconds, and the mean of the folds' best validation losses."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "jaxaad", "run", str(real_data() / "dtu-single"), "--model", NAME]
        command += [f"--set={key}={value}" for key, value in settings.items()]
        began = time.perf_counter()
        subprocess.run(
            [*command, "--out", f"{folder}/run"],
            env=os.environ | {"JAXAAD_CACHE": folder},
            capture_output=True,
            check=True,
        )
        return time.perf_counter() - began, jaxaad.load_results(f"{folder}/run").fits["validation_loss"].mean()


@reusing_freed_memory()
def with_pytorch(settings: dict[str, int], threads: int) -> tuple[float, float]:
    plan = make_plan(dtu_single(), resolve(settings | {"models": NAME}))
    corpus, model = plan.preprocessed, plan.config.models[NAME]
    recipe, learner = model.training, Learner(model, signals_of(corpus), pcc)
    trainings = [FoldTraining(corpus, fold, recipe, 0) for fold in plan.folds]
    starts = [jax.device_get(learner.start(training.key, {}).variables["params"]) for training in trainings]
    crops = [np.array([training.crops_at(n, slice(None)).start for n in training.steps_left]) for training in trainings]

    began = time.perf_counter()
    signals = {"eeg": [trial.eeg for trial in corpus], "talkers": [trial.talkers for trial in corpus]}
    windows = {
        name: torch.tensor(np.concatenate(pieces)).unfold(0, recipe.window(64), 1).mT
        for name, pieces in signals.items()
    }

    def best_loss(training: FoldTraining, weights: dict, fold_crops: np.ndarray) -> float:
        torch.set_num_threads(cores() // threads)
        network, best = Vlaai(weights), (np.inf, None)
        optimiser = torch.optim.AdamW(
            network.parameters(), recipe.learning_rate, weight_decay=recipe.weight_decay, fused=True
        )
        for epoch in np.split(fold_crops, recipe.epochs):
            for rows in epoch:
                optimiser.zero_grad()
                network.loss({name: stacked[rows] for name, stacked in windows.items()}).backward()
                optimiser.step()
            with torch.no_grad():
                loss = network.loss(
                    {name: stacked[training.validation.start] for name, stacked in windows.items()}
                ).item()
            best = best if best[0] <= loss else (loss, deepcopy(network.state_dict()))
        network.load_state_dict(best[1])
        with torch.no_grad():
            network(windows["eeg"][training.test.start])
        return best[0]

    with ThreadPoolExecutor(threads) as pool:
        losses = list((pool.map if threads > 1 else map)(best_loss, trainings, starts, crops))
    return time.perf_counter() - began, float(np.mean(losses))


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="a setting, to time a smaller size")
settings = SETTINGS | dict(map(parse_assignment, parser.parse_args().set))

print(machine())
seconds, loss = with_jaxaad(settings)
print(f"jaxaad, the whole command: {seconds:.0f} s; mean best validation loss {loss:.4f}", flush=True)
missed = False
for way, threads in {"one fold at a time": 1, "a fold on each core": cores()}.items():
    their_seconds, their_loss = with_pytorch(settings, threads)
    ratio = their_seconds / seconds
    print(f"PyTorch, {way}: {their_seconds:.0f} s; loss {their_loss:.4f}; ratio {ratio:.2f}", flush=True)
    missed |= abs(loss - their_loss) > 0.005 or ratio < TARGET
if missed:
    sys.exit(f"Wanted: the same losses, and {TARGET} times the speed.")
