"""Decoders as StableHLO, which `jax.export.deserialize` runs without jaxaad. The weights are in the file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxaad._errors import InputError
from jaxaad._files import atomic, require_unused
from jaxaad.data.checks import as_rate
from jaxaad.decoders.runtime import DecoderRuntime
from jaxaad.decoders.stream import Stream
from jaxaad.decoders.stream_step import Weights
from jaxaad.models.contract import Batch, Model, Signals
from jaxaad.models.extractor import Extractor
from jaxaad.training import inference

PLATFORMS = ("cpu", "cuda", "tpu")


def export(
    trained: DecoderRuntime, path: Path, duration_s: float | None, rate: float | None, subject: str | None
) -> None:
    model, weights = trained.model, trained.weights(subject)
    if trained.oracle:
        raise InputError(f"{trained.name} is an oracle, which needs the true envelope. Export a decoder.")
    if isinstance(model, Extractor):
        _export_window(path, model, trained.signals, weights)
    elif duration_s is None:
        trained.require_streamable(" Or give duration_s, to export it for recordings of that length.")
        scalp = trained.description.channels or ()
        known = {"average", *(name.casefold() for name in scalp)}
        external = [name for name in trained.preprocess.reference if name.casefold() not in known]
        names = [*scalp, *external] if scalp and external else None
        rate = as_rate(trained.rate if rate is None else rate, "rate")
        _export_step(path, trained.stream(rate, names, len(names) if names else trained.signals.channels, subject))
    elif 2 <= duration_s * trained.rate < np.inf and rate in (None, trained.rate):
        samples = round(duration_s * trained.rate)
        _export_recording(path, model, trained.signals, weights, samples, grid=trained.preprocess.causal)
    else:
        raise InputError(
            f"duration_s is {duration_s} and rate is {rate}. Give two samples or more, at {trained.rate:g} Hz."
        )


def _export_step(path: Path, stream: Stream) -> None:
    """`(state, chunk, count) -> (state, envelope, filled)`, with the state as a plain list."""
    leaves, structure = jax.tree.flatten(stream.state)

    def step(state: list[Array], chunk: Array, count: Array) -> tuple[list[Array], Array, Array]:
        new, outputs, filled = stream.step(jax.tree.unflatten(structure, state), chunk, count)
        return jax.tree.leaves(new), outputs["envelope"], filled

    _write(path, step, leaves, np.zeros((stream.block, len(stream.columns)), "f4"), np.int32(0))


def _export_recording(
    path: Path, model: Model, signals: Signals, weights: Weights, samples: int, *, grid: bool
) -> None:
    """`preprocessed EEG -> envelope`, for so many samples. It is `inference.predict` with its windows fixed."""
    recipe = inference.recipe_of(model)
    length, starts = inference.windows_of(model, signals, samples, grid=grid)
    rows = np.array(starts)[:, None] + np.arange(length)
    fading = np.broadcast_to(inference.fade(length), rows.shape)
    shares = (fading / np.bincount(rows.ravel(), fading.ravel())[rows]).astype("f4")

    def predict(eeg: Float[Array, "time channels"]) -> Float[Array, " time"]:
        windows = eeg.at[rows + recipe.eeg_shift(signals.rate)].get(mode="fill", fill_value=0)
        batch = Batch(windows, jnp.zeros((*rows.shape, 1)), jnp.full(len(rows), weights.subject))
        envelopes = inference.outputs_of(model, signals, weights.variables, batch)["envelope"]
        return jnp.zeros(samples).at[rows].add(shares * envelopes, mode="drop")

    _write(path, predict, np.zeros((samples, signals.channels), "f4"))


def _export_window(path: Path, model: Extractor, signals: Signals, weights: Weights) -> None:
    """`(preprocessed EEG, mixture) -> speech at any level`, for one of an extractor's windows."""
    example = model.example(signals)
    assert example.mixture is not None

    def extract(eeg: Array, mixture: Array) -> Array:
        batch = Batch(eeg[None], example.talkers, weights.subject[None], mixture[None])
        return model.apply(signals, weights.variables, batch)[0].output[0]

    _write(path, extract, example.eeg[0], example.mixture[0])


def _write(path: Path, function: Callable[..., Any], *example: Any) -> None:
    require_unused(path, folder=False)
    shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf), leaf.dtype), example)
    exported = jax.export.export(jax.jit(function), platforms=PLATFORMS)(*shapes)
    with atomic(path) as draft:
        draft.write_bytes(exported.serialize())
