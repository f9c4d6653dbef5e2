"""The commands that list what is available."""

import json
from typing import Annotated

from typer import Option

from jaxaad.cli import model_table


def models(
    as_json: Annotated[bool, Option("--json", help="Print the list as JSON.")] = False,
) -> None:
    """List the models that you can give to --model.

    Each line has a model's name, its number of parameters and a short description. The parameters are the values
    that training sets. They are counted for 64 EEG channels at 64 Hz, and for 71 subjects if a model has some for
    each subject. A name that ends in `-small` is a smaller version of a network, which trains faster.

    For example:

    `jaxaad models`
    """
    rows = model_table.rows()
    if as_json:
        print(json.dumps(rows, indent=2))
        return
    cells = [(row["name"], f"{row['parameters']:10,}", row["description"]) for row in rows]
    _print_rows([("name", "parameters", "description"), *cells])


def datasets() -> None:
    """List the data sets, and show which are ready for use.

    A data set is ready, or built, once `jaxaad prepare` has converted it on this computer.

    For example:

    `jaxaad datasets`
    """
    from jaxaad.io.built_datasets import catalogue

    _print_rows([("name", "built", "description"), *catalogue()])


def configs() -> None:
    """List the published experiments that you can repeat.

    Each is a config, which is a file of settings. Give its name to `jaxaad run --config`. The second column names
    the data that the experiment uses.

    For example:

    `jaxaad configs`
    """
    from jaxaad.experiments.config_files import catalogue

    _print_rows([("name", "data", "experiment"), *catalogue()])


def _print_rows(rows: list[tuple[str, str, str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
