"""The commands that train models and compare them."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

from jaxaad._files import require_unused, unused_name
from jaxaad.cli import process
from jaxaad.cli.options import (
    FOLDS,
    MODELS,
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
    option,
)

_SCORES = "Further scores"
_LOSS = (
    "The loss is the quantity that training a neural network makes small. The choices are `pcc` (Pearson correlation "
    "with the attended talker), `delta_pcc` (which also lowers the correlation with other talkers), `l1_pcc` (which "
    "adds the absolute error) and, for extracting speech, `si_sdr`. By default each network uses its own."
)


def run(
    out: Annotated[
        Path,
        option(
            None,
            "DIR",
            "Write the scores and report.html to this folder. It must be new or empty, unless it holds the run that "
            "you want to resume.",
        ),
    ],
    data: Data = None,
    model: Annotated[
        list[str] | None,
        option(
            MODELS,
            "NAME",
            "Test this model from `jaxaad models`. Repeat the option to compare several. The default is `ridge`.",
        ),
    ] = None,
    loss: Annotated[list[str] | None, option(MODELS, "NAME", f"{_LOSS} Repeat the option to compare losses.")] = None,
    fine_tune: Annotated[
        bool | None,
        option(
            MODELS,
            None,
            "Train each neural network on all subjects first, and then train a copy of it further on each subject.",
            "--fine-tune",
        ),
    ] = None,
    init: Init = None,
    seed: Seed = None,
    split: Annotated[
        str | None,
        option(
            FOLDS,
            "KIND",
            "Choose what the training data and the test data must not share. With `audio`, the default, no audio "
            "that is tested was trained on. With `trial`, whole trials are held out, even if their audio was heard in "
            "other trials. With `subject`, the tested listeners are new to the model, and with `subject+audio` their "
            "audio is new too. With `official`, the division that comes with the data set is used.",
        ),
    ] = None,
    folds: Folds = None,
    pooled: Pooled = None,
    train_where: Annotated[
        list[str] | None,
        option(
            FOLDS,
            "COLUMN=VALUE",
            "Train only on the trials that have this value, as in `--train-where noise=quiet`. You can repeat it "
            "like `--where`.",
        ),
    ] = None,
    test_where: Annotated[
        list[str] | None,
        option(
            FOLDS, "COLUMN=VALUE", "Test only on the trials that have this value. You can repeat it like `--where`."
        ),
    ] = None,
    where: Where = None,
    allow_pickle: AllowPickle = False,
    null: Annotated[
        bool | None,
        option(
            _SCORES,
            None,
            "Train and test each model a second time, with the EEG and the speech out of step. This control shows "
            "what the model scores when there is no brain response to find.",
            "--null",
        ),
    ] = None,
    by: Annotated[
        list[str] | None,
        option(
            _SCORES,
            "COLUMN",
            "Also give the scores for each value in this column of the manifest, as in `--by side`. Repeat the "
            "option for more columns. By default this is done for every condition that has 2 to 8 values.",
        ),
    ] = None,
    config: ConfigFile = None,
    assignments: Assignments = None,
    distributed: Distributed = False,
    coordinator: Coordinator = None,
    hosts: Hosts = None,
    host_id: HostId = None,
) -> None:
    """Cross-validate models on a study and write a report.

    Cross-validation divides the data into parts, called folds. Each fold is tested in turn with a model that was
    trained on the rest, so every score comes from data that the model has not seen. All models get the same folds.
    If a run is interrupted, give the same command again to resume it.

    For example, this compares two linear models on the study in the folder `study`:

    `jaxaad run study --model ridge --model auto --out runs/first`
    """
    with process.importing():
        from jaxaad.experiments import cross_validation, resuming

    resuming.require_usable(out)
    join_hosts(distributed, coordinator, hosts, host_id)
    flags = {"data": data, "models": model, "losses": loss, "pooled": pooled, "seed": seed, "null": null, "by": by}
    flags |= {"where": where, "split.train_where": train_where, "split.test_where": test_where}
    flags |= {"fine_tune": fine_tune, "init": init}
    resolved = configure(config, assignments, flags | {"split.kind": split, "split.folds": folds})
    results = cross_validation.run(resolved.load_corpus(allow_pickle), resolved, out)
    print(f"\n{results}\nThe report is {out / 'report.html'}")


def sweep(
    configs: Annotated[
        list[str],
        Argument(
            metavar="CONFIG...", help="The experiments. Give TOML files of settings, or names from `jaxaad configs`."
        ),
    ],
    out: Annotated[Path, option(None, "DIR", "Write one run for each config into this folder.")],
    data: Annotated[
        str | None, option(None, "DATA", "Use this study instead of the one that each config names.", "--data")
    ] = None,
    assignments: Assignments = None,
    slurm: Annotated[
        list[str] | None,
        option(
            None,
            "KEY=VALUE",
            "Pass this option to Slurm, as in `--slurm partition=gpu`, or `--slurm time=600` for 600 minutes. "
            "Repeat it to pass several.",
        ),
    ] = None,
    local: Annotated[bool, option(None, None, "Run on this computer, even if Slurm is available.", "--local")] = False,
    wait: Annotated[
        bool, option(None, None, "Wait for the jobs to end and compare their runs, or return once Slurm has the jobs.")
    ] = True,
) -> None:
    """Run several experiments, here or on a cluster.

    Each config is a file of settings for one `jaxaad run`. On a cluster with the job scheduler Slurm, each becomes a
    job. Elsewhere they run one after another. Give the same command again to resume those that did not finish.

    For example, this runs two configs of your own on one study:

    `jaxaad sweep first.toml second.toml --data study --out runs/sweep`
    """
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


def compare(
    runs: Annotated[
        list[Path], Argument(metavar="RUN...", help="The runs to compare. Give folders that `jaxaad run` wrote.")
    ],
    out: Annotated[
        Path | None,
        option(
            None,
            "DIR",
            "Write the report to this new or empty folder. The default is `comparison`, with a number added if that "
            "name is taken.",
        ),
    ] = None,
) -> None:
    """Compare several runs in one report.

    Nothing is trained again, and the runs are not changed.

    For example:

    `jaxaad compare runs/first runs/second --out runs/both`
    """
    from jaxaad.report.comparing import compare

    out = out or unused_name(Path("comparison"))
    print(f"{compare(runs, out=out)}\nThe report is {out / 'report.html'}")


def train(
    out: Annotated[Path, option(None, "DECODER", "Save the decoder in this new or empty folder.")],
    data: Data = None,
    model: Annotated[
        list[str] | None, option(MODELS, "NAME", "Train this model from `jaxaad models`. The default is `ridge`.")
    ] = None,
    loss: Annotated[list[str] | None, option(MODELS, "NAME", _LOSS)] = None,
    init: Init = None,
    seed: Seed = None,
    where: Where = None,
    allow_pickle: AllowPickle = False,
    config: ConfigFile = None,
    assignments: Assignments = None,
    distributed: Distributed = False,
    coordinator: Coordinator = None,
    hosts: Hosts = None,
    host_id: HostId = None,
) -> None:
    """Train one decoder on a whole study and save it.

    A decoder is a trained model together with its preprocessing. `jaxaad decode`, `jaxaad stream` and
    `jaxaad extract` apply it to new recordings. It learns from all subjects, unless you choose some with `--where`.
    No data is kept back for a test, so use `jaxaad run` to find out how well a model does.

    For example, this trains a decoder for the subject S1:

    `jaxaad train study --model auto --where subject=S1 --out decoder`
    """
    require_unused(out, folder=True)
    with process.importing():
        from jaxaad.experiments import final_fit

    join_hosts(distributed, coordinator, hosts, host_id)
    resolved = configure(
        config, assignments, {"data": data, "models": model, "losses": loss, "seed": seed, "where": where, "init": init}
    )
    decoder = final_fit.train(resolved.load_corpus(allow_pickle), resolved, out)
    print(f"{decoder} is in {out}")
