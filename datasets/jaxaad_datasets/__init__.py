"""TFDS builders of auditory attention data sets. Importing this package registers them."""

import logging
from pathlib import Path

from jaxaad._errors import InputError, suggest
from jaxaad._logging import log_level
from jaxaad.io import built_datasets
from jaxaad_datasets.av_gc import AvGc
from jaxaad_datasets.base import Builder
from jaxaad_datasets.dtu import Dtu
from jaxaad_datasets.dtu_single import DtuSingle
from jaxaad_datasets.kul import Kul
from jaxaad_datasets.simulated import Simulated
from jaxaad_datasets.sparrkulee import Sparrkulee
from jaxaad_datasets.user_study import builder_for_study, is_study_name

__all__ = ["prepare"]

_BUILDERS: dict[str, type[Builder]] = {
    builder.name: builder for builder in (Kul, Dtu, AvGc, Sparrkulee, DtuSingle, Simulated)
}


# TFDS warns of every folder that it is about to make.
@log_level("absl", logging.ERROR)
def prepare(name: str, source: str | Path | None = None, *, allow_pickle: bool = False) -> str:
    """Build a data set's whole trials and its windows, and say where they are.

    Args:
        name: A public data set, or a new name for a study of your own.
        source: The folder of its files, or your study. Without it, a public data set is downloaded.
        allow_pickle: Read pickled files too. They can run code, so this is only for files that you trust.
    """
    dataset, _, release = name.partition("/")
    known = [*built_datasets.PUBLIC, Simulated.name]
    if name not in known and not (source and is_study_name(name)):
        raise InputError(
            f"Unknown data set {name!r}. {suggest(name, known)} For a study of your own, "
            "give a name of lower-case letters, digits and '_', and --from."
        )
    folder = None if source is None else Path(source).expanduser()
    if folder is not None and not folder.exists():
        raise InputError(f"There is no folder {folder}. Check --from.")
    kind = _BUILDERS.get(dataset) or builder_for_study(dataset)
    builders = [
        kind(config=built_datasets.config_name(release, unit), data_dir=built_datasets.data_folder())
        for unit in ("trials", "windows")
    ]
    place = built_datasets.data_folder() / dataset
    if all(builder.is_prepared() for builder in builders):
        return f"{name} was built already, and is unchanged. To build it again, delete {place}"
    for builder in builders:
        builder.build(folder, allow_pickle)
    trials, windows = (builder.info.splits.total_num_examples for builder in builders)
    return f"{name}: {trials} trials and {windows} windows are in {place}"
