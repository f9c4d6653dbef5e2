"""The command that makes a decoder of weights that were trained elsewhere."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxaad._files import require_unused
from jaxaad.cli.options import Assignments, ConfigFile, configure


def import_weights(
    file: Annotated[Path, Argument(metavar="FILE", help="Weights from Keras (.h5), safetensors or PyTorch.")],
    model: Annotated[str, Option(metavar="NAME", help="The model that they belong to. Give its sizes with --set.")],
    out: Annotated[Path, Option(metavar="DECODER", help="A new or empty folder for the decoder.")],
    channels: Annotated[
        str | None, Option(metavar="A,B,...", help="The EEG channels' names, in the order of training.")
    ] = None,
    config: ConfigFile = None,
    assignments: Assignments = None,
) -> None:
    """Make a decoder of weights from the authors' own code."""
    require_unused(out, folder=True)
    from jaxaad.decoders.importing.conversion import assumptions, import_decoder

    resolved = configure(config, assignments, {"models": model})
    [(name, network)] = resolved.models.items()
    preprocess, names = resolved.run.preprocess, channels.split(",") if channels else None
    decoder = import_decoder(file, name, resolved.preset(name), network, preprocess, names)
    decoder.save(out)
    for note in assumptions(network, preprocess, names):
        print(f"Note: {note}", file=sys.stderr)
    print(f"{decoder} is in {out}")
