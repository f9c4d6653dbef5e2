"""Every paper's config from start to end on a small simulation, with `-small` presets and a few steps."""

import logging
import sys
import tempfile
import time

import numpy as np

import jaxaad
from jaxaad.experiments.config import resolve
from jaxaad.experiments.config_files import named_configs

logging.getLogger("jaxaad").setLevel("ERROR")
corpus = jaxaad.simulate(subjects=3, trials=5, duration_s=12)
BRIEF = {"training.epochs": 1, "training.steps_per_epoch": 2, "training.batch_size": 4, "training.group_size": 1}
BRIEF["split.only"] = 1

for name in sys.argv[1:] or named_configs():
    config, began = resolve(file=name), time.perf_counter()
    small = {f"model.{name}.preset": f"{config.preset(name)}-small" for name in config.models if name != "ridge"}
    small |= {"model.ridge.lags_s": [0, 0.25]} if "ridge" in config.models else {}
    with tempfile.TemporaryDirectory() as out:
        results = jaxaad.cross_validate(corpus, config=name, settings=BRIEF | small, out=out, progress=False)
    if not np.isfinite(results.subjects.get("si_sdri_db", results.subjects["r_attended"])).all():
        sys.exit(f"{name} gave scores that are not finite.")
    print(f"{name}: {len(results.table())} systems in {time.perf_counter() - began:.0f} s", flush=True)
