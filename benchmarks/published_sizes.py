"""Two real training steps of each network at its published size, batch and window, each in a process of its own."""

import subprocess
import sys
import time

import jax
import numpy as np
from common import machine, peak_memory_gb, random_batch

import jaxaad
from jaxaad._allocator import reusing_freed_memory
from jaxaad.losses import LOSSES
from jaxaad.models import Network, Signals
from jaxaad.training.sharding import step_options
from jaxaad.training.step import Learner


@reusing_freed_memory()
def step_twice(name: str) -> None:
    model, signals, key = (
        jaxaad.models.get(name),
        Signals(subjects=71, rate=128 if name.startswith(("neuro", "biss")) else 64),
        jax.random.key(0),
    )
    recipe = model.training
    learner = Learner(model, signals, LOSSES[recipe.loss])
    shape = (recipe.batch_size, recipe.window(signals.rate))
    batch = random_batch(model, signals, recipe.batch_size)

    seconds, losses, teacher = [], [], {}
    for stage in filter(None, [learner.teacher, learner]):
        state, began = stage.start(key, teacher), time.perf_counter()
        step = jax.jit(stage.step, donate_argnums=0).lower(state, batch, 1e-4).compile(step_options())
        seconds = [time.perf_counter() - began]
        for _ in range(2):
            began = time.perf_counter()
            state, loss = jax.block_until_ready(step(state, batch, 1e-4))
            seconds.append(time.perf_counter() - began)
            losses.append(float(loss))
        teacher = state.variables
    if not np.isfinite(losses).all() or losses[-1] == losses[-2]:
        sys.exit(f"{name} did not learn: its losses were {losses}")
    crops = f"{shape[0]} x {recipe.window_s:g} s"
    print(f"| `{name}` | {crops} | {seconds[0]:.0f} | {seconds[-1]:.2f} | {peak_memory_gb():.1f} |", flush=True)


if len(sys.argv) > 1:
    step_twice(sys.argv[1])
else:
    print(f"{machine()}\n| Model | Batch | Compiling (s) | Step (s) | Memory (GB) |\n|---|--:|--:|--:|--:|", flush=True)
    networks = [name for name in jaxaad.models.names() if isinstance(jaxaad.models.get(name), Network)]
    runs = [subprocess.run([sys.executable, __file__, name]) for name in networks if not name.endswith("-small")]
    sys.exit(any(run.returncode for run in runs))
