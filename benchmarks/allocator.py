"""A training step under each way of starting jaxaad, which differ in how glibc's allocator is set."""

import os
import statistics
import subprocess
import sys

# Each way runs in a new process. The ways take turns, which evens out a shared machine's changes of speed.
STEP = """
import sys
if sys.argv[2] == "command line":
    from jaxaad._allocator import request_memory_reuse
    request_memory_reuse()
import time, pandas, jax, numpy as np, jaxaad
from jaxaad._allocator import reusing_freed_memory
from jaxaad.losses import LOSSES
from jaxaad.training.sharding import step_options
from jaxaad.training.step import Learner

model, signals = jaxaad.models.get(sys.argv[1]), jaxaad.models.Signals()
learner, rng = Learner(model, signals, LOSSES[model.training.loss]), np.random.default_rng(0)
batch = model.example(signals, model.training.batch_size)
batch = batch._replace(**{name: jax.device_put(rng.standard_normal(getattr(batch, name).shape, "f4"))
                          for name in ("eeg", "talkers")})
state, seconds = learner.start(jax.random.key(0), {}), []
step = jax.jit(learner.step, donate_argnums=0, compiler_options=step_options())
with reusing_freed_memory():
    for _ in range(9):
        began = time.perf_counter()
        state, loss = jax.block_until_ready(step(state, batch, np.float32(1e-4)))
        seconds.append(time.perf_counter() - began)
# The heap can grow for several steps before it has a free block that is large enough.
print(np.median(seconds[5:]))
"""
WAYS = {
    "command line": {},
    "Python": {},
    "Python with MALLOC_ARENA_MAX=1 JAXAAD_KEEP_MEMORY=1": {"MALLOC_ARENA_MAX": "1", "JAXAAD_KEEP_MEMORY": "1"},
}


def step_seconds(model: str, way: str) -> float:
    command = [sys.executable, "-c", STEP, model, way]
    return float(subprocess.check_output(command, env=os.environ | WAYS[way], text=True))


if __name__ == "__main__":
    for model in sys.argv[1:] or ["vlaai"]:
        rounds = [{way: step_seconds(model, way) for way in WAYS} for _ in range(3)]
        for way in WAYS:
            print(f"{model}, {way}: {statistics.median(turn[way] for turn in rounds):.3f} s a step", flush=True)
