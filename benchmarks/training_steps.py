"""A training step at the published size, batch and window, beside its PyTorch twin with the same weights.

Both take turns in one process, and both get the allocator that keeps freed memory.
"""

import sys
import time

import jax
import numpy as np
import optax
import torch
from common import in_turns, machine, peak_gflops, random_batch
from torch.utils.flop_counter import FlopCounterMode
from twins import TWINS

import jaxaad
from jaxaad._allocator import reusing_freed_memory
from jaxaad.losses import LOSSES
from jaxaad.models import Signals
from jaxaad.models.contract import Batch
from jaxaad.training.sharding import step_options
from jaxaad.training.step import Learner, State


def tensors(batch: Batch) -> dict[str, torch.Tensor]:
    return {name: torch.tensor(array) for name, array in batch._asdict().items() if array is not None}


def disagreement(learner: Learner, state: State, twin: torch.nn.Module) -> float:
    """In the loss and the gradient's norm, without dropout."""
    model, batch = learner.model, random_batch(learner.model, learner.signals, 1)

    def loss(params: dict) -> jax.Array:
        return learner._losses(model.apply(learner.signals, {"params": params}, batch)[0], batch).mean()

    ours, gradients = jax.jit(jax.value_and_grad(loss))(state.variables["params"])
    theirs = twin.eval().loss(tensors(batch))
    theirs.backward()
    their_norm = torch.nn.utils.get_total_norm([parameter.grad for parameter in twin.parameters()]).item()
    errors = [abs(ours - theirs.item()) / max(abs(ours), 1), abs(optax.tree.norm(gradients) / their_norm - 1)]
    return float(max(errors))


def direct_gflop(twin: torch.nn.Module, batch: Batch) -> float:
    """In the twin's products, counted without running them. A faster algorithm can exceed 100 % of the peak."""
    shapes = {key: array.to("meta") for key, array in tensors(batch).items()}
    with FlopCounterMode(display=False) as counter, torch.device("meta"):
        twin.to("meta").loss(shapes).backward()
    return counter.get_total_flops() / 1e9


@reusing_freed_memory()
def compare(name: str, peak: float) -> bool:
    model = jaxaad.models.get(name)
    recipe, signals = model.training, Signals(subjects=71, rate=128 if name == "neurospex-plus" else 64)
    learner, batch = Learner(model, signals, LOSSES[recipe.loss]), random_batch(model, signals, recipe.batch_size)
    state = learner.start(jax.random.key(0), {})
    twin = TWINS[name](jax.device_get(state.variables["params"]))
    error = disagreement(learner, state, twin)

    began, on_device = time.perf_counter(), jax.device_put(batch)
    step = jax.jit(learner.step, donate_argnums=0).lower(state, on_device, np.float32(1e-4)).compile(step_options())
    compiling = time.perf_counter() - began
    optimiser = torch.optim.AdamW(twin.train().parameters(), 1e-4, weight_decay=0, fused=True)
    parts = [{key: array.chunk(recipe.parts)[n] for key, array in tensors(batch).items()} for n in range(recipe.parts)]

    def ours() -> object:
        nonlocal state
        state, loss = step(state, on_device, np.float32(1e-4))
        return loss

    def theirs() -> None:
        optimiser.zero_grad()
        for part in parts:
            (twin.loss(part) / len(parts)).backward()
        if recipe.clip_norm:
            torch.nn.utils.clip_grad_norm_(twin.parameters(), recipe.clip_norm)
        optimiser.step()

    seconds, their_seconds = in_turns([ours, theirs], 5)
    share = direct_gflop(twin, batch) / seconds / peak
    print(
        f"{name}: {seconds:.2f} s against {their_seconds:.2f} s, {their_seconds / seconds:.2f} times; compiling "
        f"{compiling:.0f} s; {share:.0%} of the peak; loss and gradient agree to {error:.0e}",
        flush=True,
    )
    return error < 1e-3 and seconds <= their_seconds


if __name__ == "__main__":
    peak = peak_gflops()
    print(f"{machine()}, PyTorch {torch.__version__}; matrix products peak at {peak:.0f} GFLOP/s", flush=True)
    if not all([compare(name, peak) for name in sys.argv[1:] or TWINS]):  # noqa: C419
        sys.exit("Wanted: the same loss and gradient, and no step slower than PyTorch's.")
