"""Everything that is settled, and checked, before any training starts."""

import logging
from dataclasses import dataclass
from functools import cached_property

from jaxaad._errors import InputError, located
from jaxaad.data.corpus import Corpus
from jaxaad.data.preparation import prepare
from jaxaad.experiments.config import Config
from jaxaad.splits.audit import Leak, audit
from jaxaad.splits.folds import Fold, final_fold, make_folds
from jaxaad.splits.shared_audio import SharedAudio
from jaxaad.training import fitting

_NOTES_SHOWN = 5

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    config: Config
    source: Corpus
    prepared: Corpus
    folds: list[Fold]
    leaks: list[Leak]

    @property
    def notes(self) -> list[str]:
        """What was repaired while reading and preparing."""
        return [f"{trial.place}: {note}" for trial in self.prepared for note in trial.notes]

    @cached_property
    def fingerprint(self) -> str:
        return self.source.fingerprint()


def make_plan(corpus: Corpus, config: Config, *, final: bool = False) -> Plan:
    """The plan of a cross-validation or, if `final`, of one fit to all the data."""
    if not isinstance(corpus, Corpus):
        raise InputError(f"Expected a Corpus, not {type(corpus).__name__}. Make one with jaxaad.load.")
    config = config.fitted_to(corpus)
    run = config.run
    prepared = prepare(corpus, run.preprocess)
    shared = SharedAudio(prepared)
    if final:
        folds = [final_fold(prepared, shared, run.split)]
    else:
        folds = make_folds(prepared, shared, run.split, pooled=run.pooled)
    for name, loss in config.systems:
        with located(f"Model {name}"):
            fitting.check(config.models[name], loss, prepared, folds)
    plan = Plan(config, corpus, prepared, folds, audit(prepared, shared, folds))
    for note in plan.notes[:_NOTES_SHOWN]:
        _log.warning(f"Note: {note}.")
    if len(plan.notes) > _NOTES_SHOWN:
        _log.warning(f"`jaxaad check` shows {len(plan.notes) - _NOTES_SHOWN} more notes.")
    return plan
