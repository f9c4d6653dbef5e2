"""A progress bar with the time remaining; in a log file, a line now and then."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta

from rich import progress
from rich.console import Console

Report = Callable[[float], None]
"""Called with the fraction of the work that is done."""

_SECONDS_BETWEEN_LOG_LINES = 30
_SLOW_SECONDS = 10


def silent(fraction: float) -> None:
    """The `Report` for work that nobody watches."""


def portion(report: Report, number: int, count: int) -> Report:
    """For the part `number`, counted from 0, of `count` equal ones."""
    return lambda fraction: report((number + fraction) / count)


@contextmanager
def progress_bar(label: str, *, shown: bool = True, only_if_slow: bool = False) -> Iterator[Report]:
    if not only_if_slow:
        with _bar(label, shown) as report:
            yield report
        return
    began = time.monotonic()
    started: list[Report] = []

    def report_once_slow(fraction: float) -> None:
        if not started and fraction < 1 and time.monotonic() - began > _SLOW_SECONDS:
            started.append(stack.enter_context(_bar(label, shown)))
        for report in started:
            report(fraction)

    with ExitStack() as stack:
        yield report_once_slow


@contextmanager
def _bar(label: str, shown: bool) -> Iterator[Report]:
    console = Console(stderr=True)
    if not shown:
        yield silent
    elif console.is_terminal or console.is_jupyter:
        with progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            progress.TextColumn("remaining"),
            progress.TimeRemainingColumn(),
            console=console,
            speed_estimate_period=120,
        ) as bar:
            task = bar.add_task(label, total=1.0)
            yield lambda fraction: bar.update(task, completed=fraction)
            bar.update(task, completed=1.0)
    else:
        began = last_line = time.monotonic()
        # The pace is counted from the first report, since compiling or a resumed run would distort it.
        first: tuple[float, float] | None = None

        def log(fraction: float) -> None:
            nonlocal last_line, first
            now = time.monotonic()
            if first is None:
                first, last_line = (now, fraction), now
            if first[1] < fraction < 1 and now - last_line >= _SECONDS_BETWEEN_LOG_LINES:
                last_line = now
                remaining = timedelta(seconds=round((now - first[0]) * (1 - fraction) / (fraction - first[1])))
                console.out(f"{label}: {fraction:.0%}, remaining {remaining}")

        yield log
        console.out(f"{label}: done in {timedelta(seconds=round(time.monotonic() - began))}")
