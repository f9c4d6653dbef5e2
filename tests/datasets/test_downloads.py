import hashlib
import io
import json
import subprocess
import zipfile

import numpy as np
import pytest

import jaxaad
from jaxaad import InputError
from jaxaad._files import visible_files
from jaxaad_datasets import downloads, prepare
from tests.datasets import miniatures
from tests.synthetic import study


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


def test_a_failed_download_builds_nothing_and_can_be_repeated(server, dtu, tmp_path):
    server.faults[dtu] = [{"cut": 1000}, {"status": 404}]
    with pytest.raises(InputError, match=r"answers 404.*--from"):
        prepare("dtu")
    assert visible_files(tmp_path / "tfds", "**/*") == []
    assert "6 trials" in prepare("dtu")
    assert server.headers[-1]["Range"] == "bytes=1000-"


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
