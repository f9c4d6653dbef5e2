"""Where a live session's updates go: its log files and the terminal."""

import csv
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from jaxaad._errors import InputError
from jaxaad._files import beside, require_unused
from jaxaad.decoders import tracking
from jaxaad.live.session import Update

Display = Callable[[Update], None]

_SECONDS_BETWEEN_LINES = 10


def log_files(out: Path) -> dict[str, Path]:
    if out.suffix.lower() != ".csv":
        raise InputError(f"Cannot write the log to {out}. End the name in .csv.")
    files = {"envelope": out, "tracking": beside(out, "tracking"), "events": beside(out, "events")}
    for file in files.values():
        require_unused(file, folder=False)
    return files


@contextmanager
def log(files: dict[str, Path], talkers: int) -> Iterator[Display]:
    """Rows reach the disk as they are made, so even a session that is killed leaves all but its last."""
    heads = {"envelope": ["time_s", "envelope"], "events": ["time_s", "lsl_time", "event"]}
    heads |= {"tracking": tracking.columns(talkers)} if talkers else {}
    files["envelope"].parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        opened = {name: stack.enter_context(files[name].open("x", 1, "utf-8", newline="")) for name in heads}
        writers = {name: csv.writer(file, lineterminator="\n") for name, file in opened.items()}
        for name, head in heads.items():
            writers[name].writerow(head)

        def write(update: Update) -> None:
            writers["envelope"].writerows(zip(update.times_s.tolist(), map(str, update.envelope), strict=True))
            # The apostrophe keeps a sender's name from being taken for a formula.
            writers["events"].writerows(
                (at, update.start + at, text if text[0].isalnum() else f"'{text}") for at, text in update.events
            )
            for row in update.decisions:
                writers["tracking"].writerow(row.values())

        yield write


@contextmanager
def meter(names: Sequence[str]) -> Iterator[Display]:
    """A bar for each talker; in a log file, a line now and then."""
    console, latest, next_line = (
        Console(stderr=True, highlight=False),
        dict[str, float](),
        float(_SECONDS_BETWEEN_LINES),
    )

    def show(update: Update) -> None:
        nonlocal next_line
        for at, text in update.events:
            console.print(Text(f"{at:.1f} s: {text}"))
        latest.update(*update.decisions[-1:])
        chances = [latest.get(f"p_{n + 1}", 1 / len(names)) for n in range(len(names))]
        if console.is_terminal:
            bars = Table.grid(padding=(0, 2))
            bars.add_row(f"{update.received_s:.1f} s", "Ctrl-C ends")
            for name, p in zip(names, chances, strict=True):
                bars.add_row(Text(name), ProgressBar(1, p, width=40), f"{p:4.0%}")
            live.update(bars)
        elif update.received_s >= next_line:
            next_line = update.received_s + _SECONDS_BETWEEN_LINES
            console.out(
                ", ".join(
                    [f"{update.received_s:.0f} s", *(f"{n} {p:.0%}" for n, p in zip(names, chances, strict=True))]
                )
            )

    with Live(console=console, refresh_per_second=8, transient=not console.is_terminal) as live:
        yield show
