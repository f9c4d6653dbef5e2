"""Every public function and class shows an example in its docstring, and every example runs."""

import doctest
import inspect
from importlib import import_module
from pathlib import Path

import pytest

import jaxaad
import jaxaad_datasets

pytestmark = pytest.mark.manual

PUBLIC_MODULES = [jaxaad, jaxaad.losses, jaxaad.metrics, jaxaad.models, jaxaad.nn, jaxaad.report, jaxaad_datasets]
PUBLIC = {f"{module.__name__}.{name}": getattr(module, name) for module in PUBLIC_MODULES for name in module.__all__}


def modules_with_examples():
    for package in (jaxaad, jaxaad_datasets):
        folder = Path(package.__file__).parent
        for file in sorted(folder.rglob("*.py")):
            if ">>> " in file.read_text():
                yield ".".join(file.relative_to(folder.parent).with_suffix("").parts).removesuffix(".__init__")


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if callable(value)])
def test_a_public_name_has_an_example(name):
    assert ">>> " in inspect.cleandoc(PUBLIC[name].__doc__ or "")


@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_the_examples_give_what_they_show(name, tmp_path, monkeypatch, own_registries):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(import_module(name), optionflags=doctest.ELLIPSIS)
    assert attempted > failed == 0
