"""Runs the pages that show real output, and writes what they print and draw into the manual.

Run it as `python -m docs.make_outputs [PAGE ...]` when a message or a figure has changed. It needs Chromium.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from PIL import Image, ImageChops, ImageOps

from docs.snippets import PAGES, ROOT, run_page

_FIGURES = ROOT / "docs" / "pictures" / "tutorial"
_DRAWN = (
    "runs/first/figures/accuracy_by_window.svg",
    "runs/first/figures/reconstruction.svg",
    "runs/heard_tracking.svg",
)


def _photograph(page: str, start: str, stop: str, picture: Path) -> None:
    """Saves the part of an HTML page from the pattern `start` to the next match of `stop`."""
    html = Path(page).read_text(encoding="utf-8")
    part = re.search(rf"(.*?</style>).*?({start}.*?{stop})", html, re.DOTALL)
    assert part, f"{page} has no {start} before {stop}"
    Path("part.html").write_text(part[1] + part[2], encoding="utf-8")
    browser = shutil.which("chromium") or shutil.which("google-chrome") or sys.exit("Install Chromium.")
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--user-data-dir=browser"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    flags += ["--hide-scrollbars", "--window-size=960,1600", "--screenshot=part.png"]
    subprocess.run([browser, *flags, Path("part.html").resolve().as_uri()], check=True, capture_output=True)
    image = Image.open("part.png").convert("RGB")
    ImageOps.expand(image.crop(ImageChops.invert(image).getbbox()), 16, "white").quantize(128).save(picture)


def _keep_figures() -> None:
    _FIGURES.mkdir(exist_ok=True)
    for figure in _DRAWN:
        shutil.copy(figure, _FIGURES)
    _photograph("runs/check/check.html", "<h2[^>]*>Subject S2", "(?=<details)", _FIGURES / "check.png")
    _photograph("runs/first/report.html", "<h1", "(?=<figcaption)", _FIGURES / "report.png")


def main() -> None:
    chosen = [Path(name).resolve() for name in sys.argv[1:]]
    for page in chosen or [page for page in PAGES if "```output" in page.read_text()]:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            page.write_text(run_page(page, {}))
            if page.name == "tutorial.md":
                _keep_figures()
        print(f"Wrote {page.relative_to(ROOT)}")


if __name__ == "__main__":
    main()
