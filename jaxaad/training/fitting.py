"""One way to check and to fit any model."""

import logging
from collections.abc import Sequence

from jaxaad._errors import InputError
from jaxaad._progress import Report, silent
from jaxaad.data.corpus import Corpus
from jaxaad.losses import LOSSES
from jaxaad.models.contract import ClosedForm, Fit, Model, Network, Signals
from jaxaad.splits.folds import Fold
from jaxaad.training.job import inner_fold_for
from jaxaad.training.loop import train
from jaxaad.training.step import Learner

_log = logging.getLogger(__name__)


def losses_of(model: Model, requested: Sequence[str]) -> list[str]:
    """The losses under which a model runs. A closed form runs once, whatever is requested."""
    if isinstance(model, ClosedForm):
        return [model.loss]
    assert isinstance(model, Network)
    return list(requested) or [model.training.loss]


def check(model: Model, loss: str, corpus: Corpus, folds: Sequence[Fold]) -> None:
    """Raise every `InputError` that `fit_folds` could, without training."""
    signals = Signals.of(corpus)
    if isinstance(model, ClosedForm):
        model.check(signals, folds)
        return
    assert isinstance(model, Network)
    learner = Learner(model, signals, LOSSES[loss])
    for network in filter(None, [model, model.teacher()]):
        if network.training.window(signals.rate) < 2:
            raise InputError(f"training.window_s is {network.training.window_s:g}, under two samples. Lengthen it.")
        for fold in folds:
            inner_fold_for(fold, network.training, signals.rate)
    # Tracing a step is what finds wrong shapes.
    learner.bytes_per_fold(max(trial.n_talkers for trial in corpus))
    if model.adversary(signals) and len(folds[0].train.subjects(corpus)) == 1:
        _log.warning("A penalty on subject identity has nothing to remove from one subject's model. Use --pooled.")


def fit_folds(
    model: Model, loss: str, corpus: Corpus, folds: Sequence[Fold], seed: int, report: Report = silent
) -> list[Fit]:
    if isinstance(model, ClosedForm):
        return model.fit(corpus, folds, report)
    assert isinstance(model, Network)
    return train(Learner(model, Signals.of(corpus), LOSSES[loss]), corpus, folds, seed, report)
