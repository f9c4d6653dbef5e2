"""From `path#name` to a file on disk, and what its ending says of it."""

import gzip
import hashlib
import tempfile
import unicodedata
from contextlib import suppress
from functools import cache
from pathlib import Path

from jaxaad._cache import UNPACKED, cache_folder, process_prefix, unwritable
from jaxaad._errors import InputError
from jaxaad._files import AUDIO_SUFFIXES, atomic
from jaxaad.data import limits

NUMPY = (".npy", ".npz", ".pkl", ".pickle")
TEXT = (".csv", ".tsv", ".txt")
AUDIO = (*AUDIO_SUFFIXES, ".mp3", ".opus", ".oga", ".aifc", ".au", ".caf", ".w64", ".rf64")
# Sound that libsndfile cannot decode.
OTHER_AUDIO = (".m4a", ".aac", ".wma", ".mp4", ".webm", ".mov", ".avi", ".mkv", ".mpg", ".wmv")
FOLDERS = (".mff", ".ds", ".mefd")
# In the order of preference, where one recording has several files.
RECORDINGS = (
    *(".vhdr", ".ahdr", ".set", ".bdf", ".edf", ".fif", ".gdf", ".cnt", ".xdf", *FOLDERS, ".raw", ".cdt", ".nedf"),
    *(".lay", ".nxe", ".data", ".sqd", ".con", ".ns2", ".ns3", ".ns4", ".ns5", ".ns6", ".snirf", ".hdr", ".asc"),
    *(".bin", ".dap", ".rs3", ".cef", ".dpa", ".eeg", ".dat"),
)
_HEADERS_OF_PARTS = {".eeg": ".vhdr", ".dat": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
SUFFIXES = (*NUMPY, ".mat", *RECORDINGS, *TEXT, *AUDIO)
_USUAL = (*NUMPY, ".mat", ".bdf", ".edf", ".vhdr", ".set", ".fif", ".xdf", *AUDIO)


def suffix_of(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def names_a_signal(reference: str, *, tables: bool = True) -> bool:
    """Without `tables`, only by endings that other files, such as logs and transcripts, do not have."""
    return suffix_of(Path(_split(reference)[0])) in (SUFFIXES if tables else _USUAL)


def locate(reference: str, folder: Path) -> tuple[Path, str]:
    file, name = _split(reference)
    path = existing(folder / Path(file).expanduser())
    suffix = suffix_of(path)
    if path.is_symlink() and not path.exists():
        raise InputError(f"{path} is a link to a file that is not there. Fetch it, as with datalad get.")
    if path.is_dir() and suffix not in FOLDERS:
        raise InputError(f"{path} is a folder, and not a {' or '.join(FOLDERS)} recording. Name a file in it.")
    if not path.exists():
        raise InputError(f"there is no file {path}. Check the path.")
    if suffix in _HEADERS_OF_PARTS and (header := existing(path.with_suffix(_HEADERS_OF_PARTS[suffix]))).is_file():
        return header, name
    if suffix in OTHER_AUDIO:
        raise InputError(f"{path} is of a kind that jaxaad does not support. Convert its sound to WAV or FLAC.")
    if suffix not in SUFFIXES:
        raise InputError(f"{path} is of no kind that jaxaad reads. Give one of {', '.join(SUFFIXES)}.")
    return path, name


def _split(reference: str) -> tuple[str, str]:
    whole = reference.replace("\\", "/").strip()
    file, _, name = (part.strip() for part in whole.rpartition("#"))
    # A '#' may also be part of a file's or a folder's name.
    return (file, name) if suffix_of(Path(file)) in SUFFIXES else (whole, "")


def existing(path: Path) -> Path:
    """The file that Windows or macOS would open: letter case and the encoding of accents make no difference."""

    def folded(name: str) -> str:
        return unicodedata.normalize("NFC", name).casefold()

    try:
        if path.exists() or path.parent == path:
            return path
        parent = existing(path.parent)
        alike = [entry for entry in parent.iterdir() if folded(entry.name) == folded(path.name)]
    except OSError as error:
        if isinstance(error, FileNotFoundError | NotADirectoryError):
            return path
        raise InputError(f"cannot look for {str(path)[:200]}: {error.strerror}. Check the path.") from None
    return alike[0] if len(alike) == 1 else parent / path.name


def followed(path: Path) -> Path:
    """Where a link leads, since a file's companions lie there. Not so in git-annex, which stores each file apart."""
    target = path.resolve()
    return path.parent.resolve() / path.name if "annex" in target.parts or not target.suffix else target


@cache
def _scratch(parent: Path) -> tempfile.TemporaryDirectory:
    """This process's own, since runs and hosts share the cache. It goes when the process ends."""
    try:
        (parent / UNPACKED).mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryDirectory(prefix=process_prefix(), dir=parent / UNPACKED, ignore_cleanup_errors=True)
    except OSError as error:
        raise unwritable(error) from None


def unpacked(path: Path) -> Path:
    """The file itself or, for a `.gz`, a copy in the cache. Only the newest copy of each kind is kept."""
    if path.suffix.lower() != ".gz":
        return path
    stamp = hashlib.sha256(f"{path.resolve()} {path.stat().st_mtime_ns}".encode()).hexdigest()[:16]
    copy = Path(_scratch(cache_folder()).name) / f"{stamp}_eeg{suffix_of(path)}"
    if not copy.is_file():
        if suffix_of(path) not in AUDIO:
            for older in copy.parent.glob(f"*{copy.suffix}"):
                with suppress(OSError):  # Windows keeps a file that is still open.
                    older.unlink()
        with gzip.open(path) as packed, atomic(copy) as draft, draft.open("wb") as plain:
            while block := packed.read(2**22):
                plain.write(block)
                limits.require_at_most(plain.tell(), limits.ARRAY_BYTES, f"the unpacked size of {path}", "Split it.")
    return copy
