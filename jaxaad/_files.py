"""Reading text that people saved, and writing so that nothing is lost or left half done."""

import codecs
import itertools
import json
import logging
import os
import re
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxaad._errors import InputError

PathLike = str | os.PathLike[str]

AUDIO_SUFFIXES = (".wav", ".flac", ".ogg", ".aiff", ".aif")
LARGEST_TEXT_BYTES = 64 * 2**20

_log = logging.getLogger(__name__)

_ON_WINDOWS = os.name == "nt"
# After a colon, Windows would write into a hidden part of another file. The words name devices, even before a dot.
_NO_NAME_ON_WINDOWS = re.compile(
    r'[<>:"|?*\x00-\x1f]|[. ]$|^(con|prn|aux|nul|com[1-9]|lpt[1-9]) *(\.|$)', re.IGNORECASE
)
# Windows' codes for "access is denied" and "in use by another process".
_IN_USE = (5, 32)
_PATIENCE_S = (0.05, 0.1, 0.2, 0.5, 1, 2, 4, 8)

# Western text has accents here and there. A run of them is another script, and these pairs are UTF-8.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]")

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKED_ENCODINGS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def read_text(path: Path) -> str:
    """Unicode in any of its encodings, or else the Western Windows code page, with any line ending."""
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(raw) > LARGEST_TEXT_BYTES:
        raise InputError(f"{path} is larger than {LARGEST_TEXT_BYTES:,} bytes, the limit for text. Check the path.")
    try:
        text = raw.decode(unicode_encoding(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        place = f"{path}, line {line}"
        if _NOT_WESTERN.search(raw):
            raise InputError(
                f"{place}: byte 0x{raw[error.start]:02x} is not UTF-8, and the file's encoding cannot be told. "
                "Save it as UTF-8."
            ) from None
        _log.warning(f"{place} is not UTF-8, and is read as Windows-1252. If that is wrong, save it as UTF-8.")
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} holds zero bytes, so it is not text. Save it as UTF-8.")
    # Ctrl-Z ends the files of some old programs.
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def unicode_encoding(raw: bytes) -> str:
    """By the first bytes of a file."""
    for name, marks in _MARKED_ENCODINGS.items():
        if raw.startswith(marks):
            return name
    # Without a mark, UTF-16 shows by the zero in one half of each Latin letter.
    for name, half in (("utf-16-le", raw[1:64:2]), ("utf-16-be", raw[0:64:2])):
        if half.count(0) > len(half) / 2:
            return name
    return "utf-8-sig"


def require_unused(path: Path, *, folder: bool) -> None:
    """Refuse, before any work is done, an output that holds something or could not be written."""
    require_allowed_name(path)
    if path.exists() and not (folder and path.is_dir() and not any(path.iterdir())):
        raise InputError(f"{path} exists, and jaxaad overwrites nothing. Choose another name, or delete it.")
    ancestor = existing_ancestor(path.absolute().parent)
    if not ancestor.is_dir() or not os.access(ancestor, os.W_OK):
        raise InputError(f"Cannot create {path}: {ancestor} is not a writable folder. Choose another place.")


def require_allowed_name(path: Path) -> None:
    for name in path.parts[bool(path.anchor) :] if _ON_WINDOWS else ():
        if name != ".." and _NO_NAME_ON_WINDOWS.search(name):
            raise InputError(
                f'Cannot create {path}: Windows does not allow the name {name!r}. Choose one without < > : " | ? * '
                "or a final dot, and not that of a device, such as AUX, CON or NUL."
            )


def existing_ancestor(path: Path) -> Path:
    return next(place for place in (path, *path.absolute().parents) if place.exists())


def unused_name(path: Path) -> Path:
    numbered = (path.with_name(f"{path.name}-{number}") for number in itertools.count(2))
    return next(name for name in itertools.chain([path], numbered) if not name.exists())


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Give a draft path for a file or folder. It becomes `path` only if the block finishes."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=".writing-", dir=path.parent))
    try:
        yield scratch / path.name
        _move_into_place(scratch / path.name, path)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _move_into_place(draft: Path, path: Path) -> None:
    """Windows renames nothing onto a folder, and nothing that is open, as every new file is to a virus scanner."""
    for pause in (*_PATIENCE_S, None):
        try:
            if _ON_WINDOWS and draft.is_dir() and path.is_dir():
                path.rmdir()
            draft.replace(path)
            return
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _IN_USE or (pause is None and not path.exists()):
                raise
            if pause is None:
                raise InputError(
                    f"Cannot replace {path}, which another program has open. Close it, and give the same command again."
                ) from None
            time.sleep(pause)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path, remedy: str) -> dict[str, Any]:
    try:
        return dict(json.loads(read_text(path)))
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}. {remedy}") from None


def require_format(found: object, newest: int, path: Path) -> None:
    if type(found) is not int or not 1 <= found <= newest:
        raise InputError(
            f"{path} has format_version {found!r}, and this jaxaad reads up to version {newest}. Upgrade jaxaad."
        )


def beside(path: Path, name: str, suffix: str = ".csv") -> Path:
    return path.with_name(f"{path.stem}_{name}{suffix}")


def visible_files(folder: Path, pattern: str) -> list[Path]:
    """Without what is hidden, such as macOS's `._` files and the drafts that a killed process left."""
    return sorted(
        path
        for path in folder.glob(pattern)
        if path.is_file() and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    )
