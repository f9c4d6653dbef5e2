"""The list of commands. Each imports what it needs when it runs, which keeps `--help` quick."""

from typing import Annotated

from typer import Exit, Option, Typer

from jaxaad._version import __version__
from jaxaad.cli import bench, decoding, example, experiments, listings, studies, weights
from jaxaad.cli.help_page import Command

app = Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxaad {__version__}")
        raise Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"]})
def jaxaad(
    version: Annotated[bool, Option("--version", callback=_print_version, help="Show the version and exit.")] = False,
) -> None:
    """Decode from EEG the speech that a listener attends to.

    Each command explains itself, as in `jaxaad run --help`. To try jaxaad on simulated listeners, type:

    \b
      jaxaad run simulated --model ridge --out runs/first
    """


# In the order in which a study needs them.
for command in (
    example.example,
    studies.check,
    experiments.run,
    experiments.compare,
    experiments.sweep,
    experiments.train,
    decoding.decode,
    decoding.stream,
    decoding.extract,
    weights.import_weights,
    studies.prepare,
    listings.models,
    listings.datasets,
    listings.configs,
    bench.bench,
):
    app.command(cls=Command)(command)
