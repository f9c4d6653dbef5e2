"""Writes this folder's files with Keras and PyTorch themselves, which the tests do not need. The weights are random."""

import argparse
import os
from pathlib import Path

os.environ["KERAS_BACKEND"] = "torch"

import keras
import numpy as np
import safetensors.torch
import torch

FOLDER, CHANNELS = Path(__file__).parent, 3


def keras_vlaai():
    def unit(x, width, taps):
        return keras.layers.LeakyReLU()(keras.layers.LayerNormalization()(keras.layers.Conv1D(width, taps)(x)))

    eeg, inner, later = (keras.Input((None, CHANNELS)) for _ in range(3))
    extractor = keras.Model(inner, keras.layers.ZeroPadding1D((0, 1))(unit(inner, CHANNELS, 2)), name="extractor")
    context = keras.Model(later, unit(keras.layers.ZeroPadding1D((1, 0))(later), CHANNELS, 2), name="context")
    state = context(keras.layers.Dense(CHANNELS)(extractor(eeg)))
    state = context(keras.layers.Dense(CHANNELS)(extractor(eeg + state)))
    return keras.Model(eeg, keras.layers.Dense(1)(state))


def main():
    rng = np.random.default_rng(0)
    eeg = rng.standard_normal((128, CHANNELS), "f4")
    vlaai = keras_vlaai()
    vlaai.set_weights([rng.standard_normal(weight.shape) for weight in vlaai.weights])
    for name in ("vlaai.h5", "vlaai.keras"):
        vlaai.save(FOLDER / name)

    torch.manual_seed(0)
    fcnn = torch.nn.Module()
    first, last = fcnn.fully_connected = torch.nn.ModuleList([torch.nn.Linear(4 * CHANNELS, 5), torch.nn.Linear(5, 1)])
    # Every file then holds the same numbers.
    fcnn.bfloat16().float()
    stretches = torch.tensor(eeg).unfold(0, 4, 1).flatten(1)
    envelope = last(torch.tanh(first(stretches)))[:, 0]
    np.savez(FOLDER / "expected.npz", eeg=eeg, vlaai=vlaai.predict(eeg[None])[0, :, 0], fcnn=envelope.detach())

    weights = fcnn.state_dict()
    torch.save(weights, FOLDER / "fcnn.pt")
    torch.save(dict(fcnn.named_parameters()), FOLDER / "fcnn-legacy.pt", _use_new_zipfile_serialization=False)
    torch.save(fcnn, FOLDER / "whole-module.pt")
    safetensors.torch.save_file(
        {name: value.bfloat16() for name, value in weights.items()}, FOLDER / "fcnn.safetensors"
    )
    views = {f"module.{name}": torch.stack([-value, value], -1).double()[..., 1] for name, value in weights.items()}
    optimiser = torch.optim.Adam(fcnn.parameters())
    envelope.sum().backward()
    optimiser.step()
    others = {"optimizer": optimiser.state_dict(), "best": np.float64(0.1), "args": argparse.Namespace(rate=64)}
    torch.save({"epoch": 3, "model_state_dict": views, **others}, FOLDER / "fcnn-checkpoint.pt")


if __name__ == "__main__":
    main()
