"""The sidebar, from the front page: each of its sections is a part, with the pages that its list links to."""

import re
from pathlib import Path

from sphinx.application import Sphinx


def _from_readme(readme: Path) -> str:
    """The site has no README, yet its readers should see the headline figures and the limits."""
    text = readme.read_text(encoding="utf-8")
    return "\n" + text[text.index("## Headline figures") : text.index("## Manual")].replace("](docs/", "](")


def _complete_front_page(app: Sphinx, page: str, source: list[str]) -> None:
    if page != app.config.root_doc:
        return
    trees = []
    for section in re.split(r"^## ", source[0], flags=re.MULTILINE)[1:]:
        links = re.findall(r"^- \[(.+?)\]\(([^)#]+)\.md\)", section, re.MULTILINE)
        entries = "".join(f"{title.replace('`', '')} <{target}>\n" for title, target in links)
        trees.append(f"\n```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n\n{entries}```\n")
    source[0] += _from_readme(Path(app.srcdir).parent / "README.md") + "".join(trees)


def setup(app: Sphinx) -> None:
    app.connect("source-read", _complete_front_page)
