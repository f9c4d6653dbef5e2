"""The command that makes a decoder of weights that were trained elsewhere."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument

from jaxaad._files import require_unused
from jaxaad.cli.options import Assignments, ConfigFile, configure, option


def import_weights(
    file: Annotated[
        Path,
        Argument(metavar="FILE", help="The trained weights. Give a file from Keras (.h5), safetensors or PyTorch."),
    ],
    model: Annotated[
        str,
        option(
            None,
            "NAME",
            "Name the model that the weights belong to. If its sizes differ from the defaults, give them with `--set`.",
        ),
    ],
    out: Annotated[Path, option(None, "DECODER", "Save the decoder in this new or empty folder.")],
    channels: Annotated[
        str | None,
        option(
            None,
            "A,B,...",
            "List the names of the EEG channels with commas between them, in the order used in training.",
        ),
    ] = None,
    config: ConfigFile = None,
    assignments: Assignments = None,
) -> None:
    """Make a decoder from weights that were trained elsewhere.

    Use this for a network that was trained with its authors' own code. A file of weights does not say how the EEG was
    preprocessed, so give those settings with `--set` or `--config`.

    For example:

    `jaxaad import-weights vlaai.h5 --model vlaai --out decoders/vlaai`
    """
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
