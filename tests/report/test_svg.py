"""The report draws its figures without Matplotlib, which is the reference for them."""

import base64
import io
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib.image
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import jaxaad
from jaxaad.report.sections import sections
from jaxaad.report.style import NothingToShow
from jaxaad.report.svg import elements
from jaxaad.report.svg.axes import SvgAxes
from jaxaad.report.svg.layout import render
from jaxaad.report.svg.scale import Scale
from tests.synthetic import study

SVG = "{http://www.w3.org/2000/svg}"


def test_each_figure_has_the_words_and_the_range_that_matplotlib_gives_it():
    corpus = study(subjects=3, noise=15)
    results = jaxaad.cross_validate(corpus, ["ridge", "trf"], settings={"noise_snr_db": [0, 10]}, progress=False)
    drawn = []
    for plot in (plot for section in sections(results) for plot in section.plots):
        try:
            ours, theirs = plot.draw(ax=SvgAxes()), plot.draw(ax=Figure().subplots())
        except NothingToShow:
            continue
        words = {text.text for text in ElementTree.fromstring(render(ours, plot.size)).iter(f"{SVG}text")}
        legend = [text.get_text() for text in theirs.get_legend().get_texts()] if theirs.get_legend() else []
        assert set(filter(None, [theirs.get_xlabel(), theirs.get_ylabel(), theirs.get_title(), *legend])) <= words
        for scale, limits in [(ours.x, theirs.get_xlim()), (ours.y, theirs.get_ylim())]:
            np.testing.assert_allclose(scale.range(), limits, atol=0.06 * np.ptp(limits), err_msg=plot.name)
        drawn.append(plot.name)
    assert len(drawn) > 10


def test_a_point_lies_at_the_ticks_that_name_its_values():
    ax = SvgAxes()
    ax.plot([1, 100], [-0.3, 0.7], color="black")
    ax.plot([10], [0.2], color="red", marker="o")
    ax.set(xscale="log", xlim=(0.5, 200))
    ax.set_xticks([1, 10, 100], ["one", "ten", "hundred"])
    root = ElementTree.fromstring(render(ax, (5, 3)))

    def place(element):
        return element.get("transform").removeprefix("translate(").partition(")")[0].split()

    ticks = {text.text: place(text) for text in root.iter(f"{SVG}text")}
    [marker] = root.findall(f".//*[@stroke='red']//{SVG}path")
    assert place(marker) == [ticks["ten"][0], ticks["0.2"][1]]
    assert float(ticks["ten"][0]) == pytest.approx((float(ticks["one"][0]) + float(ticks["hundred"][0])) / 2, abs=0.02)
    assert float(ticks["0.6"][1]) < float(ticks["0.2"][1])


@given(st.floats(-5, 5), st.floats(0.05, 10), st.integers(-12, 12))
def test_ticks_lie_in_the_range_and_say_their_values(start, width, power):
    low, high = start * 10.0**power, (start + width) * 10.0**power
    ticks = Scale(limits=(low, high)).ticks(8)
    assert 3 <= len(ticks) <= 9
    for value, label in ticks.items():
        assert float(label.replace("\u2212", "-")) == pytest.approx(value, abs=1e-6 * (high - low))
        assert -1e-6 < (value - low) / (high - low) < 1 + 1e-6


@pytest.mark.parametrize("name", ["RdBu_r", "magma"])
def test_an_image_has_matplotlibs_colours_with_its_first_row_lowest(name):
    shares = np.array([np.linspace(0, 1, 30), np.full(30, np.nan)])
    encoded = elements.image(elements.rectangle(0, 0, 1, 1), shares, name).split("base64,")[1].removesuffix('"/>')
    top, bottom = matplotlib.image.imread(io.BytesIO(base64.b64decode(encoded)))
    np.testing.assert_allclose(bottom, matplotlib.colormaps[name](shares[0]), atol=0.05)
    assert not top[:, 3].any()


@pytest.mark.slow
def test_the_report_does_not_import_matplotlib():
    check = "import sys, jaxaad.report; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)
