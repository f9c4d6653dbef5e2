"""Many configs, each as a job of its own: on Slurm where there is one, and otherwise here, one after another."""

import logging
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxaad._errors import InputError, located, suggest
from jaxaad.experiments import resuming
from jaxaad.experiments.config import parse_assignment, resolve
from jaxaad.experiments.sweeps.job import LocalJob, Run, import_submitit

_DAY_MIN = 24 * 60

_log = logging.getLogger(__name__)


def sweep(
    configs: Sequence[str],
    data: str | None,
    assignments: Sequence[str],
    slurm: Mapping[str, Any],
    out: Path,
    *,
    local: bool,
) -> dict[Path, Any]:
    """Each config's run folder in `out`, with its `LocalJob` or its submitit job."""
    folders = [out / _name(config) for config in configs]
    for config, folder in zip(configs, folders, strict=True):
        if folders.count(folder) > 1:
            raise InputError(f"Two configs would both run in {folder}. Give their files different names.")
        with located(config):
            if not resolve(dict(map(parse_assignment, assignments)), {"data": data}, file=config).run.data:
                raise InputError("it names no data. Add `data = ...` to it, or give --data.")
        resuming.require_usable(folder)
    on_slurm = bool(shutil.which("sbatch")) and not local
    shared = [*([data] if data else []), *(part for text in assignments for part in ("--set", text))]
    shared += ["--distributed"] * (on_slurm and slurm.get("nodes", 1) * slurm.get("ntasks_per_node", 1) > 1)
    runs = [
        Run((*shared, "--config", config, "--out", str(folder)))
        for config, folder in zip(configs, folders, strict=True)
    ]
    if on_slurm:
        executor = import_submitit().SlurmExecutor(out / "logs", max_num_timeout=100)
        for name in slurm.keys() - executor._valid_parameters():
            raise InputError(f"Unknown --slurm setting {name!r}. {suggest(name, sorted(executor._valid_parameters()))}")
        executor.update_parameters(**{"job_name": "jaxaad", "time": _DAY_MIN, **slurm})
        return dict(zip(folders, executor.submit_array(runs), strict=True))

    jobs = {}
    for number, (folder, run) in enumerate(zip(folders, runs, strict=True), 1):
        log = out / "logs" / f"{folder.name}.log"
        _log.warning(f"Running {folder.name} on this machine. Its progress is in {log}")
        jobs[folder] = LocalJob(str(number), log, run.logged_to(log))
    return jobs


def failures(jobs: Mapping[Path, Any]) -> list[str]:
    """Waits for all jobs."""
    return [f"{folder.name} failed: see {log}" for folder, job in jobs.items() if (log := _log_if_failed(job))]


def _log_if_failed(job: Any) -> Path | None:
    if isinstance(job, LocalJob):
        return job.log if job.status else None
    return job.task(0).paths.stderr if job.exception() is not None or any(job.results()) else None


def _name(config: str) -> str:
    """A run's own `config.toml` goes by its folder."""
    path = Path(config)
    return path.resolve().parent.name if path.name == "config.toml" else path.stem
