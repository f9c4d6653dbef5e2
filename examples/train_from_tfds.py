"""Train a published model on TFDS windows, with Optax, validation, Orbax checkpoints and a sharded batch.

    jaxaad prepare simulated
    python examples/train_from_tfds.py simulated/windows --model vlaai-small --out runs/tfds

Run it again to go on from the last checkpoint.
"""

import argparse
from pathlib import Path
from typing import Any

import grain
import jax
import numpy as np
import optax
import orbax.checkpoint as ocp
import tensorflow_datasets as tfds
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jaxaad

Tree = dict[str, Any]

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("data", help="A built config of windows, such as kul/liang.")
parser.add_argument("--model", default="vlaai")
parser.add_argument("--epochs", type=int, default=10)
parser.add_argument("--batch-size", type=int, default=32, help="A multiple of the number of devices.")
parser.add_argument("--out", type=Path, required=True)
args = parser.parse_args()

# Windows of different folds share no audio.
source = tfds.data_source(args.data, split="train")
folds, subjects = np.array([(window["fold"], window["subject_number"]) for window in source]).T
test, validation, train = (np.flatnonzero(chosen).tolist() for chosen in (folds == 1, folds == 2, folds > 2))
if len(train) < args.batch_size:
    parser.error(f"{len(train)} windows are left for training, which is less than a batch.")

channels, rate = source[0]["eeg"].shape[1], float(source[0]["rate"])
signals = jaxaad.models.Signals(channels=channels, rate=rate, subjects=int(subjects.max()) + 1)
model = jaxaad.models.get(args.model)
module, optimiser = model.module(signals), optax.adamw(1e-3)
mesh = Mesh(np.array(jax.devices()), ("batch",))
replicated, sharded = NamedSharding(mesh, PartitionSpec()), NamedSharding(mesh, PartitionSpec("batch"))


def windows(indices: list[int]) -> grain.MapDataset:
    chosen = grain.MapDataset.source(indices).map(source.__getitem__)
    return chosen.map(lambda window: {name: window[name] for name in ("eeg", "envelopes", "subject_number")})


def inputs(batch: Tree) -> Tree:
    return {"subject": batch["subject_number"]} if model.needs(signals).subject else {}


@jax.jit
def step(state: Tree, batch: Tree, key: jax.Array) -> Tree:
    def loss(params: Tree) -> tuple[jax.Array, Any]:
        variables = {"params": params, **state["statistics"]}
        envelope, statistics = module.apply(
            variables, batch["eeg"], **inputs(batch), train=True, rngs={"dropout": key}, mutable="batch_stats"
        )
        return jaxaad.losses.pcc(envelope, batch["envelopes"]), statistics

    gradients, statistics = jax.grad(loss, has_aux=True)(state["params"])
    updates, moments = optimiser.update(gradients, state["moments"], state["params"])
    return {"params": optax.apply_updates(state["params"], updates), "statistics": statistics, "moments": moments}


@jax.jit
def correlations(state: Tree, batch: Tree) -> Any:
    variables = {"params": state["params"], **state["statistics"]}
    envelope: Any = module.apply(variables, batch["eeg"], **inputs(batch), train=False)
    return jaxaad.metrics.pearson(envelope, batch["envelopes"][..., 0])


def mean_r(state: Tree, indices: list[int]) -> float:
    batches = windows(indices).batch(args.batch_size)
    return float(np.concatenate([correlations(state, batch) for batch in batches]).mean())


first = windows(train).batch(1)[0]
variables = jax.jit(lambda key: module.init(key, first["eeg"], **inputs(first), train=False))(jax.random.key(0))
params, statistics = variables["params"], {name: variables[name] for name in variables if name == "batch_stats"}
state = jax.device_put({"params": params, "statistics": statistics, "moments": optimiser.init(params)}, replicated)

keep = ocp.checkpoint_managers
policy = keep.AnyPreservationPolicy([keep.LatestN(1), keep.BestN(get_metric_fn=lambda scores: scores["r"], n=1)])
options = ocp.CheckpointManagerOptions(best_fn=lambda scores: scores["r"], preservation_policy=policy)
with ocp.CheckpointManager(args.out.resolve(), options=options) as checkpoints:
    if done := checkpoints.latest_step() or 0:
        state = checkpoints.restore(done, args=ocp.args.StandardRestore(state))
    for epoch in range(done + 1, args.epochs + 1):
        batches = windows(train).shuffle(seed=epoch).batch(args.batch_size, drop_remainder=True)
        for batch, key in zip(batches, jax.random.split(jax.random.key(epoch), len(batches)), strict=True):
            state = step(state, jax.device_put(batch, sharded), key)
        r = mean_r(state, validation)
        checkpoints.save(epoch, args=ocp.args.StandardSave(state), metrics={"r": r})
        print(f"Epoch {epoch} on {mesh.size} devices: validation r = {r:.4f}")
    checkpoints.wait_until_finished()
    best = checkpoints.restore(checkpoints.best_step(), args=ocp.args.StandardRestore(state))
    label = " (simulated EEG)" if source[0]["simulated"] else ""
    print(f"Epoch {checkpoints.best_step()} was best: test r = {mean_r(best, test):.4f}{label}")
