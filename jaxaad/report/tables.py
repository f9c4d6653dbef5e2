"""The report's tables, as text."""

import pandas as pd

from jaxaad.evaluation.metric_names import Metric, R
from jaxaad.results import verdicts
from jaxaad.results.results import Results
from jaxaad.results.systems import accuracy_metric

_COLUMNS = {
    "r_attended": "Attended\u00a0r",
    "r_unattended": "Unattended\u00a0r",
    "r_null": "r, EEG decoupled",
    "si_sdri_db": "SI\u2011SDRi (dB)",
    "si_sdri_swapped_db": "Swapped EEG (dB)",
    "si_sdri_shifted_db": "Shifted EEG (dB)",
    "si_sdri_null_db": "EEG decoupled (dB)",
    "sdri_db": "SDRi (dB)",
    "stoi": "STOI",
    "pesq": "PESQ",
}


def _number(value: float | None, pattern: str = "{:.3f}") -> str:
    return "" if value is None or pd.isna(value) else pattern.format(value)


def _filled(rows: list[dict[str, str]]) -> pd.DataFrame:
    table = pd.DataFrame(rows).fillna("")
    return table.loc[:, (table != "").any()]


def _scores(values: dict[str, float]) -> dict[str, str]:
    cells = {
        title: _number(values.get(name), "{:.2f}" if "_db" in name else "{:.3f}") for name, title in _COLUMNS.items()
    }
    return cells | {
        "Wrong talker": _number(values.get("wrong_talker"), "{:.1%}"),
        "Switch delay (s)": _number(values.get("switch_delay_s"), "{:.1f}"),
    }


def score_table(results: Results) -> pd.DataFrame:
    accuracy, rows = accuracy_metric(results._systems), []
    for system in results._systems:
        p = system.scores(R, "p_value")
        row = {"Model": system.label} | _scores(system.means)
        if system.extracts:
            rows.append(row)
            continue
        if accuracy:
            row[f"Accuracy at\u00a0{accuracy.window_s:g}\u00a0s"] = _number(
                system.means["accuracy"].get(f"{accuracy.window_s:g}"), "{:.1%}"
            )
        row["Median MESD (s)"] = _number(system.means["median_mesd_s"], "{:.1f}")
        rows.append(
            row | {"Subjects with p\u00a0<\u00a00.05": f"{(p < verdicts.ALPHA).sum()} of {len(p)}" * bool(len(p))}
        )
    return _filled(rows)


def subject_table(results: Results) -> pd.DataFrame:
    return _filled(
        [
            {"Model": system.label, "Subject": row["subject"], **_scores(row)}
            | {"p": _number(row["p_value"], "{:.4f}"), "MESD (s)": _number(row["mesd_s"], "{:.1f}")}
            for system in results._systems
            for row in system.subjects.to_dict("records")
        ]
    )


def test_table(results: Results) -> pd.DataFrame | None:
    labels, rows = {system.key: system.label for system in results._systems}, []
    for test in results.comparisons.query("n > 1").itertuples():
        accuracy = Metric.named(test.metric).window_s
        title = f"Accuracy at {accuracy:g} s (points)" if accuracy else _COLUMNS[test.metric]
        mean, low, high = (
            f"{100 * x:.1f}" if accuracy else f"{x:.3f}" for x in (test.difference, test.low_95, test.high_95)
        )
        rows.append(
            {
                "Score": title,
                "Model": labels[test.model, test.loss],
                "Against": labels[test.other_model, test.other_loss],
            }
            | {
                "Subjects": str(test.n),
                "Lead": mean,
                "95 % interval": f"{low} to {high}" * (low != "nan"),
                "Cohen's dz": _number(test.cohen_dz, "{:.2f}"),
            }
            | {"p, Wilcoxon": _number(test.p_wilcoxon_holm, "{:.2g}"), "p, t-test": _number(test.p_t_holm, "{:.2g}")}
        )
    return _filled(rows) if rows else None
