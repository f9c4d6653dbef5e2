"""What a model that is solved, and not trained by gradient descent, adds to the contract."""

import dataclasses
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from jaxtyping import Bool

from jaxaad._machine import one_blas_thread
from jaxaad._progress import Report
from jaxaad.data.channel_sets import channels_of_any, with_channels
from jaxaad.data.corpus import Corpus
from jaxaad.models.contract import Fit, Model, Variables
from jaxaad.splits.folds import Fold


class ClosedForm(Model):
    """A model that fits itself, with a loss of its own."""

    loss: ClassVar[str]

    def check(self, corpus: Corpus) -> None:
        """Raise an `InputError` if this preprocessed corpus cannot be fitted."""

    @abstractmethod
    def solve(self, corpus: Corpus, folds: Sequence[Fold], report: Report) -> list[Fit]:
        """`fit`, on all channels of the corpus."""

    @one_blas_thread()
    def fit(self, corpus: Corpus, folds: Sequence[Fold], report: Report) -> list[Fit]:
        """Fit folds that draw on the same data: one subject's, or pooled ones.

        Channels that only other subjects have take no part, and get weights of zero.
        """
        trials = [trial for trial in corpus if folds[0].subject in (None, trial.subject)]
        names = channels_of_any(trials)
        if corpus.channels is None or len(names) == corpus.n_channels:
            return self.solve(corpus, folds, report)
        recorded = np.isin(corpus.channels, names)
        narrowed = corpus.with_trials(
            with_channels(trial, np.array(corpus.channels)[recorded].tolist(), copy=False) for trial in corpus
        )
        return [self._on_all_channels(fit, recorded) for fit in self.solve(narrowed, folds, report)]

    def variables_on_all_channels(self, variables: Variables, recorded: Bool[np.ndarray, " channels"]) -> Variables:
        layer = variables["params"]["filter"]
        return variables | {"params": {"filter": layer | {"kernel": with_zeros(layer["kernel"], recorded, axis=1)}}}

    def _on_all_channels(self, fit: Fit, recorded: Bool[np.ndarray, " channels"]) -> Fit:
        response = fit.response and fit.response._replace(values=with_zeros(fit.response.values, recorded, axis=1))
        variables = self.variables_on_all_channels(fit.variables, recorded)
        return dataclasses.replace(fit, variables=variables, response=response)


def with_zeros(values: np.ndarray, recorded: Bool[np.ndarray, " channels"], axis: int) -> np.ndarray:
    """With an entry along `axis` for every channel, and not only for the recorded ones."""
    missing = np.flatnonzero(~recorded)
    return np.insert(values, missing - np.arange(len(missing)), 0, axis=axis)
