"""Arguments that several commands share."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from jaxaad.experiments.config import Config

Data = Annotated[
    str | None,
    Argument(
        metavar="DATA", help="A manifest; a folder with trials.csv, CND or BIDS; a data set's name; or 'simulated'."
    ),
]
ConfigFile = Annotated[
    str | None, Option("--config", metavar="FILE|NAME", help="A TOML file, or a name from `jaxaad configs`.")
]
AllowPickle = Annotated[bool, Option("--allow-pickle", help="Read pickles, which can run code. For trusted files.")]
Assignments = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="One setting, such as training.epochs=20.")
]
Where = Annotated[
    list[str] | None, Option(metavar="COLUMN=VALUE", help="Use only the trials that have this value. Repeatable.")
]
Seed = Annotated[int | None, Option(metavar="N", help="Seed of the networks' weights, crops and dropout.")]
Folds = Annotated[str | None, Option(metavar="N|loo", help="Number of folds (default 5), or leave one out.")]
Pooled = Annotated[
    bool | None, Option("--pooled/--per-subject", help="One model for all subjects, or (default) one each.")
]
Init = Annotated[
    str | None, Option(metavar="DECODER", help="Start from this decoder's weights, model and preprocessing.")
]
Distributed = Annotated[
    bool, Option("--distributed", help="Share the work with the other hosts of a Slurm job or TPU pod.")
]
Coordinator = Annotated[str | None, Option(metavar="ADDRESS:PORT", help="Or say which: the first host's address,")]
Hosts = Annotated[int | None, Option(metavar="N", help="the number of hosts,")]
HostId = Annotated[int | None, Option(metavar="I", help="and this one's number, from 0.")]


def join_hosts(distributed: bool, coordinator: str | None, hosts: int | None, host_id: int | None) -> None:
    if distributed or (coordinator, hosts, host_id) != (None, None, None):
        from jaxaad import _distributed

        _distributed.join(coordinator, hosts, host_id)


def configure(file: str | None, assignments: list[str] | None, flags: dict[str, Any]) -> "Config":
    from jaxaad.experiments.config import parse_assignment, resolve

    return resolve(dict(map(parse_assignment, assignments or [])), flags, file=file)
