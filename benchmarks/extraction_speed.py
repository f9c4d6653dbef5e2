"""`jaxaad extract` on ten minutes at 16 kHz, with NeuroSpex+ at its published size and untrained weights."""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
import soundfile
from common import machine, timed

import jaxaad
from jaxaad.decoders.decoder import Decoder
from jaxaad.decoders.runtime import DecoderRuntime
from jaxaad.decoders.storage import Description
from jaxaad.models import Signals
from jaxaad.preprocessing.pipeline import Preprocess

NAME, rng = "neurospex-plus", np.random.default_rng(0)
model = jaxaad.models.get(NAME)
known = {"model": NAME, "preset": NAME, "settings": model.model_dump(mode="json"), "loss": "si_sdr", "n_channels": 64}
blank = {"channels": None, "subjects": (), "trained_subjects": (), "data_fingerprint": "", "validation": {}}
description = Description(**known, **blank, preprocess=Preprocess(rate=128), simulated=True, n_bands=0, calibration={})

print(machine())
with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    Decoder(
        DecoderRuntime(description, jax.jit(model.init, static_argnums=0)(Signals(rate=128), jax.random.key(0)))
    ).save(folder / "decoder")
    for seconds in (60, 600):
        np.save(folder / "eeg.npy", rng.standard_normal((128 * seconds, 64), np.float32))
        soundfile.write(folder / "heard.wav", 0.05 * rng.standard_normal(16_000 * seconds), 16_000)
        command = [
            sys.executable,
            "-m",
            "jaxaad",
            *f"extract decoder eeg.npy heard.wav --rate 128 --out {seconds}.wav".split(),
        ]
        taken = timed(
            lambda command=command: subprocess.run(command, cwd=folder, check=True, capture_output=True).returncode
        )
        memory = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
        print(
            f"{seconds} s of audio in {taken:.0f} s, {seconds / taken:.1f} times real time, peak {memory:.2f} GB",
            flush=True,
        )
if taken > seconds:
    sys.exit("Wanted: faster than real time.")
