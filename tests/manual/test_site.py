"""The site that `make docs` builds."""

import re
import subprocess
import sys
from html import unescape
from urllib.parse import unquote, urlsplit

import pytest

from docs.snippets import ROOT
from tests.manual.test_docstrings import PUBLIC

pytestmark = pytest.mark.manual


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "sphinx", "--fail-on-warning", "--quiet", ROOT / "docs", folder]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture(scope="module")
def pages(site):
    return {page: page.read_text() for page in site.rglob("*.html")}


def test_links_lead_somewhere_and_nothing_is_loaded_from_another_host(site, pages):
    for page, html in pages.items():
        for tag, address in re.findall(r'<(\w+)[^>]*? (?:href|src)="([^"]*)"', html):
            parts = urlsplit(unescape(address))
            if parts.netloc or parts.scheme:
                assert tag == "a" or parts.scheme == "data", (page, address)
                continue
            target = (page.parent / unquote(parts.path)).resolve() if parts.path else page
            assert target.is_file(), (page, address)
            assert target.is_relative_to(site), (page, address)
            assert not parts.fragment or f'id="{parts.fragment}"' in pages[target], (page, address)
    for style in site.rglob("*.css"):
        assert not re.search(r"""(url\(|@import )["']?(https?:)?//""", style.read_text()), style


def test_the_reference_has_every_public_name_and_command(site, pages):
    from jaxaad.cli.commands import app

    for name in (name for name, value in PUBLIC.items() if callable(value)):
        assert f'id="{name}"' in pages[site / "reference" / "api.html"]
    assert pages[site / "reference" / "commands.html"].count('<section id="jaxaad-') == len(app.registered_commands)


def test_equations_are_drawn_and_pages_can_be_searched(site, pages):
    assert "<math" in pages[site / "attention-decoding.html"]
    assert '"crosstalk"' in (site / "searchindex.js").read_text()
