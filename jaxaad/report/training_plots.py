"""Figures of how the models were trained."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxaad.report import style
from jaxaad.report.style import NothingToShow, plain
from jaxaad.results.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SUBJECTS, _MOST_TRIALS, _MOST_FOLDS = 3, 48, 20
_ROLES = {
    "train": (style.SKY, "Training"),
    "validation": (style.BLUE, "First validation part"),
    "test": (style.VERMILION, "Test"),
}


def learning_curves(results: Results, ax: Axes | None = None, *, model: str | None = None) -> Axes:
    """Draw a network's losses in every epoch of every fold. A dot marks the epoch that was kept.

    Args:
        results: A run, or a comparison of runs.
        model: The model to show. By default, the best one that has this figure.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxaad
        >>> results = jaxaad.load_results("runs/networks")  # doctest: +SKIP
        >>> jaxaad.report.learning_curves(results, model="vlaai")  # doctest: +SKIP
    """
    system = style.chosen(results, model, "learning curves", lambda system: len(system.rows(results.curves)))
    ax = style.axes(ax, "Epoch", f"Loss ({plain(system.key[1])}{', dB' * (system.key[1] == 'si_sdr')})")
    curves, fits = system.rows(results.curves).groupby(["subject", "fold"]), system.rows(results.fits)
    faint = float(np.clip(6 / len(curves), 0.1, 1))
    for column, colour, dashes in [("training_loss", style.GREY, "--"), ("validation_loss", style.BLUE, "-")]:
        for _, curve in curves:
            ax.plot(curve["epoch"], curve[column].astype(float), linestyle=dashes, color=colour, alpha=faint, lw=1)
        ax.plot([], [], linestyle=dashes, color=colour, label=column.removesuffix("_loss").capitalize())
    kept = fits["best_epoch"], fits["validation_loss"].astype(float)
    ax.plot(*kept, marker="o", linestyle="", color=style.VERMILION, ms=3, label="Kept")
    ax.locator_params("x", integer=True, min_n_ticks=1)
    ax.set_title(plain(system.label), size="medium")
    ax.legend(frameon=False, fontsize="small")
    return ax


def folds(results: Results, ax: Axes | None = None) -> Axes:
    """Draw what each fold trains and tests on, in the first subjects' trials laid end to end. White is left out.

    Args:
        results: A run.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxaad
        >>> corpus = jaxaad.simulate(subjects=1, trials=5, duration_s=6, snr_db=0)
        >>> results = jaxaad.cross_validate(corpus, progress=False)
        >>> jaxaad.report.folds(results).get_ylabel()
        'Fold'
    """
    table = results.folds
    if not len(table):
        raise NothingToShow("A comparison has no folds of its own. Give one of its runs.")
    lengths = table.groupby(["subject", "trial"], sort=False)["stop_s"].max()
    lengths = lengths.loc[sorted(lengths.index, key=lambda labels: [(len(label), label) for label in labels])]
    subjects = lengths.index.unique("subject")[: _MOST_SUBJECTS if results.summary["split"]["pooled"] else 1]
    lengths = lengths.loc[subjects].groupby("subject", sort=False).head(_MOST_TRIALS // len(subjects))
    starts, numbers = lengths.cumsum() - lengths, sorted(table["fold"].unique())[:_MOST_FOLDS]
    table = table[table["inner_fold"].fillna(1) == 1].join(
        starts.rename("offset"), on=["subject", "trial"], how="inner"
    )

    ax = style.axes(ax, "Trials end to end (min)", "Fold")
    bars = np.c_[table["offset"] + table["start_s"], table["stop_s"] - table["start_s"]] / 60
    roles, fold_numbers = table["role"].to_numpy(), table["fold"].to_numpy()
    for role, (colour, label) in _ROLES.items():
        for row, number in enumerate(numbers):
            spans = list(map(tuple, bars[(roles == role) & (fold_numbers == number)]))
            ax.broken_barh(spans, (row - 0.35, 0.7), color=colour, lw=0, label="" if row else label)
    ax.vlines(starts / 60, -0.5, len(numbers) - 0.5, color="black", lw=0.4)
    for subject in subjects:
        ax.text(starts[subject].iloc[0] / 60, -0.5, f"Subject {plain(subject)}", size="small", va="bottom")
    ax.set_yticks(range(len(numbers)), list(map(str, numbers)))
    ax.set(xlim=(0, lengths.sum() / 60), ylim=(len(numbers) - 0.5, -0.5))
    return style.legend(ax)
