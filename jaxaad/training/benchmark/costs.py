"""A training step's arithmetic and memory in its form for accelerators, as XLA estimates them. Nothing is run."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core

from jaxaad.nn.platforms import tracing_for
from jaxaad.training.benchmark.random_steps import TALKERS, batch_label
from jaxaad.training.step import Learner

# Buffers are planned before machine code is made, so the quickest code generator will do. JAX 0.11 has only one.
_QUICKLY: dict[str, Any] = {"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}
_QUICKLY |= {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}


class Cost(NamedTuple):
    model: str
    batch: str
    parameters: int
    estimated_gflop: float
    estimated_gb: float


def step_cost(name: str, learner: Learner) -> Cost:
    """The CPU's compiler makes the estimates, so they need no accelerator."""
    model = learner.model
    state, batch = jax.eval_shape(partial(learner.example, TALKERS, model.training.batch_size))
    with jax.default_device(jax.local_devices(backend="cpu")[0]), tracing_for("gpu"):
        # A new function, since JAX would reuse a trace that was made for this platform.
        traced = jax.jit(lambda *inputs: learner.step(*inputs), donate_argnums=0).trace(state, batch, np.float32(0))
        plan: Any = traced.lower().compile(_QUICKLY).memory_analysis()
        gigabytes = (plan.argument_size_in_bytes + plan.temp_size_in_bytes) / 1e9
        return Cost(
            name, batch_label(learner), model.parameter_count(learner.signals), flops(traced.jaxpr) / 1e9, gigabytes
        )


def flops(program: core.ClosedJaxpr) -> float:
    """XLA's count, which has the body of a loop once, and the further turns of every scan."""
    shapes = [jax.ShapeDtypeStruct(value.shape, value.dtype, weak_type=value.weak_type) for value in program.in_avals]
    once: Any = jax.jit(core.jaxpr_as_fun(program)).lower(*shapes).cost_analysis()
    return once.get("flops", 0.0) + _further_turns(program.jaxpr)


def _further_turns(program: core.Jaxpr) -> float:
    total = 0.0
    for equation in program.eqns:
        # Colab's JAX lacks `core.jaxprs_in_params`.
        values = [
            each for value in equation.params.values() for each in (value if isinstance(value, tuple) else [value])
        ]
        inner = [each.jaxpr if isinstance(each, core.ClosedJaxpr) else each for each in values]
        total += sum(_further_turns(each) for each in inner if isinstance(each, core.Jaxpr))
        if equation.primitive.name == "scan":
            total += (equation.params["length"] - 1) * flops(equation.params["jaxpr"])
    return total
