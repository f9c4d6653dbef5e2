"""The command that times jaxaad on this machine."""

import csv
import io
from collections.abc import Iterator, Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from jaxaad._errors import InputError
from jaxaad.cli.options import Assignments, configure, option

if TYPE_CHECKING:
    from jaxaad.models.contract import Network

_STEPS_OF = ["vlaai", "happyquokka", "s4-unet", "mamba", "neurospex-plus"]
_FOLDS_OF = ["vlaai-small"]

# Each column's title and format.
_TIMINGS = {"Work": "<5", "Name": "<24", "Size": "<19", "Compiling (s)": ">13.1f", "Each (s)": ">8.3g", "Note": "<4"}
_COSTS = {"Model": "<24", "Batch": "<10", "Parameters": ">11,", "Estimated GFLOP": ">15,.1f", "Estimated GB": ">12.2f"}


class Work(StrEnum):
    steps = "steps"
    scans = "scans"
    folds = "folds"


def bench(
    model: Annotated[
        list[str] | None,
        option(None, "NAME", "Measure this network, or `all` at their published sizes. Repeat it to name several."),
    ] = None,
    only: Annotated[
        list[Work] | None,
        option(None, "KIND", "Time only the `steps`, the `scans` or the `folds`. Repeat it to name two of them."),
    ] = None,
    estimate: Annotated[
        bool, Option("--estimate", help="Time nothing, and estimate each step's arithmetic and memory instead.")
    ] = False,
    assignments: Assignments = None,
    out: Annotated[Path | None, option(None, "FILE", "Also write the table to this new CSV file.")] = None,
) -> None:
    """Time the training steps, the scans and the folds on this machine.

    It needs no data, and takes a few minutes. The table gives the seconds for one training step of several networks,
    for the scans inside Mamba and S4, and for a step of one fold when several folds train at once. A network that does
    not fit in memory gets a note, and the others are still timed.

    For example:

    `jaxaad bench --model vlaai --model mamba --out times.csv`
    """
    from jaxaad._files import require_unused, write_text

    if estimate and only:
        raise InputError("--only chooses what is timed, and --estimate times nothing. Leave one of them out.")
    if out:
        require_unused(out, folder=False)
    networks = _networks(model or _STEPS_OF + _FOLDS_OF, assignments)
    stepped = {name: network for name, network in networks.items() if model or name in _STEPS_OF}
    # Groups of a published size would take a CPU hours, so they have to be asked for.
    in_groups = networks if model and Work.folds in (only or []) else _small(networks)

    from jaxaad.training.benchmark import costs, random_steps, timings

    rows: Iterator[Any]
    if estimate:
        print("XLA's estimates for one training step, in its form for accelerators. Nothing is run.")
        rows = (costs.step_cost(name, random_steps.published_learner(network)) for name, network in stepped.items())
    else:
        print(timings.machine())
        rows = _timings(only or ([Work.steps, Work.folds] if model else list(Work)), stepped, in_groups)
    columns, done = _COSTS if estimate else _TIMINGS, []
    print(_line(list(columns), list(columns.values())), flush=True)
    for row in rows:
        print(_line(row, list(columns.values())), flush=True)
        done.append(row)
        if out:
            # After every row, so that an interruption loses none.
            write_text(out, _as_csv([row._fields, *done]))


def _networks(names: list[str], assignments: list[str] | None) -> dict[str, "Network"]:
    from jaxaad import models

    if "all" in names:
        published = [name for name in models.names() if f"{name}-small" in models.names()]
        names = published + [name for name in names if name != "all"]
    config = configure(None, assignments, {"models": list(dict.fromkeys(names))})
    if linear := [name for name in config.models if name not in config.networks]:
        raise InputError(f"--model {linear[0]} is fitted in closed form, and has no training step. Name a network.")
    return config.networks


def _small(networks: dict[str, "Network"]) -> dict[str, "Network"]:
    return {name: network for name, network in networks.items() if name.endswith("-small")}


def _timings(kinds: list[Work], stepped: dict[str, "Network"], in_groups: dict[str, "Network"]) -> Iterator[Any]:
    from jaxaad.training.benchmark import timings

    if Work.scans in kinds:
        yield from timings.scan_timings()
    if Work.folds in kinds:
        for name, network in in_groups.items():
            yield from timings.fold_timings(name, network)
    if Work.steps in kinds:
        yield from (timings.step_timing(name, network) for name, network in stepped.items())


def _line(values: Sequence[Any], formats: list[str]) -> str:
    def cell(value: Any, spec: str) -> str:
        is_number = isinstance(value, int | float)
        return format(value, spec) if is_number else format(value or "", spec.partition(".")[0].rstrip(","))

    return "  ".join(map(cell, values, formats)).rstrip()


def _as_csv(rows: list[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
