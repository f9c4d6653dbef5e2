"""Three commands as whole processes, beside the first release under the same interpreter and libraries.

The two sides take turns, and the medians of their wall times are compared. It exits with 1 if a command misses its
target, or gives other results for the same method. Run it on an idle machine, in a clone that has the history.
"""

import argparse
import compileall
import csv
import io
import json
import os
import resource
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from common import machine, real_data

FIRST_RELEASE = "01ec027"
REPOSITORY = Path(__file__).resolve().parents[1]
SOURCE_ROOTS = (".", "datasets", "configs")
DEMO = ["run", "simulated", "--model", "ridge", "--model", "auto", "--set", "simulator.subjects=6"]
# `auto` is now another method, so the demo's scores are compared in a further run with the first one.
FIRST_METHOD = ["--set", "model.auto.version=1"]
LARGEST_CHANGE_OF_R = 1e-4


class Job(NamedTuple):
    """`target` is the largest share of the first release's time. A `warm` job has run before, with the same cache."""

    title: str
    target: float
    warm: bool
    rounds: int


JOBS = {
    "models": Job("`jaxaad models`", 0.1, warm=True, rounds=3),
    "ridge": Job("`jaxaad run` with `ridge` on one DTU subject, the second time", 0.5, warm=True, rounds=5),
    "demo": Job("`make demo`, with an empty cache", 0.5, warm=False, rounds=1),
}


class Outcome(NamedTuple):
    wall_s: float
    cpu_s: float
    scores: dict[str, float]


def first_release(folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=REPOSITORY, capture_output=True, check=False)
    if archive.returncode:
        sys.exit(f"This clone lacks {FIRST_RELEASE}. Try `git fetch --unshallow`.\n{archive.stderr.decode()}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def one_subject(manifest: Path) -> Path:
    study = real_data().resolve() / "dtu-single"
    with (study / "trials.csv").open(newline="") as given, manifest.open("w", newline="") as written:
        trials = list(csv.DictReader(given))
        writer = csv.DictWriter(written, list(trials[0]))
        writer.writeheader()
        writer.writerows(
            trial | {column: str(study / trial[column]) for column in ("eeg", "attended")}
            for trial in trials
            if trial["subject"] == trials[0]["subject"]
        )
    return manifest


def call(source: Path, arguments: list[str], variables: dict[str, str]) -> Outcome:
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    environment |= variables | {"PYTHONPATH": os.pathsep.join(str(source / root) for root in SOURCE_ROOTS)}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "jaxaad", *arguments, *["--out", "run"] * (arguments[0] == "run")]
        began, cpu_before = time.perf_counter(), children_cpu_s()
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
        wall_s, cpu_s = time.perf_counter() - began, children_cpu_s() - cpu_before
        if done.returncode:
            sys.exit(f"{' '.join(command)} ended with {done.returncode} in {source}:\n{done.stderr}")
        if arguments[0] == "models":
            return Outcome(wall_s, cpu_s, {"models": len(done.stdout.splitlines()) - 1})
        means = json.loads(Path(folder, "run", "summary.json").read_bytes())["means"]
        return Outcome(wall_s, cpu_s, {f"r of {each['model']}": each["r_attended"] for each in means})


def children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def in_turns(job: Job, arguments: list[str], sources: list[Path], scratch: Path, *, bytecode: bool) -> list[Outcome]:
    outcomes: list[list[Outcome]] = [[] for _ in sources]
    for turn in range(job.warm + job.rounds):
        for side, source in enumerate(sources):
            kept = scratch / f"{side}-{0 if job.warm else turn}"
            variables = {"JAXAAD_CACHE": str(kept / "cache")}
            if not bytecode:
                variables |= {"PYTHONPYCACHEPREFIX": str(kept / "bytecode"), "PYTHONDONTWRITEBYTECODE": ""}
            outcomes[side].append(call(source, arguments, variables))
    medians = []
    for side in outcomes:
        wall_s, cpu_s, scores = zip(*side[job.warm :], strict=True)
        medians.append(Outcome(statistics.median(wall_s), statistics.median(cpu_s), scores[-1]))
    return medians


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"Some of {', '.join(JOBS)}. By default, all.")
    parser.add_argument("--rounds", type=int, help="How often each side is timed.")
    parser.add_argument(
        "--no-bytecode", action="store_true", help="Begin with no module compiled, as after installing with uv."
    )
    given, missed = parser.parse_args(), []
    if unknown := set(given.jobs) - set(JOBS):
        parser.error(f"There is no job {', '.join(unknown)}.")
    print(f"{machine()}\n\n| Command | {FIRST_RELEASE} (s) | Now (s) | Share | Target | CPU (s) | Then, now |")
    print("|---|--:|--:|--:|--:|---|---|", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        sources = [first_release(scratch / FIRST_RELEASE), REPOSITORY]
        for source in sources:
            compileall.compile_dir(source / "jaxaad", quiet=1)
        for name in given.jobs or JOBS:
            job = JOBS[name]._replace(rounds=given.rounds or JOBS[name].rounds)
            arguments = {"models": ["models"], "demo": DEMO}.get(name)
            arguments = arguments or ["run", str(one_subject(scratch / "trials.csv")), "--model", "ridge"]
            old, new = in_turns(job, arguments, sources, scratch / name, bytecode=not given.no_bytecode)
            results = "; ".join(f"{key} {value:.4g}, {new.scores[key]:.4g}" for key, value in old.scores.items())
            print(
                f"| {job.title} | {old.wall_s:.2f} | {new.wall_s:.2f} | {new.wall_s / old.wall_s:.3f} | {job.target} "
                f"| {old.cpu_s:.1f}, {new.cpu_s:.1f} | {results} |",
                flush=True,
            )
            scores = new.scores
            if name == "demo":
                scores = call(REPOSITORY, DEMO + FIRST_METHOD, {"JAXAAD_CACHE": str(scratch / "first-method")}).scores
                print(f"With the first version of auto, its r is {scores['r of auto']:.4g}.")
            same = all(abs(scores[key] - value) <= LARGEST_CHANGE_OF_R for key, value in old.scores.items())
            if new.wall_s > job.target * old.wall_s or not same:
                missed.append(name)
    sys.exit(f"Missed: {', '.join(missed)}." if missed else 0)


if __name__ == "__main__":
    main()
