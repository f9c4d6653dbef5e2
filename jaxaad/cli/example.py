"""The command that writes a small study to try jaxaad on."""

from pathlib import Path
from typing import Annotated

from typer import Argument


def example(folder: Annotated[Path, Argument(metavar="DIR", help="A new or empty folder for the study.")]) -> None:
    """Write a small simulated study, in the files that a lab would have.

    It has EEG with triggers, the speech as WAV files, a table of the trials, and a further recording to decode.

    For example:

    `jaxaad example study`
    """
    from jaxaad.simulator.example_study import write_example_study

    print(f"{write_example_study(folder)}\nThe study is in {folder}. Look at it with: jaxaad check {folder}")
