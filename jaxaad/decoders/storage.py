"""A decoder's folder: `decoder.json` and the weights."""

from pathlib import Path
from typing import Any

from jaxaad._errors import InputError, located
from jaxaad._files import atomic, read_json, require_format, require_unused, write_json
from jaxaad._settings import Settings, merged, parse
from jaxaad._version import __version__
from jaxaad.decoders import tracking
from jaxaad.models.contract import Variables
from jaxaad.models.registry import format_1_settings
from jaxaad.preprocessing.pipeline import Preprocess

FORMAT_VERSION = 2
FILE = "decoder.json"
REMEDY = "Restore the decoder from a copy, or train it again."


class Description(Settings):
    """The content of `decoder.json`."""

    format_version: int = FORMAT_VERSION
    jaxaad_version: str = __version__
    model: str
    preset: str
    settings: dict[str, Any]
    loss: str
    preprocess: Preprocess
    n_channels: int
    channels: tuple[str, ...] | None
    subjects: tuple[str, ...]
    trained_subjects: tuple[str, ...]
    simulated: bool
    data_fingerprint: str
    validation: dict[str, Any]
    n_bands: int
    predictors: tuple[tuple[str, int], ...] = ()
    calibration: tracking.Calibration


def write(folder: Path, description: Description, variables: Variables) -> None:
    from jaxaad.training.checkpoints import save_tree  # Orbax is slow to import.

    require_unused(folder, folder=True)
    with atomic(folder) as draft:
        write_json(draft / FILE, description.model_dump(mode="json"))
        save_tree(draft / "weights", variables)


def read(folder: Path) -> tuple[Description, Variables]:
    file = folder / FILE
    if not file.is_file():
        raise InputError(f"{folder} is not a decoder: it has no {FILE}. Make one with `jaxaad train`.")
    content = read_json(file, REMEDY)
    require_format(content.get("format_version"), FORMAT_VERSION, file)
    from jaxaad.training.checkpoints import load_tree

    try:
        variables = load_tree(folder / "weights")
    except Exception as error:  # Orbax and TensorStore raise many kinds, the bare one among them.
        raise InputError(f"{folder / 'weights'} is missing or damaged. {REMEDY}") from error
    with located(str(file)):
        return parse(Description, _upgraded(content)), variables


def _upgraded(content: dict[str, Any]) -> dict[str, Any]:
    """Settings that format 1 lacks get the values under which the decoder was trained."""
    if content["format_version"] > 1 or not isinstance(content.get("preset"), str):
        return content
    trained_with = {"preprocess": {"baseline_drift": "keep"}, "settings": format_1_settings(content["preset"])}
    return merged(trained_with, content) | {"format_version": FORMAT_VERSION}
