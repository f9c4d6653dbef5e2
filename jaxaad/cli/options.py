"""Arguments that several commands share, and the headings under which `--help` shows them."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from jaxaad.experiments.config import Config

MODELS = "Models and training"
TRIALS = "Which data is read"
FOLDS = "Cross-validation"
SETTINGS = "Further settings"
HOSTS = "Several computers"


def option(heading: str | None, metavar: str | None, text: str, *flags: str, **keywords: Any) -> Any:
    return Option(*flags, metavar=metavar, help=text, rich_help_panel=heading, **keywords)


Data = Annotated[
    str | None,
    Argument(
        metavar="DATA",
        help="The study. Give a manifest, which is a table with one row for each trial, or a folder that holds the "
        "manifest trials.csv. A folder in the CND or BIDS layout, a name from `jaxaad datasets` and the word "
        "`simulated` also work. You can leave it out if the config file names the data.",
    ),
]
ConfigFile = Annotated[
    str | None,
    option(
        SETTINGS,
        "FILE|NAME",
        "Read settings from this TOML file, or from a published experiment that `jaxaad configs` lists. "
        "The other options override them.",
        "--config",
    ),
]
Assignments = Annotated[
    list[str] | None,
    option(
        SETTINGS,
        "KEY=VALUE",
        "Change one setting, as in `--set training.epochs=20`. Repeat the option to change several. "
        "The manual's page on settings lists them all.",
        "--set",
    ),
]
AllowPickle = Annotated[
    bool,
    option(
        TRIALS,
        None,
        "Also read files that were saved with Python's pickle. Opening such a file can run any code, so use this "
        "only for files that you trust.",
        "--allow-pickle",
    ),
]
Where = Annotated[
    list[str] | None,
    option(
        TRIALS,
        "COLUMN=VALUE",
        "Use only the trials that have this value in this column of the manifest, as in `--where subject=S1`. "
        "Repeat the option to allow more values of a column, or to require a value in another column too.",
    ),
]
Seed = Annotated[
    int | None,
    option(
        MODELS,
        "N",
        "Set the seed of the random numbers with which neural networks are started and trained. The same seed "
        "gives the same result. The default is 0.",
    ),
]
Folds = Annotated[
    str | None,
    option(
        FOLDS,
        "N|loo",
        "Divide the data into this many folds. The default is 5 where the data allows it. With `loo` (leave one "
        "out), each fold tests one audio recording, one trial or one subject, depending on the split.",
    ),
]
Pooled = Annotated[
    bool | None,
    option(
        FOLDS,
        None,
        "Train one model on all subjects together, or a separate model for each subject. The default is one for "
        "each subject, except under the splits `subject`, `subject+audio` and `official`.",
        "--pooled/--per-subject",
    ),
]
Init = Annotated[
    str | None,
    option(
        MODELS,
        "DECODER",
        "Start a neural network from the weights of this saved decoder, instead of random ones. The decoder's "
        "model and preprocessing become the defaults.",
    ),
]
Distributed = Annotated[
    bool,
    option(
        HOSTS,
        None,
        "Share the work among the processes, called hosts, of a Slurm job or a TPU pod. They find each other by "
        "themselves. Elsewhere, give `--coordinator`, `--hosts` and `--host-id`.",
        "--distributed",
    ),
]
Coordinator = Annotated[
    str | None,
    option(HOSTS, "ADDRESS:PORT", "Give the address and a free port of host 0, which the others contact."),
]
Hosts = Annotated[int | None, option(HOSTS, "N", "Say how many hosts share the work.")]
HostId = Annotated[int | None, option(HOSTS, "I", "Say which host this one is, counting from 0.")]


def join_hosts(distributed: bool, coordinator: str | None, hosts: int | None, host_id: int | None) -> None:
    if distributed or (coordinator, hosts, host_id) != (None, None, None):
        from jaxaad import _distributed

        _distributed.join(coordinator, hosts, host_id)


def configure(file: str | None, assignments: list[str] | None, flags: dict[str, Any]) -> "Config":
    from jaxaad.experiments.config import parse_assignment, resolve

    return resolve(dict(map(parse_assignment, assignments or [])), flags, file=file)
