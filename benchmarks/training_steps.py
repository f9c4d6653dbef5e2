"""A training step at the published size, batch and window, beside its PyTorch twin with the same weights.

Both take turns in one process, and both get all cores and the allocator that keeps freed memory. Where a batch is taken
in parts, PyTorch is also timed with a thread for each, as jaxaad has, and its faster way counts.
"""

import argparse
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import optax
import torch
from common import in_turns, machine, peak_gflops, random_batch, timed
from torch.utils.flop_counter import FlopCounterMode
from twins import TWINS

from jaxaad._allocator import reusing_freed_memory
from jaxaad._machine import cores
from jaxaad.cli.options import configure
from jaxaad.models import Network
from jaxaad.models.contract import Batch
from jaxaad.nn.platforms import tracing_for_this_platform
from jaxaad.training.benchmark.random_steps import RandomSteps, published_learner
from jaxaad.training.crops import Crops
from jaxaad.training.step import Learner

TARGETS = {"neurospex-plus": 1.3}


def tensors(batch: Batch) -> dict[str, torch.Tensor]:
    return {name: torch.tensor(array) for name, array in jax.device_get(batch)._asdict().items() if array is not None}


def losses_and_error(learner: Learner, params: dict, twin: torch.nn.Module) -> tuple[float, float, float]:
    """Both losses without dropout, and the larger disagreement in them and in the gradient's norm."""
    model, batch = learner.model, random_batch(learner.model, learner.signals, 1)

    @tracing_for_this_platform()
    def loss(params: dict) -> jax.Array:
        return learner._losses(model.apply(learner.signals, {"params": params}, batch)[0], batch).mean()

    ours, gradients = jax.jit(jax.value_and_grad(loss))(params)
    theirs = twin.eval().loss(tensors(batch))
    theirs.backward()
    their_norm = torch.nn.utils.get_total_norm([parameter.grad for parameter in twin.parameters()]).item()
    errors = [abs(ours - theirs.item()) / max(abs(ours), 1), abs(jax.jit(optax.tree.norm)(gradients) / their_norm - 1)]
    return float(ours), theirs.item(), float(max(errors))


def filter_gradient_flops(d_output: list[int], _: list[int], kernel: list[int], *rest: object, **__: object) -> int:
    """PyTorch's own count takes a depthwise filter's gradient for that of a full one."""
    return 2 * torch.Size(d_output).numel() * torch.Size(kernel[1:]).numel() * sum(rest[-1][:2])


def direct_gflop(twin: torch.nn.Module, batch: dict[str, torch.Tensor]) -> float:
    """In the twin's products, counted without running them. A faster algorithm can exceed 100 % of the peak."""
    shapes = {key: array.to("meta") for key, array in batch.items()}
    formulas = {torch.ops.aten.convolution_backward: filter_gradient_flops}
    with FlopCounterMode(display=False, custom_mapping=formulas) as counter, torch.device("meta"):
        twin.to("meta").loss(shapes).backward()
    return counter.get_total_flops() / 1e9


@reusing_freed_memory()
def compare(name: str, model: Network, peak: float, rounds: int) -> bool:
    learner, recipe = published_learner(model), model.training
    ours = RandomSteps(learner)
    params = ours.groups[0].state(0).variables["params"]
    twin, batch = TWINS[name](params), tensors(learner.gather(ours.buffer, Crops(*(row[0] for row in ours.crops))))
    loss, their_loss, error = losses_and_error(learner, params, twin)
    first = timed(ours)

    weights, threads = list(twin.train().parameters()), min(cores(), recipe.parts)
    optimiser = torch.optim.AdamW(weights, 1e-4, weight_decay=0, fused=True)
    parts = [{key: array.chunk(recipe.parts)[n] for key, array in batch.items()} for n in range(recipe.parts)]
    pool = ThreadPoolExecutor(threads)

    def backward(part: dict[str, torch.Tensor], its_cores: int) -> None:
        torch.set_num_threads(its_cores)
        (twin.loss(part) / len(parts)).backward()

    def theirs(*, in_threads: bool) -> None:
        optimiser.zero_grad()
        shares = [cores() // threads if in_threads else cores()] * len(parts)
        list((pool.map if in_threads else map)(backward, parts, shares))
        if recipe.clip_norm:
            torch.nn.utils.clip_grad_norm_(weights, recipe.clip_norm)
        optimiser.step()

    ways = [lambda: theirs(in_threads=False)] + [lambda: theirs(in_threads=True)] * (threads > 1)
    seconds, *their_seconds = in_turns([ours, *ways], rounds)
    ratio, target = min(their_seconds) / seconds, TARGETS.get(name, 1)
    in_threads = f" ({their_seconds[1]:.2f} s with its parts in threads)" if threads > 1 else ""
    print(
        f"{name}: {seconds:.2f} s against {their_seconds[0]:.2f} s{in_threads}, {ratio:.2f} times, target {target}; "
        f"compiling {first - seconds:.0f} s; {direct_gflop(twin, batch) / seconds / peak:.0%} of the peak; losses "
        f"{loss:.5f} and {their_loss:.5f}, which with the gradients agree to {error:.0e}",
        flush=True,
    )
    return error < 1e-3 and ratio >= target


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(TWINS), help=f"of {', '.join(TWINS)}")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--set", action="append", metavar="KEY=VALUE", help="a setting, to time a smaller size")
    given, peak = parser.parse_args(), peak_gflops()
    print(f"{machine()}, PyTorch {torch.__version__}; matrix products peak at {peak:.0f} GFLOP/s", flush=True)
    networks = configure(None, given.set, {"models": given.models}).networks
    if not all([compare(name, model, peak, given.rounds) for name, model in networks.items()]):  # noqa: C419
        sys.exit("Wanted: the same loss and gradient, and every step at its target.")
