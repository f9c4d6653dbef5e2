"""The commands. Each imports what it needs when it runs, which keeps `--help` quick."""

import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, Typer

from jaxaad._files import require_unused, unused_name
from jaxaad._version import __version__
from jaxaad.cli import bench, decoding, example, weights
from jaxaad.cli.options import (
    AllowPickle,
    Assignments,
    ConfigFile,
    Coordinator,
    Data,
    Distributed,
    Folds,
    HostId,
    Hosts,
    Init,
    Pooled,
    Seed,
    Where,
    configure,
    join_hosts,
)

app = Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxaad {__version__}")
        raise Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"]})
def jaxaad(
    version: Annotated[bool, Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Decode from EEG the speech that a listener attends to.

    Try: jaxaad run simulated --model ridge --out runs/first
    """


@app.command()
def run(
    out: Annotated[Path, Option(metavar="DIR", help="A new or empty folder, or that of a run to resume.")],
    data: Data = None,
    model: Annotated[
        list[str] | None, Option(metavar="NAME", help="From `jaxaad models` (default ridge). Repeatable.")
    ] = None,
    loss: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="The networks' loss, such as pcc or delta_pcc. Repeatable."),
    ] = None,
    split: Annotated[
        str | None, Option(metavar="KIND", help="audio (default), trial, subject, subject+audio or official.")
    ] = None,
    folds: Folds = None,
    pooled: Pooled = None,
    fine_tune: Annotated[
        bool | None, Option("--fine-tune", help="Train each network on all subjects, and then on each.")
    ] = None,
    init: Init = None,
    null: Annotated[
        bool | None, Option("--null", help="Also train and test with the EEG decoupled from the speech.")
    ] = None,
    by: Annotated[list[str] | None, Option(metavar="COLUMN", help="A condition to break scores down by.")] = None,
    where: Where = None,
    train_where: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="Learn only from such trials. Repeatable.")
    ] = None,
    test_where: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="Test only such trials. Repeatable.")
    ] = None,
    config: ConfigFile = None,
    assignments: Assignments = None,
    seed: Seed = None,
    allow_pickle: AllowPickle = False,
    distributed: Distributed = False,
    coordinator: Coordinator = None,
    hosts: Hosts = None,
    host_id: HostId = None,
) -> None:
    """Cross-validate models on the same folds. The same command again resumes a run that was cut short."""
    from jaxaad.experiments import cross_validation, resuming

    resuming.require_usable(out)
    join_hosts(distributed, coordinator, hosts, host_id)
    flags = {"data": data, "models": model, "losses": loss, "pooled": pooled, "seed": seed, "null": null, "by": by}
    flags |= {"where": where, "split.train_where": train_where, "split.test_where": test_where}
    flags |= {"fine_tune": fine_tune, "init": init}
    resolved = configure(config, assignments, flags | {"split.kind": split, "split.folds": folds})
    results = cross_validation.run(resolved.load_corpus(allow_pickle), resolved, out)
    print(f"\n{results}\nThe report is {out / 'report.html'}")


@app.command()
def sweep(
    configs: Annotated[list[str], Argument(metavar="CONFIG...", help="TOML files, or names from `jaxaad configs`.")],
    out: Annotated[Path, Option(metavar="DIR", help="A folder for the runs, one for each config.")],
    data: Annotated[str | None, Option("--data", metavar="DATA", help="In place of each config's own.")] = None,
    assignments: Assignments = None,
    slurm: Annotated[list[str] | None, Option(metavar="KEY=VALUE", help="Such as partition=gpu, or time=600.")] = None,
    local: Annotated[bool, Option("--local", help="Run here, even if there is a Slurm.")] = False,
    wait: Annotated[bool, Option(help="Wait for the jobs, and compare their runs.")] = True,
) -> None:
    """Run many configs, as Slurm jobs or one after another."""
    from jaxaad.experiments.config import parse_assignment
    from jaxaad.experiments.sweeps import sweep

    jobs = sweep.sweep(configs, data, assignments or [], dict(map(parse_assignment, slurm or [])), out, local=local)
    for folder, job in jobs.items():
        print(f"Job {job.job_id}: {folder}")
    if wait and (failures := sweep.failures(jobs)):
        print("\n".join([*failures, "The same command again resumes them."]), file=sys.stderr)
        raise Exit(1)
    if wait:
        compare(list(jobs), unused_name(out / "comparison"))


@app.command()
def compare(
    runs: Annotated[list[Path], Argument(metavar="RUN...", help="Folders that `jaxaad run` wrote.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="A new or empty folder (default: comparison, numbered).")
    ] = None,
) -> None:
    """Make one report of several runs."""
    from jaxaad.report.comparing import compare

    out = out or unused_name(Path("comparison"))
    print(f"{compare(runs, out=out)}\nThe report is {out / 'report.html'}")


@app.command()
def train(
    out: Annotated[Path, Option(metavar="DECODER", help="A new or empty folder for the decoder.")],
    data: Data = None,
    model: Annotated[list[str] | None, Option(metavar="NAME", help="From `jaxaad models` (default ridge).")] = None,
    loss: Annotated[list[str] | None, Option(metavar="NAME", help="A network's loss.")] = None,
    init: Init = None,
    where: Where = None,
    config: ConfigFile = None,
    assignments: Assignments = None,
    seed: Seed = None,
    allow_pickle: AllowPickle = False,
    distributed: Distributed = False,
    coordinator: Coordinator = None,
    hosts: Hosts = None,
    host_id: HostId = None,
) -> None:
    """Fit one decoder on all of DATA."""
    require_unused(out, folder=True)
    from jaxaad.experiments import final_fit

    join_hosts(distributed, coordinator, hosts, host_id)
    resolved = configure(
        config, assignments, {"data": data, "models": model, "losses": loss, "seed": seed, "where": where, "init": init}
    )
    decoder = final_fit.train(resolved.load_corpus(allow_pickle), resolved, out)
    print(f"{decoder} is in {out}")


for command in (
    decoding.decode,
    decoding.extract,
    decoding.stream,
    weights.import_weights,
    example.example,
    bench.bench,
):
    app.command()(command)


@app.command()
def check(
    data: Data = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="A new or empty folder for a page with figures.")] = None,
    folds: Folds = None,
    pooled: Pooled = None,
    where: Where = None,
    config: ConfigFile = None,
    assignments: Assignments = None,
    allow_pickle: AllowPickle = False,
) -> None:
    """Show what was read, its quality, and what could leak."""
    if out is not None:
        require_unused(out, folder=True)
    from jaxaad.experiments.data_check import check_corpus

    resolved = configure(config, assignments, {"data": data, "pooled": pooled, "split.folds": folds, "where": where})
    corpus = resolved.load_corpus(allow_pickle)
    checked = check_corpus(corpus, resolved.run)
    print(checked)
    if out is not None:
        from jaxaad.io.timelines import recording_timelines
        from jaxaad.report.check.page import write_check_page

        timelines = recording_timelines(resolved.run.data, **resolved.reading, allow_pickle=allow_pickle)
        print(f"The page is {write_check_page(checked, timelines, out)}")


@app.command()
def prepare(
    name: Annotated[str, Argument(metavar="NAME", help="From `jaxaad datasets`, or a new name for a study of yours.")],
    source: Annotated[
        Path | None, Option("--from", metavar="DIR", help="Where the files are. Without it, they are downloaded.")
    ] = None,
    paper: Annotated[
        str | None, Option(metavar="NAME", help="Cut windows as liang, lin, sdn_net, decaf or neurospex does.")
    ] = None,
    length_s: Annotated[float | None, Option(metavar="SECONDS", help="Length of the windows (default 5).")] = None,
    hop_s: Annotated[float | None, Option(metavar="SECONDS", help="From one window's start to the next.")] = None,
    preset: Annotated[str | None, Option(metavar="NAME", help="The windows' preprocessing preset.")] = None,
    allow_pickle: AllowPickle = False,
) -> None:
    """Build a data set with TFDS."""
    from jaxaad.io.built_datasets import import_tfds

    tfds = import_tfds()
    if not sys.stderr.isatty():
        tfds.disable_progress_bar()
    from jaxaad_datasets import prepare

    print(prepare(name, source, allow_pickle=allow_pickle, paper=paper, length_s=length_s, hop_s=hop_s, preset=preset))


@app.command()
def datasets() -> None:
    """List the data sets that `prepare` can build, and those that are built."""
    from jaxaad.io.built_datasets import catalogue

    _print_rows([("name", "built", "description"), *catalogue()])


@app.command()
def configs() -> None:
    """List the papers' experiments, for `run --config NAME`."""
    from jaxaad.experiments.config_files import catalogue

    _print_rows([("name", "data", "experiment"), *catalogue()])


@app.command()
def models(as_json: Annotated[bool, Option("--json", help="Print a list of objects.")] = False) -> None:
    """List the models, with their sizes for 64 channels at 64 Hz."""
    from jaxaad.models.registry import catalogue, names

    if as_json:
        print(json.dumps(list(catalogue()), indent=2))
        return
    width = max(map(len, names()))
    print(f"{'name':{width}}  parameters  description")
    for entry in catalogue():
        print(f"{entry['name']:{width}}  {entry['parameters']:10,}  {entry['description']}", flush=True)


def _print_rows(rows: list[tuple[str, str, str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
