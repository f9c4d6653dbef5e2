"""From what a user calls DATA to a corpus."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxaad._errors import InputError, located, suggest
from jaxaad._files import PathLike
from jaxaad._settings import parse
from jaxaad.data.corpus import Corpus, loadable, origin_of
from jaxaad.data.left_out import LeftOut
from jaxaad.data.trial import Trial
from jaxaad.io import bids, built_datasets, cnd
from jaxaad.io.formats import paths
from jaxaad.io.manifest import Row, manifest_rows
from jaxaad.io.memory_budget import RunLoader, load_trials
from jaxaad.io.options import ReadOptions, narrowed, read_options, require_named_channels
from jaxaad.simulator import simulate

SIMULATED = "simulated"

_MANIFESTS = ("trials.csv", "trials.tsv", "trials.xlsx")


def load(
    data: PathLike,
    *,
    cnd_attended: str = "",
    cnd_unattended: str | Sequence[str] = (),
    allow_pickle: bool = False,
    channels: str | Sequence[str] = (),
    exclude_channels: str | Sequence[str] = (),
    trigger_mask: int = 0,
    where: str | Sequence[str] | Mapping[str, Any] = (),
) -> Corpus:
    """Read a study, and check every trial of it.

    Whatever is dropped, repaired or assumed on the way is listed in the `notes` of each trial.

    Args:
        data: A manifest; a folder with `trials.csv`, or in the CND or BIDS layout; the name of a data set that
            `jaxaad prepare` has built; or `"simulated"`.
        cnd_attended: In a CND folder, the name of the attended feature.
        cnd_unattended: Likewise, of the competing ones.
        allow_pickle: Read pickled files too. They can run code, so this is only for files that you trust.
        channels: The only channels that are EEG, by name, where `*` stands for any text. By default their types and
            names decide. This is the setting `channels.include`.
        exclude_channels: Channels to drop, likewise. This is the setting `channels.exclude`.
        trigger_mask: The bits of the trigger port that hold codes, such as 255, or 0 for no mask. This is the
            setting `triggers.mask`.
        where: Terms such as `"side=left"`. Only trials that have one of the given values in each named column are read.

    Returns:
        The trials in the order of the manifest, with EEG of shape `(time, channels)` at the rate of its file.

    Raises:
        InputError: A file is missing, cannot be read, or does not agree with the rest.

    Example:
        >>> from pathlib import Path
        >>> import numpy as np
        >>> import jaxaad
        >>> rng = np.random.default_rng(0)
        >>> np.savez("s1.npz", eeg=rng.normal(size=(640, 3)), channels=["Cz", "Pz", "StimTrak"], rate=64)
        >>> np.save("story.npy", rng.random(640))
        >>> _ = Path("trials.csv").write_text("subject,trial,eeg,attended\\nS1,1,s1.npz,story.npy")
        >>> corpus = jaxaad.load("trials.csv")
        >>> corpus.channels, corpus[0].duration_s
        (('Cz', 'Pz'), 10.0)
    """
    options = read_options(channels, exclude_channels, trigger_mask, where, allow_pickle)
    if data == SIMULATED:
        corpus = simulate()
        return loadable(narrowed(corpus.trials, options), **origin_of(corpus) | options.as_settings())
    streams = parse(cnd.Cnd, {"attended": cnd_attended, "unattended": cnd_unattended}, "cnd")
    if isinstance(data, str) and names_a_data_set(data):
        folder = built_datasets.built_folder(data)
        if folder is None:
            built_datasets.import_tfds()
            place = built_datasets.data_folder()
            raise InputError(f"The data set {data} is not built in {place}. Run: jaxaad prepare {data}")
        trials = built_datasets.built_trials(folder)
        return loadable(narrowed(trials, options), data=data, **options.as_settings())

    path = Path(data).expanduser()
    trials = trials_of(path, streams, options)
    require_named_channels(trials, options.channels)
    named = {"cnd": streams.model_dump(mode="json")} if streams != cnd.Cnd() else {}
    with located(str(path)):
        return loadable(trials, data=str(path.resolve()), **named, **options.as_settings())


def names_a_data_set(data: str, folder: Path = Path()) -> bool:
    """A study that lies under that name comes first."""
    path = folder / data
    is_study = path.is_file() or (
        path.is_dir() and bool(_manifest_in(path) or cnd.subject_files(path) or bids.is_bids(path))
    )
    return not is_study and (data in built_datasets.PUBLIC or built_datasets.built_folder(data) is not None)


def trials_of(path: Path, streams: cnd.Cnd, options: ReadOptions) -> list[Trial]:
    if is_cnd(path):
        return load_trials(cnd.cnd_loaders(path, streams, options))
    if streams != cnd.Cnd() and path.exists():
        raise InputError(f"The features {streams} were named, but {path} is not a CND folder. Leave them out.")
    rows, unfit = rows_of(path, options)
    loaders = [RunLoader(row.cells["subject"], row.run, row.load) if row.run else row.load for row in rows]
    return load_trials(loaders, unfit=unfit)


def is_cnd(path: Path) -> bool:
    return path.is_dir() and _manifest_in(path) is None and bool(cnd.subject_files(path))


def rows_of(path: Path, options: ReadOptions) -> tuple[list[Row], list[LeftOut]]:
    """Those of a manifest, or of a BIDS folder with the runs that give none."""
    if not path.exists():
        raise InputError(
            f"There is no file or folder {path}. Give a manifest, a study's folder, or a name. "
            f"{suggest(str(path), [SIMULATED, *built_datasets.PUBLIC])}"
        )
    manifest = _manifest_in(path) if path.is_dir() else path
    if paths.names_a_signal(str(manifest or path), tables=False) or paths.suffix_of(path) in paths.FOLDERS:
        raise InputError(f"{path} is a signal, not a manifest. List it in a trials.csv, and give that.")
    if manifest is None and bids.is_bids(path):
        return bids.bids_rows(path, options)
    if manifest is None:
        raise InputError(f"{path} holds no trials.csv, and is not a CND or a BIDS folder. Add that manifest.")
    return manifest_rows(manifest, options), []


def _manifest_in(folder: Path) -> Path | None:
    found = [path for name in _MANIFESTS if (path := paths.existing(folder / name)).is_file()]
    if len(found) > 1:
        raise InputError(f"{folder} holds both {found[0].name} and {found[1].name}. Give the path of the one you mean.")
    return found[0] if found else None
