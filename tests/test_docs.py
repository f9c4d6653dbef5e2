import re
import tomllib
from collections import Counter
from functools import cache
from itertools import pairwise
from urllib.parse import unquote

import pytest
from markdown_it import MarkdownIt

import jaxaad
from docs import make_settings
from docs.snippets import PAGES, ROOT
from jaxaad.experiments.config import resolve


def test_the_settings_page_is_up_to_date():
    assert (ROOT / "docs" / "settings.md").read_text() == make_settings.page(), "run docs/make_settings.py"


def test_the_example_config_resolves():
    [example] = re.findall(r"```toml\n(.*?)```", make_settings.INTRODUCTION, re.DOTALL)
    assert resolve(tomllib.loads(example)).models["deeper"].blocks == 4


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@cache
def tokens(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text())


def links(page):
    for token in (token for block in tokens(page) for token in block.children or [block]):
        yield from (unquote(token.attrs[key]) for key in ("href", "src") if key in token.attrs)
        if token.type.startswith("html"):
            yield from re.findall(r'(?:href|src)="(.*?)"', token.content)


def anchors(page):
    """As GitHub makes them."""
    seen = Counter()
    for opening, title in pairwise(tokens(page)):
        if opening.type == "heading_open":
            text = "".join(part.content for part in title.children if part.type in ("text", "code_inline"))
            slug = re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-")
            yield f"{slug}-{seen[slug]}" if seen[slug] else slug
            seen[slug] += 1


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_a_file_and_a_heading(page):
    broken = []
    for link in links(page):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        if not link.startswith("http") and not (target.exists() and (not anchor or anchor in anchors(target))):
            broken.append(link)
    assert not broken


def test_the_front_page_lists_every_page():
    front = ROOT / "docs" / "index.md"
    assert set(PAGES) - {front.parent / link for link in links(front)} == {ROOT / "README.md", front}


def test_every_public_name_loads_and_is_in_the_manual():
    manual = (ROOT / "docs" / "python.md").read_text()
    for module in (jaxaad, jaxaad.losses, jaxaad.metrics, jaxaad.models, jaxaad.nn, jaxaad.report):
        for name in module.__all__:
            assert getattr(module, name) is not None
            assert name in manual
