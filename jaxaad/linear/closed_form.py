"""What a model that is solved, and not trained by gradient descent, adds to the contract."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from jaxaad._progress import Report
from jaxaad.data.corpus import Corpus
from jaxaad.models.contract import Fit, Model
from jaxaad.splits.folds import Fold


class ClosedForm(Model):
    """A model that fits itself, with a loss of its own."""

    loss: ClassVar[str]

    def check(self, corpus: Corpus) -> None:
        """Raise an `InputError` if this prepared corpus cannot be fitted."""

    @abstractmethod
    def fit(self, corpus: Corpus, folds: Sequence[Fold], report: Report) -> list[Fit]:
        """Fit folds that draw on the same data: one subject's, or pooled ones."""
