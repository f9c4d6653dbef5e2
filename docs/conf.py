"""Sphinx's settings for `make docs`. The extensions in `_site/` keep the pages plain Markdown."""

import sys
from pathlib import Path

from pygments.lexers import TextLexer
from sphinx.highlighting import lexers

from jaxaad import __version__

sys.path[:0] = [str(Path(__file__).with_name("_site")), str(Path(__file__).parents[1])]

project = "jaxaad"
release = __version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "equations",
    "folder_links",
    "navigation",
    "reference",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
# Typographic dashes would turn a flag's two hyphens into one dash.
smartquotes = False
lexers["csv"] = TextLexer()

default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "jaxaad"
html_static_path = ["_site/style.css"]
html_css_files = ["style.css"]
html_math_renderer = "mathml"
html_copy_source = False
html_show_copyright = False
copybutton_selector = "div:not(.highlight-output, .highlight-text) > div.highlight > pre"
copybutton_exclude = ".gp, .go"
