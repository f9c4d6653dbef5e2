"""A server of the tests' own on loopback, which stands in for every repository."""

import http.server
import re
import threading
from collections import defaultdict

import pytest

from jaxaad_datasets import downloads, transfer


class Handler(http.server.BaseHTTPRequestHandler):
    """Each request for a path takes the next of its `faults`, whose keys change the answer."""

    def do_GET(self):
        self.server.asked.append(self.path)
        self.server.headers.append(self.headers)
        fault = (self.server.faults[self.path] or [{}]).pop(0)
        body = fault.get("body", self.server.files.get(self.path))
        if fault.get("hang_up"):
            return
        status, headers = 200, {}
        if body is None or "status" in fault:
            status, body = fault.get("status", 404), b""
        elif (asked := re.fullmatch(r"bytes=(\d+)-", self.headers.get("Range", ""))) and fault.get("ranges", True):
            start = fault.get("start", int(asked[1]))
            headers["Content-Range"] = f"bytes {start}-{len(body) - 1}/{len(body)}"
            status, body = 206, body[start:]
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(body)} | fault.get("headers", {})).items():
            if value is not None:
                self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body[: fault.get("cut")])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.faults, server.asked, server.headers, server.pauses = {}, defaultdict(list), [], [], []
        server.url = f"http://127.0.0.1:{server.server_port}"
        for name in ("ZENODO", "GITHUB", "DATAVERSE"):
            monkeypatch.setattr(downloads, name, server.url)
        monkeypatch.setattr(transfer, "sleep", server.pauses.append)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "tfds"))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()
