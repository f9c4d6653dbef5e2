import dataclasses
import shutil
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxaad
from jaxaad import Corpus, InputError, report
from jaxaad.cli import main
from tests.synthetic import study

LABELS = ["<script>alert(1)</script>", "=1+1", r"$\bad{$", "_007", "被验者", "NA", "a" * 200]
SETTINGS = {"model.short.preset": "ridge", "model.short.lags_s": [0, 0.02], "noise_snr_db": [-10, 10]}


def labelled():
    corpus = study(subjects=7, noise=4)
    names = {"channels": ["Fz", "C3", "C4", "Oz"]}
    return Corpus(
        dataclasses.replace(t, subject=LABELS[n // 5], conditions={"<b>$side": LABELS[n % 3]}, **names)
        for n, t in enumerate(corpus)
    )


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "first"
    return jaxaad.cross_validate(
        labelled(), ["short", "ridge", "trf"], settings=SETTINGS, null=True, out=folder, progress=False
    ), folder


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def axes():
    return Figure().subplots()


def test_the_page_is_offline_opens_with_the_answer_and_keeps_labels_as_text(run):
    page = Page(run[1] / "report.html")
    assert "script" not in page.tags
    assert all(source.startswith("data:") for source in page.sources)
    assert all(label in page.text for label in LABELS)
    opening = page.text[: page.text.index("Scores")]
    assert "There is no clear difference in accuracy in 5 s windows between ridge, trf and short:" in opening
    assert "leak audit found nothing" in opening
    assert "The data were 4-channel EEG of 7 subjects listening to 2 talkers" in page.text
    figures = list((run[1] / "figures").glob("*.svg"))
    assert len(figures) == len(page.sources)
    assert {"accuracy_by_window", "paired_subjects", "reconstruction", "scalp_map_trf", "channel_scores_trf"} < {
        f.stem for f in figures
    }
    assert {"folds", "spectra", "under_noise", "accuracy_against_r_difference"} < {f.stem for f in figures}
    for figure in figures:
        ElementTree.parse(figure)


def test_a_run_opens_again_whole(run):
    results, folder = run
    loaded = jaxaad.load_results(folder)
    assert (loaded.summary, loaded.config, repr(loaded)) == (results.summary, results.config, repr(results))
    for name in ("subjects", "windows", "conditions", "components", "noise", "spectra", "fits", "folds", "comparisons"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(results, name), check_dtype=False)


def test_comparisons_pair_subjects_and_only_like_correlations(run):
    results, _ = run
    r = results.subjects.pivot(index="subject", columns="model", values="r_attended")
    [test] = results.comparisons.query("metric == 'r_attended'").itertuples()
    assert (test.model, test.other_model, test.n) == ("ridge", "short", 7)
    assert test.p_t == pytest.approx(stats.ttest_rel(r["ridge"], r["short"]).pvalue)
    accuracies = results.comparisons.query("metric == 'accuracy_5s'")
    assert accuracies["p_wilcoxon_holm"].min() == pytest.approx(min(3 * accuracies["p_wilcoxon"].min(), 1))


def test_figures_draw_the_tables(run):
    results, _ = run
    ax = report.accuracy_by_window(results, axes())
    [line] = [line for line in ax.lines if line.get_label() == "ridge"]
    expected = results.windows.query("model == 'ridge'").groupby("window_s")["accuracy"].mean()
    np.testing.assert_allclose(line.get_xydata(), np.c_[expected.index, 100 * expected])

    windows = results.windows.query("window_s == 5 and model != 'trf'")
    r = np.corrcoef(windows["r_attended"] - windows["r_unattended"], windows["accuracy"])[0, 1]
    assert report.accuracy_against_r(results, axes(), difference=True).lines[-1].get_label() == f"All, R² = {r**2:.2f}"
    with pytest.raises(InputError, match="no learning curves"):
        report.learning_curves(results, axes())
    with pytest.raises(InputError, match=r"no model 'ridg' with responses\. Did you mean 'ridge'"):
        report.response(results, axes(), model="ridg")


def test_compare_shows_seen_against_unseen_and_pairs_only_the_same_data(run, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    jaxaad.cross_validate(labelled(), split="subject", out="new", progress=False)
    with pytest.raises(SystemExit, match="0"):
        main(["compare", str(run[1]), "new"])
    assert "comparison/report.html" in capsys.readouterr().out
    assert (tmp_path / "comparison" / "figures" / "seen_and_unseen.svg").exists()
    text = Page(tmp_path / "comparison" / "report.html").text
    assert text.index("LEAK: new: 100 %") < text.index("accuracy in 5 s windows")
    assert "The runs differ in split.kind" in text
    tests = pd.read_csv("comparison/comparisons.csv")
    assert {"first/ridge", "new/ridge"} in [set(pair) for pair in tests[["model", "other_model"]].to_numpy()]

    other = jaxaad.cross_validate(Corpus(labelled().trials[:10]), progress=False)
    apart = jaxaad.compare({"a": "new", "b": other})
    assert apart.comparisons.empty
    assert "2 different sets of data" in repr(apart)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("summary.json", "{", "damaged"),
        ("summary.json", '{"format_version": 9}', "Upgrade"),
        ("subjects.csv", "model,loss\n", "no column subject"),
        ("spectra.csv", "model,loss,signal,hz,power_db\nTotal,,,1,1\n", "row 1, is of no model"),
        ("exhibits/ridge.mse.npz", "?", "damaged"),
    ],
)
def test_a_damaged_run(run, tmp_path, name, text, message):
    (shutil.copytree(run[1], tmp_path / "run") / name).write_text(text)
    with pytest.raises(InputError, match=message):
        jaxaad.compare([tmp_path / "run"])


def test_the_papers_figures_are_labelled_as_the_papers(tmp_path):
    jaxaad.cross_validate(study(subjects=1), "ridge", config="decaf-benchmark", out=tmp_path, progress=False)
    text = Page(tmp_path / "report.html").text
    assert "The paper's figures are from its own data" in text
    assert "0.106" in text
