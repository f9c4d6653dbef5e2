"""Which GPUs a task is given. JAX's own detection of the cluster runs, with stand-ins for its server and client."""

import os
from unittest.mock import MagicMock

import jax
import pytest
from jax._src import distributed

from jaxaad import _distributed

TASK = {
    "SLURM_JOB_ID": "77",
    "SLURM_STEP_NODELIST": "localhost",
    "SLURM_STEP_NUM_NODES": "2",
    "SLURM_NTASKS": "2",
    "SLURM_PROCID": "1",
    "SLURM_NODEID": "1",
    "SLURM_LOCALID": "0",
    "CUDA_VISIBLE_DEVICES": "4,5,6,7",
}
SECOND_OF_TWO = {"SLURM_STEP_TASKS_PER_NODE": "2(x2)", "SLURM_NTASKS": "4", "SLURM_LOCALID": "1"}
UNEVEN = {"SLURM_STEP_TASKS_PER_NODE": "2(x2),1", "SLURM_NTASKS": "5", "SLURM_STEP_NUM_NODES": "3"}


@pytest.mark.parametrize(
    ("changes", "visible"),
    [
        ({}, "0,1,2,3"),
        ({"SLURM_STEP_TASKS_PER_NODE": "1(x2)"}, "0,1,2,3"),
        ({"CUDA_VISIBLE_DEVICES": ""}, "all"),
        ({"JAX_LOCAL_DEVICE_IDS": "2,3"}, "2,3"),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "4"}, "0"),
        ({"SLURM_NTASKS": "8"}, "0"),
        (SECOND_OF_TWO, "1"),
        (SECOND_OF_TWO | {"CUDA_VISIBLE_DEVICES": "5"}, "0"),
        (SECOND_OF_TWO | {"CUDA_VISIBLE_DEVICES": "6,7", "SLURM_GPUS_PER_TASK": "2"}, "0,1"),
        (UNEVEN, "0"),
        (UNEVEN | {"SLURM_NODEID": "2"}, "0,1,2,3"),
    ],
)
def test_a_task_has_all_gpus_that_it_shares_with_no_other(changes, visible, monkeypatch):
    options, state = {"jax_cuda_visible_devices": "all"}, distributed.State()
    monkeypatch.setattr(os, "environ", TASK | changes)
    monkeypatch.setattr(distributed, "_jax", MagicMock())
    monkeypatch.setattr(distributed.config, "update", options.__setitem__)
    monkeypatch.setattr(jax.distributed, "initialize", state.initialize)
    _distributed.join(None, None, None)
    assert (state.process_id, options["jax_cuda_visible_devices"]) == (1, visible)
