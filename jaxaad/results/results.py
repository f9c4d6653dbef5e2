"""What a cross-validation found, or several side by side."""

import html
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxaad.evaluation.metric_names import Metric
from jaxaad.results import comparisons, verdicts, wording
from jaxaad.results.systems import SYSTEM, System, systems_of

FORMAT_VERSION = 2

# Each table, with the columns that it has even when it has no rows.
TABLES = {
    "subjects": (*SYSTEM, "subject", "r_attended", "r_unattended", "p_value", "mesd_s"),
    "windows": (*SYSTEM, "subject", "window_s", "n_windows", "r_attended", "r_unattended", "accuracy", "chance_95"),
    "conditions": (*SYSTEM, "condition", "value", "subject"),
    "components": (*SYSTEM, "subject", "component", "r_attended", "r_unattended"),
    "noise": (*SYSTEM, "snr_db", "subject"),
    "spectra": (*SYSTEM, "signal", "hz", "power_db"),
    "fits": (*SYSTEM, "subject", "fold"),
    "curves": (*SYSTEM, "subject", "fold"),
    "folds": ("fold", "role", "inner_fold", "subject", "trial", "start_s", "stop_s"),
}

_EXTRACTION_COLUMNS = ("si_sdri_db", "si_sdri_swapped_db", "si_sdri_shifted_db", "si_sdri_null_db")
_MAIN_COLUMNS = (*SYSTEM, "r_attended", "r_unattended", "r_null", *_EXTRACTION_COLUMNS)

FigureData = dict[str, np.ndarray]
"""The arrays behind a model's figures: an example of its output, and the subjects' responses."""


class Results:
    """The tables of a run, as in its folder. Made by `cross_validate`, `load_results` and `compare`.

    Attributes:
        subjects: A row for each model, loss and subject.
        windows: A row for each of those and each window length.
        comparisons: Paired tests between every two models.
        conditions: Scores for each value of a condition.
        components: Scores for each channel of a forward model, each band, or each canonical pair.
        noise: Scores with white noise added to the EEG.
        spectra: Of the reconstructions, and of the true envelope.
        fits: What was chosen inside each fold.
        curves: The networks' losses in each epoch.
        folds: The spans of each fold.
        summary: The content of `summary.json`.
        config: The content of `config.toml`.
        leaks: What the audit found, as dictionaries with a `kind` and a `message`. Empty if nothing leaked.

    Example:
        >>> import jaxaad
        >>> corpus = jaxaad.simulate(subjects=1, trials=5, duration_s=6, snr_db=0)
        >>> results = jaxaad.cross_validate(corpus, progress=False)
        >>> results.windows["window_s"].tolist(), results.leaks
        ([1.0, 2.0, 5.0], [])
    """

    def __init__(
        self,
        summary: dict[str, Any],
        config: dict[str, Any],
        tables: Mapping[str, pd.DataFrame],
        figure_data: Mapping[tuple[str, str], FigureData],
        parts: Mapping[str, "Results"] | None = None,
    ) -> None:
        self.summary, self.config, self.leaks = summary, config, summary["leaks"]
        self.subjects, self.windows, self.conditions = tables["subjects"], tables["windows"], tables["conditions"]
        self.components, self.noise, self.spectra = tables["components"], tables["noise"], tables["spectra"]
        self.fits, self.curves, self.folds = tables["fits"], tables["curves"], tables["folds"]
        self._figure_data = dict(figure_data)
        self._runs: Mapping[str, Results] = parts or {"": self}

    @cached_property
    def _systems(self) -> list[System]:
        return systems_of(self.summary, self.subjects, self.windows)

    @cached_property
    def comparisons(self) -> pd.DataFrame:
        return comparisons.table(self._systems)

    def table(self) -> pd.DataFrame:
        """Average the scores over subjects.

        Returns:
            A row for each model and loss, with r and an accuracy for each window length, such as `accuracy_5s`.
        """
        rows = [
            means
            | {Metric("accuracy", float(window_s)).name: accuracy for window_s, accuracy in means["accuracy"].items()}
            for means in self.summary["means"]
        ]
        lengths = sorted({float(window_s) for means in self.summary["means"] for window_s in means["accuracy"]})
        table = pd.DataFrame(rows)
        return table[
            [*(name for name in _MAIN_COLUMNS if name in table), *(Metric("accuracy", s).name for s in lengths)]
        ]

    def __repr__(self) -> str:
        return "\n".join([self._heading(), self._formatted().to_string(index=False), *self._sentences()])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._sentences())
        return f"<p><b>{html.escape(self._heading())}</b></p>{self._formatted().to_html(index=False)}{notes}"

    def _formatted(self) -> pd.DataFrame:
        table = self.table()
        for column in table.columns[len(SYSTEM) :]:
            pattern = "{:.3f}" if column.startswith("r_") else "{:.2f}" if column.endswith("_db") else "{:.1%}"
            table[column] = ["-" if pd.isna(value) else pattern.format(value) for value in table[column]]
        return table.rename(columns=lambda name: f"{s:g} s" if (s := Metric.named(name).window_s) else name)

    def _heading(self) -> str:
        return "\n".join(f"{label}: " * bool(label) + wording.heading(run.summary) for label, run in self._runs.items())

    def _sentences(self) -> list[str]:
        kinds = (wording.notes, wording.repairs, wording.warnings, wording.audit)
        answer = verdicts.answer(self._systems, self.comparisons)
        return answer + [sentence for kind in kinds for sentence in kind(self.summary)]


def joined(parts: list[pd.DataFrame], name: str) -> pd.DataFrame:
    """One table from those of several models, whose columns may differ."""
    filled = [part for part in parts if len(part)]
    return pd.concat(filled, ignore_index=True) if filled else pd.DataFrame(columns=TABLES[name])
