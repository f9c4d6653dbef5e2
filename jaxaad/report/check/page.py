"""One HTML file with a section for each subject."""

import base64
import io
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

from jaxaad._files import write_text
from jaxaad._progress import progress_bar
from jaxaad.data.exclusions import Exclusion
from jaxaad.io.timelines import RecordingTimeline
from jaxaad.report.check import plots
from jaxaad.report.parts import Plot
from jaxaad.results.data_check import DataCheck, TrialCheck

_PANEL_SIZE = (3.2, 2.7)
# Text stays text, for editors and for scripts that Matplotlib's font lacks. The salt makes files repeatable.
_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "jaxaad", "font.size": 9, "text.usetex": False}


def write_check_page(checked: DataCheck, recordings: Sequence[RecordingTimeline], folder: Path) -> Path:
    table, sections = checked.formatted_table(), []
    with progress_bar("Drawing", only_if_slow=True) as report:
        for subject in checked.delays:
            rows = table[table["subject"] == subject].drop(columns="subject")
            figures = [_figure(plot, checked.simulated) for plot in _plots(checked, subject, recordings)]
            sections.append({"subject": subject, "table": rows, "figures": figures})
            report(len(sections) / len(checked.delays))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxaad.report", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    page = environment.get_template("check/check.html.jinja").render(check=checked, sections=sections)
    write_text(folder / "check.html", page)
    return folder / "check.html"


def _plots(checked: DataCheck, subject: str, recordings: Sequence[RecordingTimeline]) -> list[Plot]:
    trials = [trial for trial in checked.trials if trial.subject == subject]
    rows = _timelines(trials, recordings)
    curves = partial(plots.delay_curves, trials=trials, delay=checked.delays[subject], rate=checked.rate)
    return [
        Plot("timeline", partial(plots.timelines, recordings=rows), size=(9.6, 0.9 + 0.34 * len(rows))),
        Plot("spectrum", partial(plots.spectra, trials=trials), size=_PANEL_SIZE),
        Plot("bad channels", partial(plots.bad_channels, trials=trials, names=checked.channels), size=_PANEL_SIZE),
        Plot("delay curve", curves, size=_PANEL_SIZE),
    ]


def _timelines(trials: Sequence[TrialCheck], recordings: Sequence[RecordingTimeline]) -> list[RecordingTimeline]:
    """With what preprocessing excluded too. A trial that was not cut from a file is a recording of its own."""
    unplaced, rows = {(trial.subject, trial.trial): trial for trial in trials}, []
    for recording in recordings:
        inside = [(unplaced.pop(place[:2]), place[2]) for place in recording.trials if place[:2] in unplaced]
        found = [
            Exclusion(onset_s + start_s, onset_s + stop_s, reason)
            for trial, onset_s in inside
            for start_s, stop_s, reason in trial.excluded
        ]
        if inside:
            rows.append(recording._replace(excluded=[*recording.excluded, *found]))
    for (subject, label), trial in unplaced.items():
        whole = (subject, label, 0.0, trial.duration_s)
        rows.append(RecordingTimeline(f"trial {label}", trial.duration_s, [], trial.excluded, [whole]))
    return rows


def _figure(plot: Plot, simulated: bool) -> dict[str, Any]:
    svg = io.BytesIO()
    with matplotlib.rc_context(_SVG), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(plot.size, layout="constrained")
        plot.draw(ax=figure.subplots())
        # A figure may travel without its report.
        if simulated:
            figure.supxlabel("Simulated EEG", x=0.995, ha="right", size="x-small", color="#555555")
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return {"name": plot.name, "narrow": plot.size == _PANEL_SIZE, "svg": base64.b64encode(svg.getvalue()).decode()}
