"""The selective scan with gradients, at batch 16, 640 steps and a state of 128 x 16, beside mambapy's."""

import sys
import time

import jax
import numpy as np
import torch
from common import in_turns, machine
from mambapy.mamba import MambaBlock

from jaxaad.nn import selective_scan

rng = np.random.default_rng(0)
u, delta, weights = rng.standard_normal((3, 16, 640, 128), np.float32)
B, C = rng.standard_normal((2, 16, 640, 16), np.float32)
arrays = [u, 0.05 * np.abs(delta), -np.tile(np.arange(1, 17, dtype=np.float32), (128, 1)), B, C]
on_device, tensors = jax.device_put(arrays), [torch.tensor(array, requires_grad=True) for array in arrays]


def theirs() -> list[np.ndarray]:
    output = MambaBlock.selective_scan(None, *tensors, torch.zeros(128))
    return [gradient.numpy() for gradient in torch.autograd.grad((output * torch.from_numpy(weights)).sum(), tensors)]


print(machine())
began = time.perf_counter()
ours = jax.jit(jax.grad(lambda inputs: (selective_scan(*inputs) * weights).sum())).lower(on_device).compile()
compiling, megabytes = time.perf_counter() - began, ours.memory_analysis().temp_size_in_bytes / 1e6
error = max(np.abs(a - b).max() / np.abs(b).max() for a, b in zip(ours(on_device), theirs(), strict=True))
seconds, their_seconds = in_turns([lambda: ours(on_device), theirs], 7)
print(
    f"selective scan: {seconds:.3f} s against mambapy's {their_seconds:.3f} s, {their_seconds / seconds:.1f} "
    f"times as fast; compiling {compiling:.1f} s; {megabytes:.0f} MB; gradients agree to {error:.0e}"
)
if error > 1e-3 or their_seconds < 5 * seconds or megabytes > 64:
    sys.exit("Wanted: the same gradients, 5 times the speed, and under 64 MB.")
