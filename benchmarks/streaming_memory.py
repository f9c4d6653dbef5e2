"""Peak memory of training from a built data set, and from one ten times as large. The EEG is simulated."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import machine, peak_memory_gb

import jaxaad

SIZES = {"smaller": 4, "larger": 40}


def write_study(folder: Path, subjects: int) -> None:
    rows = ["subject,trial,eeg,attended,unattended,rate"]
    for trial in jaxaad.simulate(subjects=subjects, duration_s=120):
        name = f"{trial.subject}_{trial.trial}.npz"
        np.savez(folder / name, eeg=trial.eeg, a=trial.talkers[:, 0], b=trial.talkers[:, 1])
        rows.append(f"{trial.subject},{trial.trial},{name}#eeg,{name}#a,{name}#b,64")
    (folder / "trials.csv").write_text("\n".join(rows))


def train(name: str) -> None:
    corpus = jaxaad.load(name)
    jaxaad.fit(corpus, "mla-codec-small", settings={"training.epochs": 1}, progress=False)
    size = sum(4 * np.prod(trial.eeg.shape) for trial in corpus)
    print(f"{corpus} ({size / 1e6:.0f} MB of EEG): peak memory {peak_memory_gb():.2f} GB")


if len(sys.argv) == 2:
    train(sys.argv[1])
elif len(sys.argv) == 3:
    write_study(Path(sys.argv[2]), SIZES[sys.argv[1]])
else:
    print(machine(), flush=True)
    # Every stage has a process of its own, since a peak is never forgotten and children inherit it.
    for name in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            environment = os.environ | {"TFDS_DATA_DIR": f"{folder}/tfds", "JAXAAD_CACHE": f"{folder}/cache"}
            for command in ([__file__, name, folder], ["-m", "jaxaad", "prepare", name, "--from", folder]):
                subprocess.run([sys.executable, *command], env=environment, check=True, capture_output=True)
            subprocess.run([sys.executable, __file__, name], env=environment, check=True)
