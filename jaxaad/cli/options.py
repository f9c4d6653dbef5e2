"""Arguments that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from jaxaad.experiments.config import Config

Data = Annotated[
    str | None,
    Argument(metavar="DATA", help="A manifest, a folder with trials.csv, or 'simulated'. A config may name it."),
]
ConfigFile = Annotated[Path | None, Option("--config", metavar="FILE", help="Settings in a TOML file.")]
Assignments = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="One setting, such as training.epochs=20.")
]
Seed = Annotated[int | None, Option(metavar="N", help="Seed of the networks' weights, crops and dropout.")]
Folds = Annotated[str | None, Option(metavar="N|loo", help="Number of folds (default 5), or leave one out.")]
Pooled = Annotated[
    bool | None, Option("--pooled/--per-subject", help="One model for all subjects, or (default) one each.")
]


def configure(file: Path | None, assignments: list[str] | None, flags: dict[str, Any]) -> "Config":
    from jaxaad.experiments.config import parse_assignment, resolve

    return resolve(dict(map(parse_assignment, assignments or [])), flags, file=file)
