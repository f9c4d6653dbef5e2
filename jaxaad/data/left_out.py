"""Runs that cannot be used. One of them does not stop a study: it is left out, and the rest carry a note of it."""

import dataclasses
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from jaxaad._errors import InputError, SetupError, counted
from jaxaad.data.trial import Trial

_log = logging.getLogger(__name__)


class LeftOut(NamedTuple):
    """A run, or one trial of it. It has `failed` if it should have been readable, and is not just known to be unfit."""

    subject: str
    run: str
    reason: str
    failed: bool = True

    @property
    def note(self) -> str:
        return f"{self.run} is left out: {self.reason.rstrip('.')}"


@contextmanager
def leaving_out(subject: str, run: str, left_out: list[LeftOut]) -> Iterator[None]:
    """Bad input ends the block and is added to `left_out`, unless the fault lies with the machine."""
    try:
        yield
    except SetupError:
        raise
    except InputError as error:
        left_out.append(LeftOut(subject, run, str(error)))


def require_most_readable(left_out: Sequence[LeftOut], kept_subjects: Sequence[str]) -> None:
    """If most runs fail, the fault lies with the study as a whole. `kept_subjects` has an entry for each kept trial."""
    failed = [entry for entry in left_out if entry.failed]
    lost_subjects = {entry.subject for entry in failed} - set(kept_subjects)
    is_most = len(failed) > len(kept_subjects) or len(lost_subjects) > len(set(kept_subjects))
    n_runs = len({entry.run for entry in failed})
    if failed and (not kept_subjects or (is_most and n_runs > 1)):
        raise InputError(failed[0].reason + f" {counted(n_runs - 1, 'more run')} cannot be used either." * (n_runs > 1))
    if left_out and not kept_subjects:
        raise InputError(f"No trial remains, since {left_out[0].note}. Add other recordings.")


def announce(left_out: Sequence[LeftOut]) -> None:
    for entry in dict.fromkeys(left_out):
        _log.warning(f"Note: {entry.note}.")


def with_notes(trials: Sequence[Trial], left_out: Sequence[LeftOut]) -> list[Trial]:
    """A note goes to all trials of its subject, so that no selection loses it. If there are none, it goes to all."""
    subjects, noted = {trial.subject for trial in trials}, []
    for trial in trials:
        notes = [entry.note for entry in left_out if entry.subject == trial.subject or entry.subject not in subjects]
        noted.append(dataclasses.replace(trial, notes=(*trial.notes, *dict.fromkeys(notes))) if notes else trial)
    return noted
