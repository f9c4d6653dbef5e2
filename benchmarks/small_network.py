"""A whole cross-validation of a small network, 12 subjects x 4 folds, beside a PyTorch loop over the same folds.

jaxaad runs as its command, with an empty cache, so its time holds starting, compiling, statistics and the report.
The loop starts from the same weights and takes the same crops, which it is given for nothing.
"""

import os
import subprocess
import sys
import tempfile
import time
from copy import deepcopy

import jax
import numpy as np
import torch
from common import dtu_single, machine, real_data
from twins import Vlaai

import jaxaad
from jaxaad._allocator import reusing_freed_memory
from jaxaad.data.model_inputs import signals_of
from jaxaad.experiments.config import resolve
from jaxaad.experiments.plan import make_plan
from jaxaad.losses import pcc
from jaxaad.training.fold_training import FoldTraining
from jaxaad.training.step import Learner

NAME, SETTINGS = "vlaai-small", {"split.folds": 4, "training.epochs": 8, "training.patience": 8}


def with_jaxaad() -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "jaxaad", "run", str(real_data() / "dtu-single"), "--model", NAME]
        command += [f"--set={key}={value}" for key, value in SETTINGS.items()]
        began = time.perf_counter()
        subprocess.run(
            [*command, "--out", f"{folder}/run"],
            env=os.environ | {"JAXAAD_CACHE": folder},
            capture_output=True,
            check=True,
        )
        return time.perf_counter() - began, jaxaad.load_results(f"{folder}/run").fits["validation_loss"].mean()


@reusing_freed_memory()
def with_pytorch() -> tuple[float, float]:
    plan = make_plan(dtu_single(), resolve(SETTINGS | {"models": NAME}))
    corpus, model = plan.preprocessed, plan.config.models[NAME]
    recipe, learner = model.training, Learner(model, signals_of(corpus), pcc)
    trainings = [FoldTraining(corpus, fold, recipe, 0) for fold in plan.folds]
    starts = [jax.device_get(learner.start(training.key, {}).variables["params"]) for training in trainings]
    crops = [np.array([training.crops_at(n, slice(None)).start for n in training.steps_left]) for training in trainings]

    began, best_losses = time.perf_counter(), []
    signals = {"eeg": [trial.eeg for trial in corpus], "talkers": [trial.talkers for trial in corpus]}
    windows = {
        name: torch.tensor(np.concatenate(pieces)).unfold(0, recipe.window(64), 1).mT
        for name, pieces in signals.items()
    }
    for training, weights, fold_crops in zip(trainings, starts, crops, strict=True):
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
        best_losses.append(best[0])
    return time.perf_counter() - began, float(np.mean(best_losses))


print(machine())
seconds, loss = with_jaxaad()
print(f"jaxaad took {seconds:.0f} s. Now PyTorch.", flush=True)
their_seconds, their_loss = with_pytorch()
print(
    f"48 folds of {NAME}: {seconds:.0f} s against {their_seconds:.0f} s, {their_seconds / seconds:.2f} times as "
    f"fast; mean best validation loss {loss:.4f} and {their_loss:.4f}"
)
if abs(loss - their_loss) > 0.005 or their_seconds < 2 * seconds:
    sys.exit("Wanted: the same losses, and twice the speed.")
