"""From what a user calls DATA to a corpus."""

from pathlib import Path

from jaxaad._errors import InputError
from jaxaad._files import PathLike
from jaxaad.data.corpus import Corpus
from jaxaad.data.manifest import read_manifest
from jaxaad.data.simulator import simulate

SIMULATED = "simulated"


def load(data: PathLike) -> Corpus:
    """Read a manifest, a folder that holds `trials.csv`, or `"simulated"` for the default simulation."""
    if data == SIMULATED:
        return simulate()
    path = Path(data).expanduser()
    if path.is_dir():
        if not (path / "trials.csv").is_file():
            raise InputError(f"{path} holds no trials.csv. Add that manifest, or give the manifest's own path.")
        return read_manifest(path / "trials.csv")
    if not path.is_file():
        raise InputError(
            f"There is no file or folder {path}. Give a manifest, a folder with trials.csv, or {SIMULATED!r}."
        )
    if path.suffix.lower() in (".npy", ".npz"):
        raise InputError(f"{path} is an array, not a manifest. List it in a trials.csv, and give that.")
    return read_manifest(path)
