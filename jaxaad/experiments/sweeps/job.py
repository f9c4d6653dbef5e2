"""One job of a sweep. Its process only waits for the run, so it imports neither JAX nor the models."""

import os
import subprocess
import sys
from typing import Any, NamedTuple

from jaxaad._errors import InputError


class Run(NamedTuple):
    """A `jaxaad run`. Since that resumes, a job that Slurm cuts short is simply queued again."""

    arguments: tuple[str, ...]

    def __call__(self) -> int:
        return subprocess.run([sys.executable, "-m", "jaxaad", "run", *self.arguments], check=False).returncode

    def checkpoint(self) -> Any:
        return import_submitit().helpers.DelayedSubmission(self)


def import_submitit() -> Any:
    # It would otherwise set up logging anew, and close the handlers that there are.
    os.environ.setdefault("SUBMITIT_LOG_LEVEL", "NOCONFIG")
    try:
        import submitit
    except ImportError:
        raise InputError('A sweep needs submitit. Install the extra: pip install ".[slurm]"') from None
    return submitit
