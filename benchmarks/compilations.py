"""How many programs a whole run compiles: on `etard-single`, and on 40 trials of 40 lengths against 40 of one.

Each run starts with nothing compiled. Exits with an error if the lengths add more than a few programs.
"""

import logging
import sys
import tempfile

import jax
import numpy as np
from common import machine, real_data
from scipy.ndimage import gaussian_filter1d

import jaxaad

MODELS = sys.argv[1:] or ["ridge", "auto", "vlaai-small"]
SETTINGS = {"training.epochs": 1, "training.steps_per_epoch": 2}
# A linear model has a program for each doubling of the length.
MOST_FURTHER_PROGRAMS = 4

compiled: list[str] = []


def record(event: str, _seconds: float, **_: object) -> None:
    if event.endswith("backend_compile_duration"):
        compiled.append(event)


def study(lengths_s: np.ndarray) -> jaxaad.Corpus:
    rng, lengths = np.random.default_rng(0), (64 * lengths_s).astype(int)
    speech = [gaussian_filter1d(rng.standard_normal(length), 2) for length in lengths]
    return jaxaad.Corpus.from_arrays([rng.standard_normal((length, 16)) for length in lengths], speech, rate=64)


def count(corpus: jaxaad.Corpus, model: str) -> int:
    jax.clear_caches()
    compiled.clear()
    with tempfile.TemporaryDirectory() as folder:
        jaxaad.cross_validate(corpus, model, settings=SETTINGS, out=folder, progress=False)
    return len(compiled)


logging.getLogger("jaxaad").setLevel("ERROR")
jax.monitoring.register_event_duration_secs_listener(record)
studies = {
    "40 trials of 30 s": study(np.full(40, 30)),
    "40 trials of 3 to 60 s": study(np.linspace(3, 60, 40)),
    "etard-single": jaxaad.load(real_data() / "etard-single"),
}
print(machine())
missed = []
for model in MODELS:
    counts = [count(corpus, model) for corpus in studies.values()]
    print(f"{model}:", ", ".join(f"{n} for {name}" for name, n in zip(studies, counts, strict=True)), flush=True)
    missed += [model] * (not 0 < max(counts) <= counts[0] + MOST_FURTHER_PROGRAMS)
if missed:
    sys.exit(f"Wanted of {', '.join(missed)}: at most {MOST_FURTHER_PROGRAMS} more programs than for one length.")
