"""One job of a sweep. Its process only waits for the run, so it imports neither JAX nor the models."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

from jaxaad._errors import InputError


class Run(NamedTuple):
    """A `jaxaad run`. Since that resumes, a job that Slurm cuts short is simply queued again."""

    arguments: tuple[str, ...]

    def __call__(self) -> int:
        return self._status()

    def logged_to(self, log: Path) -> int:
        """What an earlier attempt wrote stays."""
        log.parent.mkdir(parents=True, exist_ok=True)
        with log.open("ab") as file:
            environment = os.environ | {"PYTHONIOENCODING": "utf-8:backslashreplace"}
            return self._status(stdout=file, stderr=subprocess.STDOUT, env=environment)

    def checkpoint(self) -> Any:
        return import_submitit().helpers.DelayedSubmission(self)

    def _status(self, **options: Any) -> int:
        command = [sys.executable, "-m", "jaxaad", "run", *self.arguments]
        return subprocess.run(command, check=False, **options).returncode


class LocalJob(NamedTuple):
    """A run on this machine that has ended. submitit's own local jobs need a POSIX shell and signals."""

    job_id: str
    log: Path
    status: int


def import_submitit() -> Any:
    # It would otherwise set up logging anew, and close the handlers that there are.
    os.environ.setdefault("SUBMITIT_LOG_LEVEL", "NOCONFIG")
    try:
        import submitit
    except ImportError:
        raise InputError('A sweep on Slurm needs submitit. Install the extra: pip install ".[slurm]"') from None
    return submitit
