import gzip
import hashlib
import time
from email.utils import formatdate

import filelock
import numpy as np
import pytest

import jaxaad
from jaxaad import InputError
from jaxaad_datasets import downloads, transfer

BODY, OTHER = (np.random.default_rng(seed).bytes(200_000) for seed in (0, 1))


@pytest.fixture
def fetch(server, tmp_path):
    """Returns the byte at which each request asked to start."""

    def fetch(*faults, body=BODY):
        server.files["/a"], server.faults["/a"], server.headers = body, list(faults), []
        remote = transfer.Remote("a.mat", f"{server.url}/a", len(body), "md5", hashlib.md5(body).hexdigest())
        downloads.fetch([remote], tmp_path, bool)
        assert (tmp_path / "a.mat").read_bytes() == body
        assert not list(tmp_path.glob("*.part"))
        return [int(headers.get("Range", "bytes=0-")[6:-1]) for headers in server.headers]

    return fetch


@pytest.mark.parametrize(
    ("faults", "starts"),
    [
        ([{"cut": 1000}, {"cut": 70_000}], [0, 1000, 71_000]),
        ([{"cut": 10}] * 20, list(range(0, 201, 10))),
        ([{"hang_up": True}, {"cut": 0}, {"status": 502}], [0, 0, 0, 0]),
        ([{"cut": 1000, "headers": {"Content-Length": None}}], [0, 1000]),
        ([{"cut": 1000}, {"ranges": False}], [0, 1000]),
        ([{"cut": 1000}, {"start": 512}], [0, 1000]),
        ([{"cut": 1000}, {"start": 2000}], [0, 1000, 0]),
        ([{"cut": 1000}, {"headers": {"Content-Range": None}}], [0, 1000, 0]),
        ([{"cut": 1000}, {"status": 416}], [0, 1000, 0]),
        ([{"cut": 1000}, {"status": 302, "headers": {"Location": "/a"}}], [0, 1000, 1000]),
        ([{"cut": 1000, "body": OTHER}], [0, 1000, 0]),
        ([{"body": gzip.compress(BODY), "headers": {"Content-Encoding": "gzip"}}], [0]),
    ],
    ids=[
        *("drops", "many drops", "nothing comes", "no length", "ignores the range", "starts early", "starts late"),
        *("no content range", "416", "redirected", "changed halfway", "compressed"),
    ],
)
def test_the_file_arrives_whole(fetch, server, faults, starts):
    assert fetch(*faults) == starts
    assert {headers["User-Agent"] for headers in server.headers} == {f"jaxaad/{jaxaad.__version__}"}


def test_pauses_double_unless_the_server_asks_for_longer(fetch, server):
    asked = [(429, "30"), (503, formatdate(time.time() + 600, usegmt=True)), (503, "soon"), (429, None), (403, "0")]
    fetch(*({"status": status, "headers": {"Retry-After": wait}} for status, wait in asked))
    assert server.pauses == [30, pytest.approx(590, abs=10), 4, 8, 16]


@pytest.mark.parametrize(
    ("faults", "message", "requests"),
    [
        ([{"status": 404}], "answers 404", 1),
        ([{"status": 416}], "answers 416", 1),
        ([{"status": 503}] * 9, "answers 503 .* last of 7 attempts", 7),
        ([{"status": 429, "headers": {"Retry-After": 3600}}], "asks to wait 60 minutes", 1),
        ([{"cut": 1000, "ranges": False}] * 9, "cut short at 1,000 of 200,000", 7),
        ([{"body": OTHER}], "has the checksum", 1),
        ([{"body": OTHER, "cut": 150_000}] * 9, "has the checksum", 4),
        ([{"cut": 1000}, {"body": OTHER[:5000]}], "has 5,000 bytes, and should have 200,000", 2),
        ([{"body": BODY + b"!", "headers": {"Content-Length": None}}], "more than the 200,000 bytes", 1),
    ],
)
def test_a_lasting_fault_is_named_and_leaves_no_file(fetch, server, tmp_path, faults, message, requests):
    with pytest.raises(InputError, match=f"{message}.*--from"):
        fetch(*faults)
    assert (len(server.headers), (tmp_path / "a.mat").exists()) == (requests, False)
    fetch()


@pytest.mark.parametrize(("body", "start"), [(BODY, 1000), (OTHER, 0)], ids=["same", "changed"])
def test_a_later_command_resumes_unless_the_file_has_changed(fetch, body, start):
    with pytest.raises(InputError):
        fetch({"cut": 1000}, {"status": 404})
    assert fetch(body=body) == [start]


def test_a_listing_is_asked_for_again_too(server):
    path = "/api/records/1"
    server.files[path] = b'{"files": [{"key": "a", "size": 1, "checksum": "md5:0"}]}'
    busy = {"status": 429, "headers": {"Retry-After": 7}}
    server.faults[path] = [busy, {"cut": 9}, {"hang_up": True}, {"body": b"<html>Maintenance"}]
    assert [remote.name for remote in downloads.zenodo_files(1)] == ["a"]
    assert server.pauses == [7, 2, 4, 8]
    assert all(headers["User-Agent"].startswith("jaxaad/") for headers in server.headers)


def test_two_processes_do_not_share_a_folder(fetch, tmp_path):
    with filelock.FileLock(tmp_path / ".lock"), pytest.raises(InputError, match="Another process is downloading"):
        fetch()
