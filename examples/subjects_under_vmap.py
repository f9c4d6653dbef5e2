"""Cross-validate a network for each subject. The subjects train side by side under vmap, shared out over the devices.

python examples/subjects_under_vmap.py simulated --out runs/vmap
"""

import argparse
import math
from functools import partial
from typing import Any

import grain
import jax
import numpy as np
import optax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jaxaad

Tree = Any

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("data", help="A study, as `jaxaad run` takes it.")
parser.add_argument("--folds", type=int, default=5)
parser.add_argument("--window-s", type=float, default=3)
parser.add_argument("--epochs", type=int, default=10)
parser.add_argument("--steps", type=int, default=20, help="In each epoch.")
parser.add_argument("--out", required=True)
args = parser.parse_args()

folds = jaxaad.make_folds(jaxaad.load(args.data), folds=args.folds)
module, optimiser = jaxaad.models.get("vlaai-small").module(folds.signals), optax.adamw(2e-3)
decode = jax.jit(lambda variables, batch: module.apply(variables, batch["eeg"], train=False))


@jax.jit
@jax.vmap
def start(key: jax.Array, batch: Tree) -> tuple[Tree, Tree]:
    variables = module.init(key, batch["eeg"], train=False)
    return variables, optimiser.init(variables)


@jax.jit
@jax.vmap
def step(variables: Tree, moments: Tree, batch: Tree) -> tuple[Tree, Tree]:
    def loss(variables: Tree) -> jax.Array:
        envelope: Any = module.apply(variables, batch["eeg"], train=True)
        return jaxaad.losses.pcc(envelope, batch["envelopes"])

    updates, moments = optimiser.update(jax.grad(loss)(variables), moments, variables)
    return optax.apply_updates(variables, updates), moments


def validation_r(variables: Tree, fold: Any) -> float:
    envelopes = fold.validation.predict(partial(decode, variables), args.window_s)
    pairs = zip(envelopes, fold.validation.spans(), strict=True)
    return float(np.mean([jaxaad.metrics.pearson(envelope, span["envelopes"][:, 0]) for envelope, span in pairs]))


def train(group: list[Any]) -> dict[Any, Tree]:
    """Gives the variables of each fold's best epoch. The first axis of every array is the subject."""
    mesh = Mesh(np.array(jax.devices()[: math.gcd(len(group), jax.device_count())]), ("subject",))
    sharded = NamedSharding(mesh, PartitionSpec("subject"))
    sources = [fold.train.windows(args.window_s, hop_s=0.25) for fold in group]
    streams = [iter(grain.MapDataset.source(source).shuffle(seed=0).repeat().batch(16)) for source in sources]

    def next_batch() -> Tree:
        return jax.device_put(jax.tree.map(lambda *arrays: np.stack(arrays), *map(next, streams)), sharded)

    variables, moments = start(jax.random.split(jax.random.key(0), len(group)), next_batch())
    best, best_r = {}, np.full(len(group), -np.inf)
    for _ in range(args.epochs):
        for _ in range(args.steps):
            variables, moments = step(variables, moments, next_batch())
        on_host = jax.device_get(variables)
        for row, fold in enumerate(group):
            candidate = jax.tree.map(partial(np.take, indices=row, axis=0), on_host)
            if (r := validation_r(candidate, fold)) > best_r[row]:
                best[fold], best_r[row] = candidate, r
    print(f"Fold {group[0].number} of {len(group)} subjects on {mesh.size} devices: validation r = {best_r.mean():.3f}")
    return best


trained: dict[Any, Tree] = {}
for number in sorted({fold.number for fold in folds}):
    trained |= train([fold for fold in folds if fold.number == number])
predictions = [fold.test.predict(partial(decode, trained[fold]), args.window_s) for fold in folds]
print(jaxaad.score_predictions(folds, predictions, name="vlaai-small", out=args.out))
