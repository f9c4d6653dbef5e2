"""Figures of `Results`, and the HTML report.

Each figure is a function of the results that draws on `ax`, or on new axes, and returns the Matplotlib axes.
Those that show one model take its name; by default it is the best that has what they show.
"""

from jaxaad.report.page import write_report
from jaxaad.report.score_plots import (
    accuracy_against_r,
    accuracy_by_window,
    by_condition,
    paired_subjects,
    paper_figures,
    seen_and_unseen,
    under_noise,
)
from jaxaad.report.signal_plots import reconstruction, response, scalp_map, spectra, spectrogram
from jaxaad.report.timeline import attention_timeline
from jaxaad.report.training_plots import folds, learning_curves

__all__ = [
    "accuracy_against_r",
    "accuracy_by_window",
    "attention_timeline",
    "by_condition",
    "folds",
    "learning_curves",
    "paired_subjects",
    "paper_figures",
    "reconstruction",
    "response",
    "scalp_map",
    "seen_and_unseen",
    "spectra",
    "spectrogram",
    "under_noise",
    "write_report",
]
