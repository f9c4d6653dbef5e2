"""Running a test's processes in a network of their own, which has loopback and nothing else, and own mounts."""

import fcntl
import importlib
import os
import signal
import socket
import struct
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

_SET_FLAGS, _UP_LOOPBACK_RUNNING = 0x8914, 0x49


def run_isolated(function, folder, timeout=280):
    """Call a test module's `function()` in `folder`, in a process of its own."""
    unshare = ["unshare", "--net", "--mount", *["--map-root-user"] * (os.geteuid() != 0)]
    if sys.platform != "linux" or subprocess.run([*unshare, "true"], capture_output=True).returncode:
        pytest.skip("`unshare -n` is not allowed here, and this test must not reach a real network")
    root, source = Path(__file__).parents[1], Path(function.__code__.co_filename)
    module = ".".join(source.relative_to(root).with_suffix("").parts)
    command = [*unshare, sys.executable, "-m", "tests.isolation", module, function.__name__]
    environment = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    with subprocess.Popen(
        command, cwd=folder, env=environment | {"PYTHONPATH": str(root)}, start_new_session=True
    ) as process:
        try:
            assert process.wait(timeout) == 0
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


if __name__ == "__main__":
    assert [name for _, name in socket.if_nameindex() if name.startswith(("eth", "en", "wl"))] == []
    with socket.socket() as handle:
        fcntl.ioctl(handle, _SET_FLAGS, struct.pack("16sH22x", b"lo", _UP_LOOPBACK_RUNNING))
    getattr(importlib.import_module(sys.argv[1]), sys.argv[2])()
