import re
import tomllib
from pathlib import Path

import pytest

import jaxaad
from docs import make_settings
from jaxaad.experiments.config import resolve

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_the_settings_page_is_up_to_date():
    assert (ROOT / "docs" / "settings.md").read_text() == make_settings.page(), "run docs/make_settings.py"


def test_the_example_config_resolves():
    [example] = re.findall(r"```toml\n(.*?)```", make_settings.INTRODUCTION, re.DOTALL)
    assert resolve(tomllib.loads(example)).models["deeper"].blocks == 4


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_every_public_name_loads_and_is_in_the_manual():
    manual = (ROOT / "docs" / "python.md").read_text()
    for module in (jaxaad, jaxaad.losses, jaxaad.metrics, jaxaad.models, jaxaad.nn, jaxaad.report):
        for name in module.__all__:
            assert getattr(module, name) is not None
            assert name in manual
