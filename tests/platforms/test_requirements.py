"""What a notebook's first cell does where the installed versions will not do. pip is real; the packages are not."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import packaging
import pytest

import jaxaad

pytestmark = pytest.mark.install

PLUGINS = {"cuda12": "jax-cuda12-plugin", "tpu": "libtpu"}
CELL = """
import importlib.metadata, jax, table
from jaxaad._colab import add_requirements
for attempt in range(2):
    try:
        add_requirements()
    except ValueError as error:
        print(error)
print(*(f"{each.name}=={each.version}" for each in importlib.metadata.distributions()))
"""


def write_wheel(folder, name, version, *requirements):
    module = name.replace("-", "_")
    facts = [f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}"]
    facts += [f"Provides-Extra: {extra}" for extra in PLUGINS] + [f"Requires-Dist: {each}" for each in requirements]
    with zipfile.ZipFile(folder / f"{module}-{version}-py3-none-any.whl", "w") as wheel:
        wheel.writestr(f"{module}/__init__.py", "")
        wheel.writestr(f"{module}-{version}.dist-info/METADATA", "\n".join(facts) + "\n")
        wheel.writestr(f"{module}-{version}.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        wheel.writestr(f"{module}-{version}.dist-info/RECORD", "")


@pytest.mark.parametrize(
    ("plugin", "needed", "expected", "restart_for"),
    [
        ("libtpu", "reader", "reader==1 jax==1 libtpu==1 table==1", None),
        ("libtpu", "reader>=2", "reader==2 jax==1 libtpu==1 table==2", "table"),
        ("libtpu", "jax>=2", "jax==2 libtpu==2 table==1", "jax"),
        ("jax-cuda12-plugin", "jax>=2", "jax==2 jax-cuda12-plugin==2 table==1", "jax"),
    ],
)
def test_jax_keeps_its_plugin_and_a_replaced_import_asks_for_a_restart(plugin, needed, expected, restart_for, tmp_path):
    wheels, visible, python = tmp_path / "wheels", tmp_path / "visible", tmp_path / "env/bin/python"
    for folder in (wheels, visible):
        folder.mkdir()
    for package in (jaxaad, packaging):
        (visible / package.__name__).symlink_to(Path(package.__file__).parent)
    for version in (1, 2):
        write_wheel(
            wheels, "jax", version, *(f"{name}=={version}; extra=='{extra}'" for extra, name in PLUGINS.items())
        )
        for name in ("table", *PLUGINS.values()):
            write_wheel(wheels, name, version)
    for version, requirement in enumerate(["table", "table>=2", "jax>=2"], 1):
        write_wheel(wheels, "reader", version, requirement)
    write_wheel(wheels, "jaxaad", 1, needed)
    environment = os.environ | {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": str(wheels), "PYTHONPATH": str(visible)}

    def run(*command):
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    run(sys.executable, "-m", "venv", "env")
    run(python, "-m", "pip", "install", "--no-deps", "jaxaad", "jax==1", f"{plugin}==1", "table==1")
    printed = run(python, "-c", CELL)
    assert set(expected.split()) < set(printed.split())
    assert printed.count("Restart the session") == printed.count(f"versions of {restart_for},") == 2 * bool(restart_for)
