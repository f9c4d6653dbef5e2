"""The papers' tables and figures, made from planted scores and checked against SciPy and the printed numbers."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxaad
from jaxaad.experiments.config import resolve
from jaxaad.report.papers import plots
from jaxaad.results.results import TABLES, Results, joined
from tests.papers import miniatures
from tests.synthetic import study


@pytest.fixture(scope="module")
def like():
    return jaxaad.cross_validate(study(), progress=False)


def planted(like, name, models=None, subjects=12, seed=0):
    """A run of a config, in which each system scores its printed numbers plus noise."""
    config, rng = resolve(file=name), np.random.default_rng(seed)
    paper, names = config.run.paper.model_dump(mode="json"), [f"S{number}" for number in range(subjects)]
    rows, means, arrays, data = [], [], {}, config.run.data
    for model, loss in config.systems:
        if models and model not in models:
            continue
        [values] = [f["values"] for f in paper["figures"] if f["model"] == model and f["loss"] in (None, loss)]
        values = {"r_attended": 0.1, "r_unattended": 0, "accuracy": 0.6} | values
        kept = [key for key in values if key in (*TABLES["windows"], "si_sdri_db", "sdri_db", "pesq", "stoi")]
        scores = pd.DataFrame({key: values[key] + 0.01 * rng.standard_normal(subjects) for key in kept})
        rows.append(scores.assign(model=model, loss=loss, subject=names, p_value=0.01, mesd_s=30.0))
        means.append(like.summary["means"][0] | scores.drop(columns="accuracy").mean().to_dict())
        means[-1] |= {"model": model, "loss": loss, "parameters": values.get("parameters", 1)}
        arrays[model, loss] = {}
        if "si_sdri_db" in scores:
            rows[-1]["si_sdri_swapped_db"] = 0.0
            windows = np.repeat(scores["si_sdri_db"].to_numpy(), 50) + 3 * rng.standard_normal(50 * subjects)
            arrays[model, loss] = {"window_si_sdri_db": windows, "window_subjects": np.repeat(names, 50)}
    table = pd.concat(rows, ignore_index=True)
    windows = table.assign(window_s=config.run.windows_s[0], n_windows=100, chance_95=0.55)[list(TABLES["windows"])]
    tables = {name: joined([], name) for name in TABLES} | {"subjects": table.drop(columns="accuracy")}
    summary = like.summary | {"means": means, "paper": paper, "data": like.summary["data"] | {"fingerprint": data}}
    settings = like.config | {"paper": paper, "model": {model: {} for model in config.models}}
    return Results(summary, settings, tables | {"windows": windows}, arrays)


def saved(folder, name):
    return pd.read_csv(folder / "paper" / f"{name}.csv", dtype=None if name == "scores" or "figure" in name else str)


def test_liangs_table_and_figure_span_the_runs(like, tmp_path):
    names = [f"liang-{data}{length}" for length in ("", "-1s") for data in ("kul", "dtu", "av-gc")]
    runs = {name: planted(like, name, seed=seed) for seed, name in enumerate(names)}
    jaxaad.report.write_report(runs["liang-kul"], tmp_path / "one")
    assert "accuracy in 10 s windows" in (tmp_path / "one" / "report.html").read_text(encoding="utf-8")
    jaxaad.compare(runs, out=tmp_path / "all")
    table = saved(tmp_path / "all", "table_1").set_index(["Score", "Model", "Loss", "Source"])
    assert list(table) == [f"{length} s, {data}" for length in (1, 10) for data in ("KUL", "DTU", "KUL-AV-GC")]
    assert len(table) == 4 * 4 * 2 * 2
    printed = ["0.5483", "0.5428***", "0.5147", "0.7209***", "0.6394", "0.5830*"]
    assert table.loc["Accuracy", "VLAAI", "delta_pcc", "The paper"].tolist() == printed

    scores = saved(tmp_path / "all", "scores").set_index(["runs", "model", "loss", "score"])
    windows = runs["liang-dtu"].windows.query("model == 'vlaai'").eval("r_difference = r_attended - r_unattended")
    for score, title in [("accuracy", "Accuracy"), ("r_difference", "ΔPCC")]:
        new, old = (windows[windows["loss"] == loss][score].to_numpy() for loss in ("delta_pcc", "pcc"))
        row, p = scores.loc["liang-dtu", "vlaai", "delta_pcc", score], stats.ttest_rel(new, old).pvalue
        assert [row["run"], row["p_t"]] == pytest.approx([new.mean(), p])
        assert row["p_wilcoxon"] == pytest.approx(stats.wilcoxon(new, old).pvalue)
        stars = "*" * sum(p < level for level in (0.05, 0.01, 0.001))
        assert table.loc[(title, "VLAAI", "delta_pcc", "This run"), "10 s, DTU"] == f"{new.mean():.4f}{stars}"
    assert table.loc[("Accuracy", "LSM", "delta_pcc", "This run"), "10 s, KUL-AV-GC"].endswith("***")

    lines = saved(tmp_path / "all", "figure_1b_10s").groupby(["source", "model"])
    assert lines.size().tolist() == [3 * 2] * 8
    for _, line in lines:
        r = stats.linregress(line["r_difference"], line["accuracy"]).rvalue
        assert line["r_squared"].iloc[0] == pytest.approx(r**2)
    assert (tmp_path / "all" / "figures" / "figure_1a_1s_paper.svg").exists()


def test_decafs_table_joins_models_that_ran_apart(like, tmp_path):
    apart = {"a": planted(like, "decaf-benchmark", ["ridge", "happyquokka"])}
    apart["b"] = planted(like, "decaf-benchmark", ["decaf"], seed=1)
    r = jaxaad.compare(apart, out=tmp_path).subjects.pivot(index="subject", columns="model", values="r_attended")
    table = saved(tmp_path, "table_1").set_index(["Model", "Source"])
    assert table.loc["DECAF", "The paper"].tolist() == ["11.4 M", "0.1700", "0.0610", "60.4", "0.000483", "0.38"]
    assert ("VLAAI", "This run") not in table.index
    ours, lead = saved(tmp_path, "scores").query("model == 'decaf'")["run"], r["decaf"] - r["happyquokka"]
    gain, p = 100 * (r["decaf"].mean() / r["ridge"].mean() - 1), stats.ttest_rel(r["decaf"], r["happyquokka"]).pvalue
    expected = [11.4e6, r["decaf"].mean(), stats.tstd(r["decaf"]), gain, p, lead.mean() / stats.tstd(lead)]
    assert ours.tolist() == pytest.approx(expected)


def test_neurospexs_table_tests_all_four_scores_and_its_violins_are_scipys_densities(like, tmp_path):
    results = planted(like, "neurospex-extraction")
    jaxaad.report.write_report(results, tmp_path)
    scores = saved(tmp_path, "scores").query("model == 'no-envelope'").set_index("score")
    for score in ("sdri_db", "si_sdri_db", "pesq", "stoi"):
        wide = results.subjects.pivot(index="subject", columns="model", values=score)
        p = stats.ttest_rel(wide["no-envelope"], wide["neurospex-plus"]).pvalue
        assert scores.loc[score, "p_t"] == pytest.approx(p, rel=1e-6, abs=0)
        assert score in set(results.comparisons["metric"])
    assert saved(tmp_path, "table_1").iloc[1].tolist() == ["BISS", "The paper", "2.430**", "1.835**", "-0.045", "0.106"]

    windows = saved(tmp_path, "figure_3").query("subject == 'S0'")
    outline = plots.violins(windows, Figure().subplots()).patches[0].get_xy()[:80]
    density = stats.gaussian_kde(windows["si_sdri_db"])(outline[:, 1])
    np.testing.assert_allclose(outline[:, 0] / outline[:, 0].max(), density / density.max())


@pytest.mark.slow
def test_lins_table_and_sdn_nets_figures_part_the_subjects_at_72(tmp_path):
    corpus = miniatures.sparrkulee([1, 2, 71, 72, 85])
    runs = {
        name: jaxaad.cross_validate(corpus, "ridge", config=name, progress=False)
        for name in ("lin-ablation", "sdn-net-decoders", "sdn-net-penalties")
    }
    jaxaad.compare(runs, out=tmp_path)
    r = runs["lin-ablation"].subjects["r_attended"]
    seen, unseen = r[:3].mean(), r[3:].mean()
    scores = pd.read_csv(tmp_path / "paper" / "lin-ablation_scores.csv").query("model == 'ridge'")
    assert scores["run"].tolist() == pytest.approx([seen, unseen, (2 * seen + unseen) / 3])
    assert saved(tmp_path, "sdn-net-decoders_figure_2")["ridge"].tolist() == pytest.approx(r.tolist())
    assert saved(tmp_path, "sdn-net-decoders_figure_3")["r_attended"].tolist() == pytest.approx([seen, unseen])
    assert saved(tmp_path, "sdn-net-penalties_figure_4")["r_attended"].tolist() == pytest.approx([unseen])
    assert "only the end" in (tmp_path / "report.html").read_text(encoding="utf-8")
