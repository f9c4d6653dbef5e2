"""Links that leave `docs/`. MyST makes a download of a file, and this gives a folder a page that lists its files."""

import shutil
from collections.abc import Iterator
from html import escape
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util.osutil import relative_uri

_ROOT = Path(__file__).resolve().parents[2]
_linked: set[Path] = set()


def _page(folder: Path) -> str:
    return f"repository/{folder.relative_to(_ROOT).as_posix()}/index"


def _redirect(app: Sphinx, doctree: nodes.document) -> None:
    here = app.env.docname
    for link in list(doctree.findall(addnodes.pending_xref)):
        if link["reftype"] != "myst":
            continue
        target = (Path(app.env.doc2path(here)).parent / link["reftarget"].partition("#")[0]).resolve()
        if target.is_dir() and not target.is_relative_to(_ROOT / "docs"):
            _linked.add(target)
            address = relative_uri(f"{here}.html", f"{_page(target)}.html")
            link.replace_self(nodes.reference("", "", *link.children, refuri=address))


def _listings(app: Sphinx) -> Iterator[tuple[str, dict[str, str], str]]:
    for folder in sorted(_linked):
        copy = Path(app.outdir, _page(folder)).parent
        shutil.copytree(folder, copy, ignore=shutil.ignore_patterns(".*", "__pycache__"), dirs_exist_ok=True)
        files = (file.relative_to(copy).as_posix() for file in copy.rglob("*") if file.is_file())
        names = sorted(escape(name) for name in files if name != "index.html")
        items = "".join(f'<li><a href="{name}" download>{name}</a></li>' for name in names)
        title = f"{folder.relative_to(_ROOT).as_posix()}/"
        body = f"<h1>{title}</h1><p>These files are in the repository's folder of this name.</p><ul>{items}</ul>"
        yield _page(folder), {"title": title, "body": body}, "page.html"


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", _redirect)
    app.connect("html-collect-pages", _listings)
