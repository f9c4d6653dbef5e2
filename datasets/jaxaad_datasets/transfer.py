"""HTTP for large files on busy servers: trying again, resuming, and checking what arrived."""

import hashlib
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import sleep
from typing import Any, NamedTuple

import requests
import urllib3

from jaxaad._errors import InputError
from jaxaad._version import __version__

REMEDY = "Try again, or download the files yourself and give their folder with --from."

# Zenodo has refused the User-Agent of requests. A range would count the bytes of a compressed answer.
_HEADERS = {"User-Agent": f"jaxaad/{__version__}", "Accept-Encoding": "identity"}
_TIMEOUT_S = 60
_PAUSES_S = (1, 2, 4, 8, 16, 32)
_LONGEST_PAUSE_S = 15 * 60
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)
_BLOCK_BYTES = 2**16

_log = logging.getLogger(__name__)


class Remote(NamedTuple):
    name: str
    url: str
    size: int
    algorithm: str
    """`md5`, or `git` for the SHA-1 by which git names a file."""
    checksum: str


class _SetbackError(Exception):
    """A failure that may pass, with the seconds that the server asks us to wait."""

    def __init__(self, cause: str, wait_s: float = 0) -> None:
        super().__init__(cause)
        self.wait_s = wait_s


class _Retries:
    """The pauses grow with each failure in a row."""

    def __init__(self, url: str) -> None:
        self._url = url
        self.failures = 0

    def wait_after(self, setback: _SetbackError) -> None:
        if setback.wait_s > _LONGEST_PAUSE_S:
            raise InputError(f"{self._url} {setback}, and asks to wait {setback.wait_s / 60:.0f} minutes. {REMEDY}")
        if self.failures == len(_PAUSES_S):
            raise InputError(f"{self._url} {setback}, at the last of {self.failures + 1} attempts. {REMEDY}")
        pause_s = max(_PAUSES_S[self.failures], setback.wait_s)
        _log.warning(f"{self._url} {setback}. Trying again in {pause_s:.0f} s.")
        self.failures += 1
        sleep(pause_s)


def get_json(url: str) -> Any:
    retries = _Retries(url)
    while True:
        try:
            with _response(url) as response:
                return response.json()
        except _SetbackError as setback:
            retries.wait_after(setback)


def download(remote: Remote, path: Path, report: Callable[[int], None]) -> None:
    """`path` appears once it is whole and its sum is right. Until then a hidden file lets a later call resume."""
    path.parent.mkdir(parents=True, exist_ok=True)
    # Named by both, so that a new version of the file is never joined to the start of the old one.
    prefix, version = (hashlib.sha256(text.encode()).hexdigest()[:12] for text in (path.name, remote.checksum))
    part = path.with_name(f".{prefix}-{version}.part")
    for outdated in set(path.parent.glob(f".{prefix}-*.part")) - {part}:
        outdated.unlink()
    for is_last_chance in (False, True):
        part.touch()
        is_joined = _complete(remote, part, report)
        if (found := _checksum(remote, part)) == remote.checksum:
            part.replace(path)
            return
        part.unlink()
        if is_last_chance or not is_joined:
            raise InputError(f"{remote.url} has the checksum {found}, not {remote.checksum}. {REMEDY}")
        _log.warning(f"The pieces of {remote.url} do not fit together, so it is downloaded again.")


def _complete(remote: Remote, part: Path, report: Callable[[int], None]) -> bool:
    """Returns whether it took more than one piece."""
    retries, furthest = _Retries(remote.url), part.stat().st_size
    is_joined = furthest > 0
    while part.stat().st_size < remote.size:
        try:
            _receive(remote, part, report)
        except _SetbackError as setback:
            # A connection may drop any number of times, as long as each gets further.
            if part.stat().st_size > furthest:
                retries.failures, furthest, is_joined = 0, part.stat().st_size, True
            retries.wait_after(setback)
    return is_joined


def _receive(remote: Remote, part: Path, report: Callable[[int], None]) -> None:
    have = part.stat().st_size
    with _response(remote.url, have) as response, part.open("r+b") as file:
        start, size = _extent(response)
        if response.status_code == requests.codes.range_not_satisfiable or start is None or start > have:
            file.truncate(0)
            raise _SetbackError(f"cannot be resumed at byte {have:,}")
        if size not in (None, remote.size):
            raise InputError(f"{remote.url} has {size:,} bytes, and should have {remote.size:,}. {REMEDY}")
        file.truncate(file.seek(start))
        # Otherwise urllib3 throws away the last bytes before a drop.
        response.raw.enforce_content_length = False
        for block in response.iter_content(_BLOCK_BYTES):
            if file.tell() + len(block) > remote.size:
                file.truncate(0)
                raise InputError(f"{remote.url} gives more than the {remote.size:,} bytes that it should. {REMEDY}")
            file.write(block)
            report(file.tell())
        if file.tell() < remote.size:
            raise _SetbackError(f"was cut short at {file.tell():,} of {remote.size:,} bytes")


def _extent(response: requests.Response) -> tuple[int | None, int | None]:
    """Where in the file the answer starts, and the file's size, as far as it says. It may ignore the range."""
    if response.status_code == requests.codes.partial_content:
        stated = re.fullmatch(r"bytes[ =](\d+)-\d+/(\d+|\*)", response.headers.get("Content-Range", "").strip())
        return (int(stated[1]), None if stated[2] == "*" else int(stated[2])) if stated else (None, None)
    length = response.headers.get("Content-Length", "")
    return 0, int(length) if length.isdecimal() and "Content-Encoding" not in response.headers else None


def _checksum(remote: Remote, path: Path) -> str:
    is_git = remote.algorithm == "git"
    digest = hashlib.new("sha1" if is_git else remote.algorithm, usedforsecurity=False)
    digest.update(b"blob %d\0" % remote.size * is_git)
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: digest).hexdigest()


@contextmanager
def _response(url: str, start: int = 0) -> Iterator[requests.Response]:
    headers = _HEADERS | ({"Range": f"bytes={start}-"} if start else {})
    try:
        with requests.get(url, headers=headers, stream=True, timeout=_TIMEOUT_S) as response:
            status, answer = response.status_code, f"answers {response.status_code} {response.reason}"
            # GitHub says 403 to those who ask too often.
            if status in _PASSING_STATUSES or (status == 403 and "Retry-After" in response.headers):
                raise _SetbackError(answer, _retry_after_s(response))
            if not response.ok and not (start and status == requests.codes.range_not_satisfiable):
                raise InputError(f"{url} {answer}. {REMEDY}")
            yield response
    except requests.RequestException as error:
        raise _SetbackError(f"could not be reached or was cut short ({type(error).__name__})") from None


def _retry_after_s(response: requests.Response) -> float:
    """The header holds seconds or a date."""
    with suppress(urllib3.exceptions.InvalidHeader):
        return urllib3.Retry().parse_retry_after(response.headers.get("Retry-After", "0"))
    return 0
