"""What stands for a script's model in a run's plan, tables and report."""

from collections.abc import Sequence
from typing import ClassVar

import flax.linen as nn

from jaxaad._errors import InputError
from jaxaad._progress import Report
from jaxaad.data.corpus import Corpus
from jaxaad.experiments.config import Config
from jaxaad.linear.closed_form import ClosedForm
from jaxaad.models.contract import Fit, Needs, Signals
from jaxaad.splits.folds import Fold

_ELSEWHERE = "A script's model is known only by its predictions. Register it, and jaxaad can train and run it."


class ScriptModel(ClosedForm):
    """Predictions from a script, of which jaxaad audited the folds and not the training."""

    loss: ClassVar[str] = "script"

    def needs(self, signals: Signals) -> Needs:
        return Needs(window=None)

    def module(self, signals: Signals) -> nn.Module:
        raise InputError(_ELSEWHERE)

    def solve(self, corpus: Corpus, folds: Sequence[Fold], report: Report) -> list[Fit]:
        raise InputError(_ELSEWHERE)


def with_script_model(config: Config, name: str) -> Config:
    """The preset keeps a stored config from running a model of jaxaad's that has the same name."""
    run = config.run.model_copy(update={"models": (name,), "losses": (), "model": {name: {"preset": "script"}}})
    return Config(run, {name: ScriptModel()})
