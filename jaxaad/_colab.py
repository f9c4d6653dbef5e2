"""The second half of a notebook's first cell, which has just installed jaxaad without its requirements.

Left to itself, pip would replace packages that the kernel has imported, and would part JAX from the plugin of its
accelerator. So what is installed stays wherever it can. Notebooks that people have saved call `add_requirements`.
"""

import importlib
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import InvalidVersion, Version

from jaxaad._errors import InputError

# A plugin works only with the JAX that it was built for. JAX's extra of this name brings the right one.
_EXTRA_OF_PLUGIN = {"jax-cuda12-plugin": "cuda12", "jax-cuda13-plugin": "cuda13", "libtpu": "tpu"}
# Each asks for a newer version of a package that Colab's kernel has imported, and is tested with the one that it has.
_WORKS_WITH_OLDER = {"mat-io~=1.0.2": "numpy>=2.1,<2.2.2", "mne~=1.13.2": "decorator>=4.4.2,<5.1"}
# Later releases accept protobuf 5, but cannot be imported with it.
_OLDER_TENSORFLOW_METADATA = "tensorflow-metadata~=1.17.2"

_replaced_after_import: set[str] = set()


def add_requirements(*extras: str) -> None:
    """Install what jaxaad and these extras of it still need. Where nothing is missing, pip is not run."""
    before = _versions()
    wanted = _requirements("jaxaad", extras)
    try:
        for texts in _WORKS_WITH_OLDER.items():
            package, older = map(Requirement, texts)
            if _is_met(older, before):
                if not all(_is_met(each, before) for each in wanted if each.name == package.name):
                    _pip("--no-deps", str(package))
                wanted += [each for each in _requirements(package.name) if each.name != older.name]
        _install(wanted)
        if "datasets" in extras and _protobuf_is_too_old():
            _install([Requirement(_OLDER_TENSORFLOW_METADATA)])
    finally:
        after = _versions()
        replaced = [name for name, version in before.items() if after.get(name, version) != version]
        _replaced_after_import.update(filter(_is_imported, replaced))
    if _replaced_after_import:
        raise InputError(
            f"jaxaad needed other versions of {', '.join(sorted(_replaced_after_import))}, and the old ones are still "
            "in memory. Restart the session (in Colab: Runtime, Restart session), and run the notebook again."
        )


def _install(wanted: list[Requirement]) -> None:
    installed = _versions()
    unmet = {canonicalize_name(each.name): each for each in wanted if not _is_met(each, installed)}
    if not unmet:
        return
    names = [f"{each.name}{each.specifier}" for each in unmet.values()]
    print(f"Installing {', '.join(unmet)}.")
    if "jax" in unmet:
        names += [f"jax[{extra}]" for plugin, extra in _EXTRA_OF_PLUGIN.items() if plugin in installed]
    others = {name: version for name, version in installed.items() if name not in unmet}
    try:
        _pip(*names, keep=others)
    except InputError as error:
        if "ResolutionImpossible" not in str(error):
            raise
        of_jax = {name: version for name, version in others.items() if name in ("jax", "jaxlib", *_EXTRA_OF_PLUGIN)}
        _pip(*names, keep={} if "jax" in unmet else of_jax)


def _pip(*arguments: str, keep: dict[str, Version] | None = None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        pins = Path(folder) / "installed.txt"
        pins.write_text("".join(f"{name}=={version}\n" for name, version in (keep or {}).items()), encoding="utf-8")
        done = _python("-m", "pip", "install", "--no-warn-conflicts", "--constraint", str(pins), *arguments)
    importlib.invalidate_caches()
    if done.returncode:
        raise InputError(f"pip could not install what jaxaad needs. Its last words were:\n{done.stdout[-3000:]}")


def _python(*arguments: str) -> subprocess.CompletedProcess[str]:
    """A notebook does not show what a child process prints, so that is returned."""
    command = [sys.executable, "-X", "utf8", *arguments]
    return subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, encoding="utf-8", errors="replace")


def _protobuf_is_too_old() -> bool:
    return "VersionError" in _python("-c", "import tensorflow_metadata.proto.v0.schema_pb2").stdout


def _requirements(name: str, extras: Iterable[str] = ()) -> list[Requirement]:
    return [
        each
        for each in map(Requirement, metadata.requires(name) or ())
        if each.marker is None or any(each.marker.evaluate({"extra": extra}) for extra in ("", *extras))
    ]


def _is_met(requirement: Requirement, installed: dict[str, Version]) -> bool:
    version = installed.get(canonicalize_name(requirement.name))
    return version is not None and requirement.specifier.contains(version, prereleases=True)


def _versions() -> dict[str, Version]:
    """Of two copies, the one that is imported. The system's own packages may have versions that pip cannot read."""
    versions: dict[str, Version] = {}
    for distribution in metadata.distributions():
        facts = distribution.metadata
        with suppress(InvalidVersion):
            if "Name" in facts and "Version" in facts:
                versions.setdefault(canonicalize_name(facts["Name"]), Version(facts["Version"]))
    return versions


def _is_imported(name: str) -> bool:
    modules = (file.with_suffix("").parts for file in metadata.files(name) or () if file.suffix == ".py")
    return any(".".join(parts).removesuffix(".__init__") in sys.modules for parts in modules)
