"""Against a server of the test's own on loopback, which stands in for every repository."""

import hashlib
import http.server
import io
import json
import subprocess
import threading
import zipfile

import numpy as np
import pytest

import jaxaad
from jaxaad import InputError
from jaxaad_datasets import downloads, prepare
from tests.datasets import miniatures
from tests.synthetic import study


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        body = self.server.files.get(self.path)
        self.send_response(404 if body is None else 200)
        self.send_header("Content-Length", str(len(body or b"")))
        self.end_headers()
        self.wfile.write((body or b"")[: self.server.cut.get(self.path)])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.cut, server.asked = {}, {}, []
        server.url = f"http://127.0.0.1:{server.server_port}"
        for name in ("ZENODO", "GITHUB", "DATAVERSE"):
            monkeypatch.setattr(downloads, name, server.url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "tfds"))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def put_on_zenodo(server, record, files):
    listed = [
        {"key": name, "size": len(body), "checksum": f"md5:{hashlib.md5(body).hexdigest()}"}
        for name, body in files.items()
    ]
    server.files[f"/api/records/{record}"] = json.dumps({"files": listed}).encode()
    server.files |= {f"/records/{record}/files/{name}?download=1": body for name, body in files.items()}


@pytest.fixture
def dtu(server, tmp_path):
    (tmp_path / "files").mkdir()
    miniatures.dtu(tmp_path / "files")
    put_on_zenodo(server, 1199011, {"DATA_preproc.zip": zipped(contents(tmp_path / "files")), "EEG.zip": b"unwanted"})
    return "/records/1199011/files/DATA_preproc.zip?download=1"


def test_only_what_is_needed_is_downloaded_and_only_once(server, dtu):
    prepare("dtu")
    assert len(jaxaad.load("dtu")) == 6
    assert [path for path in server.asked if "/files/" in path] == [dtu]


@pytest.mark.parametrize(
    ("fault", "message"), [("gone", "answers 404"), ("cut", "cut short"), ("changed", "has the checksum")]
)
def test_a_failed_download_leaves_nothing_and_can_be_repeated(server, dtu, tmp_path, fault, message):
    body = server.files[dtu]
    server.files[dtu] = {"gone": None, "cut": body, "changed": body[::-1]}[fault]
    server.cut = {dtu: 1000} if fault == "cut" else {}
    with pytest.raises(InputError, match=f"{message}.*--from"):
        prepare("dtu")
    assert set(contents(tmp_path / "tfds")) <= {"dtu/.config/metadata.json"}
    server.files[dtu], server.cut = body, {}
    assert "6 trials" in prepare("dtu")


@pytest.mark.parametrize("name", ["kul", "av_gc"])
def test_the_other_zenodo_records(server, tmp_path, name):
    (tmp_path / "files").mkdir()
    getattr(miniatures, name)(tmp_path / "files")
    files = {path: body for path, body in contents(tmp_path / "files").items() if "/" not in path}
    audio = zipped({path: body for path, body in contents(tmp_path / "files").items() if "/" in path})
    put_on_zenodo(server, {"kul": 4004271, "av_gc": 11058711}[name], files | {"stimuli.zip": audio})
    assert {"kul": "12 trials", "av_gc": "8 trials"}[name] in prepare(name)


def test_githubs_files_are_checked_by_their_git_names(server, tmp_path):
    np.savez(tmp_path / "a.npz", eeg=study(channels=64)[0].eeg, envelope=study()[0].talkers[:, :1])
    body = server.files["/raw"] = (tmp_path / "a.npz").read_bytes()
    by_git = subprocess.run(
        ["git", "hash-object", tmp_path / "a.npz"], capture_output=True, text=True, check=True
    ).stdout
    listed = {
        "name": "DTU_S1_000.npz",
        "type": "file",
        "size": len(body),
        "sha": by_git.strip(),
        "download_url": f"{server.url}/raw",
    }
    server.files["/repos/exporl/vlaai/contents/evaluation_datasets/DTU"] = json.dumps([listed]).encode()
    assert "1 trials and 1 windows" in prepare("dtu_single")


def test_dataverses_restricted_files_are_passed_over(server, tmp_path):
    (tmp_path / "files").mkdir()
    miniatures.sparrkulee(tmp_path / "files")
    listed = []
    for number, (name, body) in enumerate(contents(tmp_path / "files").items()):
        place, _, file = name.rpartition("/")
        described = {"id": number, "filename": file, "filesize": len(body), "md5": hashlib.md5(body).hexdigest()}
        listed.append(
            {"directoryLabel": f"derivatives/{place}", "restricted": "sub-072" in name, "dataFile": described}
        )
        server.files[f"/api/access/datafile/{number}"] = None if "sub-072" in name else body
    listing = {"data": {"latestVersion": {"files": listed}}}
    server.files["/api/datasets/:persistentId/?persistentId=doi:10.48804/K3VSND"] = json.dumps(listing).encode()
    prepare("sparrkulee")
    assert jaxaad.load("sparrkulee").subjects == ("sub-002",)


@pytest.mark.parametrize("name", ["../outside.txt", "a/../../outside.txt", "..\\outside.txt", "{folder}/outside.txt"])
def test_an_archive_cannot_write_outside_its_folder(tmp_path, name):
    (tmp_path / "a.zip").write_bytes(zipped({"fine.txt": "", name.format(folder=tmp_path): "x"}))
    with pytest.raises(InputError, match="outside its own folder"):
        downloads.unzip(tmp_path / "a.zip", tmp_path / "inner" / "a")
    assert list(contents(tmp_path)) == ["a.zip"]
