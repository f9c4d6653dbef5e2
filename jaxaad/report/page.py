"""The report: one HTML file that needs no network, and its figures as SVG files beside it."""

import base64
import io
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from jaxaad._files import PathLike, write_text
from jaxaad.report.methods import methods
from jaxaad.report.parts import Plot
from jaxaad.report.sections import sections
from jaxaad.report.style import NothingToShow
from jaxaad.report.svg.axes import SvgAxes
from jaxaad.report.svg.layout import render
from jaxaad.report.timeline import attention_timeline
from jaxaad.results import verdicts, wording
from jaxaad.results.results import Results
from jaxaad.results.tables import write_table


def write_report(results: Results, folder: PathLike) -> Path:
    """Write the HTML report, and each of its figures as an SVG file.

    Args:
        results: A run, or a comparison of runs.
        folder: Where `report.html` and `figures/` go, and `paper/` with the tables of a paper's config.

    Returns:
        The path of the report.

    Example:
        >>> import jaxaad
        >>> corpus = jaxaad.simulate(subjects=1, trials=5, duration_s=6, snr_db=0)
        >>> results = jaxaad.cross_validate(corpus, progress=False)
        >>> jaxaad.report.write_report(results, "shown").name
        'report.html'
    """
    folder, names, table_names, shown = Path(folder).expanduser(), set[str](), set[str](), []
    for section in sections(results):
        figures = [figure for plot in section.plots if (figure := _figure(plot, results, folder, names))]
        for name, table in section.files.items():
            write_table(folder / "paper" / f"{_unused(name, table_names)}.csv", table)
        if figures or section.table is not None:
            shown.append(section._asdict() | {"figures": figures})
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxaad.report", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    page = environment.get_template("report.html.jinja").render(
        headings=results._heading().split("\n"),
        answer=verdicts.answer(results._systems, results.comparisons),
        warnings=wording.warnings(results.summary),
        audit=wording.audit(results.summary),
        leaked=bool(results.leaks),
        sections=shown,
        methods={label: methods(run) for label, run in results._runs.items()},
        repairs=results.summary["notes"],
    )
    write_text(folder / "report.html", page)
    return folder / "report.html"


def write_timeline(path: Path, tracking: pd.DataFrame, names: Sequence[str]) -> None:
    write_text(path, _svg_of(Plot("tracking", partial(attention_timeline, tracking, names=names)), simulated=False))


def _svg_of(plot: Plot, *, simulated: bool) -> str:
    ax = SvgAxes()
    plot.draw(ax=ax)
    # A figure may travel without its report.
    return render(ax, plot.size, "Simulated EEG" * simulated)


def _wav(samples: np.ndarray, rate: int) -> bytes:
    import soundfile  # Only an extractor's report needs it.

    wav = io.BytesIO()
    soundfile.write(wav, samples, rate, format="WAV", subtype="PCM_16")
    return wav.getvalue()


def _figure(plot: Plot, results: Results, folder: Path, taken: set[str]) -> dict[str, Any] | None:
    try:
        svg = _svg_of(plot, simulated=results.summary["simulated"])
    except NothingToShow:
        return None
    name = _unused(plot.name, taken)
    write_text(folder / "figures" / f"{name}.svg", svg)
    return {
        "name": name.replace("_", " "),
        "caption": plot.caption,
        "narrow": plot.size[0] < 5,
        "svg": base64.b64encode(svg.encode()).decode(),
        "wav": base64.b64encode(_wav(*plot.audio)).decode() if plot.audio else "",
    }


def _unused(label: str, taken: set[str]) -> str:
    """A file name, which is added to those taken."""
    name = re.sub(r"[^\w-]+", "_", label).strip("_")[:60]
    while name.lower() in taken:
        name += "_"
    taken.add(name.lower())
    return name
