"""TFDS builders of auditory attention data sets. Importing this package registers them."""

import logging
from pathlib import Path

from jaxaad._errors import InputError, suggest
from jaxaad._logging import log_level
from jaxaad.io import built_datasets

# Before the builders, so that a missing TFDS is explained.
built_datasets.import_tfds(with_files=False)

# ruff: noqa: E402
from jaxaad_datasets.av_gc import AvGc
from jaxaad_datasets.base import Builder
from jaxaad_datasets.configs import windows_config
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
def prepare(
    name: str,
    source: str | Path | None = None,
    *,
    allow_pickle: bool = False,
    paper: str | None = None,
    length_s: float | None = None,
    hop_s: float | None = None,
    preset: str | None = None,
) -> str:
    """Build a data set's whole trials with TFDS, and one config of windows. What is built already stays.

    Args:
        name: A public data set, or a new name for a study of your own.
        source: The folder of its files, or your study. Without it, a public data set is downloaded. Once the trials
            are built, further windows need neither.
        allow_pickle: Read pickled files too. They can run code, so this is only for files that you trust.
        paper: Cut and preprocess the windows as `"liang"`, `"lin"`, `"sdn_net"`, `"decaf"` or `"neurospex"` does.
            By default they are adjacent, last 5 s, and are only resampled to 64 Hz and standardised.
        length_s: Another length of the windows, in seconds.
        hop_s: Another time from the start of one window to that of the next, in seconds.
        preset: Another preprocessing preset.

    Returns:
        A message that says what was built, where it is, and by which name TFDS opens the windows.

    Example:
        >>> from pathlib import Path
        >>> import numpy as np
        >>> rng = np.random.default_rng(0)
        >>> np.savez("s1.npz", eeg=rng.normal(size=(3840, 4)), speech=rng.random(3840))
        >>> _ = Path("trials.csv").write_text("subject,trial,eeg,attended,rate\\nS1,1,s1.npz#eeg,s1.npz#speech,64")
        >>> print(prepare("my_pilot", "trials.csv", length_s=2))
        my_pilot: 1 trials and 26 windows are in ...
        TFDS opens the windows as my_pilot/windows_2s. They are in 5 folds. ...
    """
    built_datasets.import_tfds()
    dataset, _, release = name.partition("/")
    known = [*built_datasets.PUBLIC, Simulated.name]
    if name not in known and not (is_study_name(name) and (source or built_datasets.built_folder(name))):
        raise InputError(
            f"Unknown data set {name!r}. {suggest(name, known)} For a study of your own, "
            "give a name of lower-case letters, digits and '_', and --from."
        )
    folder = None if source is None else Path(source).expanduser()
    if folder is not None and not folder.exists():
        raise InputError(f"There is no folder {folder}. Check --from.")
    builder_class = _BUILDERS.get(dataset) or builder_for_study(dataset)
    trials, windows = (
        builder_class(config=config, data_dir=built_datasets.data_folder())
        for config in (
            built_datasets.config_name(release, "trials"),
            windows_config(release, paper, length_s, hop_s, preset),
        )
    )
    place, config = built_datasets.data_folder() / dataset, windows.builder_config.name
    had_trials = trials.is_prepared()
    if had_trials and windows.is_prepared():
        message = f"{name} was built already, and is unchanged. To build it again, delete {place}"
        if "fold" not in windows.info.features:
            message += f"\nIts windows have no folds. To cut them again from its trials, delete only {place / config}"
        return message
    for builder in (trials, windows):
        builder.build(folder, allow_pickle)
    n_trials, n_windows = (builder.info.splits.total_num_examples for builder in (trials, windows))
    lines = [
        f"{name}: {n_trials} trials and {n_windows} windows are in {place}",
        f"TFDS opens the windows as {dataset}/{config}. {windows.remark}",
    ]
    lines += [f"Note: {entry.note}." for entry in trials.left_out]
    if had_trials and folder is not None:
        lines.append(f"The trials were built already, so {folder} was not read.")
    return "\n".join(lines)
