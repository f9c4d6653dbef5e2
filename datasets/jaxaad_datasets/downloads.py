"""Which files a repository has of a data set, and fetching and unpacking them."""

import shutil
import stat
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

import filelock

from jaxaad._errors import InputError
from jaxaad._files import atomic
from jaxaad._progress import progress_bar
from jaxaad.data import limits
from jaxaad_datasets.transfer import REMEDY, Remote, download, get_json

ZENODO = "https://zenodo.org"
GITHUB = "https://api.github.com"
DATAVERSE = "https://rdr.kuleuven.be"


def zenodo_files(record: int) -> list[Remote]:
    with _listing(f"{ZENODO}/api/records/{record}") as content:
        folder = f"{ZENODO}/records/{record}/files"
        return [
            Remote(file["key"], f"{folder}/{file['key']}?download=1", file["size"], *file["checksum"].split(":"))
            for file in content["files"]
        ]


def github_files(repository: str, folder: str) -> list[Remote]:
    with _listing(f"{GITHUB}/repos/{repository}/contents/{folder}") as content:
        return [
            Remote(file["name"], file["download_url"], file["size"], "git", file["sha"])
            for file in content
            if file["type"] == "file"
        ]


def dataverse_files(doi: str) -> list[Remote]:
    """Those that are open to everyone."""
    with _listing(f"{DATAVERSE}/api/datasets/:persistentId/?persistentId=doi:{doi}") as content:
        entries = [
            (entry.get("directoryLabel", "."), entry["dataFile"])
            for entry in content["data"]["latestVersion"]["files"]
            if not entry.get("restricted")
        ]
        access = f"{DATAVERSE}/api/access/datafile"
        return [
            Remote(f"{folder}/{file['filename']}", f"{access}/{file['id']}", file["filesize"], "md5", file["md5"])
            for folder, file in entries
        ]


def fetch(files: list[Remote], folder: Path, wanted: Callable[[str], object]) -> None:
    """Download the files whose names are `wanted`, and unpack those that are archives. What is there already stays."""
    files = [remote for remote in files if wanted(remote.name)]
    if not files:
        raise InputError(f"The repository lists none of the expected files. {REMEDY}")
    total, done = max(sum(remote.size for remote in files), 1), 0

    def report_size(size: int) -> None:
        report((done + size) / total)

    with _alone_in(folder), progress_bar(f"Downloading {total / 1e9:.1f} GB", only_if_slow=True) as report:
        for remote in files:
            path = _inside(folder, remote.name, "The repository")
            if not path.is_file():
                download(remote, path, report_size)
            done += remote.size
            if path.suffix == ".zip" and not path.with_suffix("").is_dir():
                unzip(path, path.with_suffix(""))


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Two processes would append to the same unfinished file."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(folder / ".lock", timeout=0):
            yield
    except filelock.Timeout:
        raise InputError(f"Another process is downloading into {folder}. Wait until it has finished.") from None
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Free some space, or set TFDS_DATA_DIR to another folder."
        ) from None


def unzip(archive: Path, folder: Path) -> None:
    try:
        with zipfile.ZipFile(archive) as content, atomic(folder) as draft:
            members = [member for member in content.infolist() if not member.is_dir()]
            size, free = sum(member.file_size for member in members), shutil.disk_usage(draft.parent).free
            limits.require_at_most(size, free, f"The unpacked size of {archive} in bytes", "Free some disk space.")
            draft.mkdir()
            for member in members:
                if stat.S_ISLNK(member.external_attr >> 16):
                    raise InputError(f"{archive} holds a link, {member.filename}. Do not use this archive.")
                target = _inside(draft, member.filename, str(archive))
                target.parent.mkdir(parents=True, exist_ok=True)
                with content.open(member) as packed, target.open("wb") as plain:
                    shutil.copyfileobj(packed, plain)
    except zipfile.BadZipFile as error:
        raise InputError(f"{archive} is damaged ({error}). Delete it, and download it again.") from None


def _inside(folder: Path, name: str, source: str) -> Path:
    relative = PurePosixPath(name.replace("\\", "/"))
    if relative.is_absolute() or PureWindowsPath(name).drive or ".." in relative.parts:
        raise InputError(f"{source} names a file outside its own folder, {name!r}. Do not use it.")
    return folder / relative


@contextmanager
def _listing(url: str) -> Iterator[Any]:
    content = get_json(url)
    try:
        yield content
    except (KeyError, TypeError) as error:
        raise InputError(f"{url} is not the list of files that was expected ({error!r}). {REMEDY}") from None
