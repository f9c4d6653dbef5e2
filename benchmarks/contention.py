"""Two `jaxaad run --model auto` at once against one alone, on two real listeners, with BLAS's own number of threads.

All are held to the same two cores. Exits with an error if the two take over 2.5 times as long.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from common import machine, real_data, timed

MOST_SLOWDOWN = 2.5

MODEL = sys.argv[1] if len(sys.argv) > 1 else "auto"
LISTENERS = ["--where", "subject=S1", "--where", "subject=S2"]
COMMAND = [sys.executable, "-m", "jaxaad", "run", real_data() / "dtu-single", *LISTENERS]
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}


def run(*folders: Path) -> None:
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    runs = [subprocess.Popen([*COMMAND, "--model", MODEL, "--out", out], env=ENVIRONMENT, **quiet) for out in folders]
    errors = [process.communicate()[1] for process in runs]
    if any(process.returncode for process in runs):
        sys.exit("".join(errors))


if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
print(machine())
with tempfile.TemporaryDirectory() as scratch:
    warm, alone, *pair = (Path(scratch, name) for name in "abcd")
    run(warm)
    one, two = timed(lambda: run(alone)), timed(lambda: run(*pair))
    r = [pd.read_csv(folder / "subjects.csv")["r_attended"].mean() for folder in (alone, *pair)]
print(f"{MODEL} alone: {one:.1f} s, r = {r[0]:.6f}\ntwo at once: {two:.1f} s, r = {r[1]:.6f} and {r[2]:.6f}")
print(f"{two / one:.2f} times as long")
if two / one > MOST_SLOWDOWN or max(r) - min(r) > 1e-6:
    sys.exit(f"Wanted: at most {MOST_SLOWDOWN} times as long, and the same r.")
