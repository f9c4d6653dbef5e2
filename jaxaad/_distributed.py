"""The hosts that run one command together, after `jax.distributed.initialize`. Usually there is only one."""

import itertools
import os
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import jax

from jaxaad._errors import InputError

T = TypeVar("T")

# Hosts may finish days apart. One that dies is noticed by JAX's heartbeat, and not by this limit.
_PATIENCE_MS = 20 * 24 * 3600 * 1000

_barriers = itertools.count()


def size() -> int:
    return jax.process_count() if jax.distributed.is_initialized() else 1


def rank() -> int:
    return jax.process_index() if jax.distributed.is_initialized() else 0


def share(items: Sequence[T]) -> Sequence[T]:
    """This host's part. The parts are consecutive, so that neighbouring trials and folds stay together."""
    return items[len(items) * rank() // size() : len(items) * (rank() + 1) // size()]


def gather(work: Callable[[], bytes | None]) -> list[bytes]:
    """Every host does its `work`, waits for the others, and gets all results. One host's error stops them all."""
    if size() == 1:
        return [work() or b""]
    # Unlike a collective, the coordinator's store lets a host wait for as long as it takes.
    from orbax.checkpoint import multihost

    client, barrier = multihost.get_jax_distributed_client(), next(_barriers)
    send = partial(client.key_value_set_bytes, f"jaxaad/{barrier}/{rank()}")
    try:
        send(b"+" + (work() or b""))
    except InputError as error:
        send(b"!" + str(error).encode())
    except Exception as error:
        send(f"?Host {rank()} failed: {error!r}".encode())
        raise
    messages = [client.blocking_key_value_get_bytes(f"jaxaad/{barrier}/{n}", _PATIENCE_MS) for n in range(size())]
    for message in messages:
        if not message.startswith(b"+"):
            raise (InputError if message.startswith(b"!") else RuntimeError)(message[1:].decode())
    return [message[1:] for message in messages]


def lead(work: Callable[[], None]) -> None:
    """The first host does `work`, while the others wait."""
    gather(work if rank() == 0 else lambda: None)


def join(coordinator: str | None, hosts: int | None, host_id: int | None) -> None:
    """With nothing given, JAX reads it all from Slurm, Open MPI, Kubernetes or a TPU pod."""
    given = [coordinator, hosts, host_id]
    if given == [None] * 3:
        try:
            jax.distributed.initialize(local_device_ids=_local_gpus())
        except ValueError:
            raise InputError("--distributed found no cluster. Give --coordinator, --hosts and --host-id.") from None
    elif coordinator is None or hosts is None or host_id is None or not 0 <= host_id < hosts or ":" not in coordinator:
        raise InputError(
            f"--coordinator, --hosts and --host-id are {given}. Give all three: the first host's ADDRESS:PORT, "
            "the number of hosts, and this one's number from 0."
        )
    else:
        jax.distributed.initialize(coordinator, hosts, host_id, cluster_detection_method="deactivate")


def _local_gpus() -> list[int] | None:
    """All GPUs in sight, unless other tasks see them too. With None, JAX gives a task the one at its local rank."""
    tasks = _tasks_on_this_node()
    if tasks is None or os.environ.get("JAX_LOCAL_DEVICE_IDS"):
        return None
    in_sight = [name for name in os.environ.get("CUDA_VISIBLE_DEVICES", "").split(",") if name]
    # Slurm may show each task only its share, whose numbers start at 0 again.
    shown_a_share = "SLURM_GPUS_PER_TASK" in os.environ or 0 < len(in_sight) < tasks
    # If their number is unknown, the list is empty, which JAX takes for no restriction.
    return list(range(len(in_sight))) if tasks == 1 or shown_a_share else None


def _tasks_on_this_node() -> int | None:
    # Inside a Slurm job, mpirun starts all of a node's ranks from one task.
    if ranks := os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE"):
        return int(ranks)
    # "2(x3),1" is three nodes with two tasks each, and then a node with one.
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    by_node = [int(tasks) for tasks, nodes in groups for _ in range(int(nodes or 1))]
    if (node := int(os.environ.get("SLURM_NODEID", 0))) < len(by_node):
        return by_node[node]
    nodes = os.environ.get("SLURM_STEP_NUM_NODES") or os.environ.get("SLURM_NNODES")
    return 1 if nodes and nodes == os.environ.get("SLURM_NTASKS") else None
