"""One way to check and to fit any model."""

import logging
from collections.abc import Sequence
from itertools import groupby

from jaxaad import _distributed
from jaxaad._allocator import reusing_freed_memory
from jaxaad._errors import InputError, located
from jaxaad._progress import Report, portion, silent
from jaxaad.data.corpus import Corpus
from jaxaad.data.model_inputs import signals_of
from jaxaad.linear.closed_form import ClosedForm
from jaxaad.losses import LOSSES
from jaxaad.models.contract import Fit, Model, Network
from jaxaad.models.extractor import Extractor
from jaxaad.splits.folds import Fold
from jaxaad.training.fold_training import inner_fold_for
from jaxaad.training.loop import Start, train
from jaxaad.training.memory import require_room
from jaxaad.training.progress_store import ProgressStore
from jaxaad.training.sharding import batch_devices
from jaxaad.training.step import Learner

_log = logging.getLogger(__name__)


def losses_of(model: Model, requested: Sequence[str]) -> list[str]:
    """The losses under which a model runs. A closed form or an extractor runs once, whatever is requested."""
    if isinstance(model, ClosedForm):
        return [model.loss]
    assert isinstance(model, Network)
    return list(requested) if requested and not isinstance(model, Extractor) else [model.training.loss]


def check(model: Model, loss: str, corpus: Corpus, folds: Sequence[Fold]) -> None:
    """Raise every `InputError` that `fit_folds` could, without training."""
    signals = signals_of(corpus)
    if model.uses_bands and not signals.bands:
        raise InputError("its settings ask for bands, and there are none. Set preprocess.mel_bands, such as to 8.")
    if isinstance(model, ClosedForm):
        model.check(corpus)
        return
    assert isinstance(model, Network)
    learner = Learner(model, signals, LOSSES[loss])
    for network in filter(None, [model, model.teacher()]):
        if network.training.window(signals.rate) < 2:
            raise InputError(f"training.window_s is {network.training.window_s:g}, under two samples. Lengthen it.")
        for fold in folds:
            inner_fold_for(fold, network.training, signals.rate)
    # This traces a step, which also finds wrong shapes.
    sharing = len(batch_devices(model.training, len(folds))) or 1
    talkers = max(trial.n_talkers for trial in corpus)
    require_room(learner, talkers, sharing=sharing)
    if learner.teacher:
        with located("its classifier, whose own settings are classifier.training"):
            require_room(learner.teacher, talkers, sharing=1)
    if model.adversary(signals) and len(folds[0].train.subjects(corpus)) == 1:
        _log.warning("A penalty on subject identity has nothing to remove from one subject's model. Use --pooled.")


def fit_folds(
    model: Model,
    loss: str,
    corpus: Corpus,
    folds: Sequence[Fold],
    seed: int,
    report: Report = silent,
    store: ProgressStore | None = None,
    start: Start | None = None,
) -> list[Fit]:
    """What a `store` has is not done again. Through it, several hosts share the folds out.

    A network begins at `start`, if there is one. A closed form has no use for it.
    """
    hosts, store = _distributed.size() if store else 1, store or ProgressStore()
    devices = batch_devices(model.training, len(folds)) if isinstance(model, Network) else []
    left = [fold for fold in folds if fold.place not in store.done]
    host_folds = left if devices or hosts == 1 else _distributed.share(left)

    def fit_host_folds() -> None:
        if isinstance(model, ClosedForm):
            by_subject = [list(group) for _, group in groupby(host_folds, lambda fold: fold.subject)]
            for n, group in enumerate(by_subject):
                for fold, fit in zip(group, model.fit(corpus, group, portion(report, n, len(by_subject))), strict=True):
                    store.finish(fold.place, fit)
                store.save_if_due()
        elif host_folds:
            assert isinstance(model, Network)
            learner = Learner(model, signals_of(corpus), LOSSES[loss], start is None or start.with_adversary)
            with reusing_freed_memory():
                train(learner, corpus, host_folds, seed, report, store, devices, start)

    if hosts == 1 or devices:
        fit_host_folds()
    else:
        for work in (fit_host_folds, lambda: store.save({}), store.load):
            _distributed.gather(work)
    return [store.done[fold.place] for fold in folds]
