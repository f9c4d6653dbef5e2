"""The folds of `jaxaad run`, for a script that trains by itself."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, overload

from jaxaad._errors import InputError, counted
from jaxaad.data.corpus import Corpus
from jaxaad.data.model_inputs import signals_of
from jaxaad.experiments.config import resolve
from jaxaad.experiments.plan import Plan, make_plan
from jaxaad.interop.parts import Part
from jaxaad.interop.script_model import with_script_model
from jaxaad.splits.folds import Fold


@dataclass(frozen=True)
class ScriptFold:
    """One model's data. The three parts are kept apart by the rule of the split.

    Attributes:
        subject: The label of the subject whose model it is, or None for a model of all subjects.
        number: Counted from 1 within the subject.
        train: What the model learns from.
        validation: What an epoch or a setting is chosen on.
        test: What it is scored on.
    """

    subject: str | None
    number: int
    train: Part
    validation: Part
    test: Part


class Folds(Sequence[ScriptFold]):
    """A sequence of folds, subject by subject. Made by `jaxaad.make_folds`.

    Attributes:
        corpus: The preprocessed trials.
        signals: The `Signals` for which to build a model's module.
        leaks: What the audit found, as in `Results.leaks`. Empty if nothing leaked.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.corpus, self.signals = plan.preprocessed, signals_of(plan.preprocessed)
        self.leaks = [dataclasses.asdict(leak) for leak in plan.leaks]
        self._folds = [_for_script(plan.preprocessed, fold) for fold in plan.folds]

    def __len__(self) -> int:
        return len(self._folds)

    @overload
    def __getitem__(self, index: int) -> ScriptFold: ...
    @overload
    def __getitem__(self, index: slice) -> list[ScriptFold]: ...
    def __getitem__(self, index: int | slice) -> ScriptFold | list[ScriptFold]:
        return self._folds[index]

    def __repr__(self) -> str:
        kind = self._plan.config.run.split.kind
        return f"Folds({counted(len(self), 'fold')} of the {kind!r} split, {counted(len(self.leaks), 'leak')})"


def make_folds(
    corpus: Corpus,
    *,
    split: str | None = None,
    folds: int | str | None = None,
    pooled: bool | None = None,
    settings: Mapping[str, Any] | None = None,
    progress: bool = True,
) -> Folds:
    """Preprocess a corpus, and divide it into the audited folds that `cross_validate` would train and test on.

    Args:
        corpus: The data.
        split: `"audio"` (the default), `"trial"`, `"subject"`, `"subject+audio"` or `"official"`.
        folds: A number, or `"loo"` to leave one out. By default, five.
        pooled: Make folds of all subjects together. By default each subject gets their own.
        settings: Further settings by dotted name, such as `{"preprocess.band_hz": [1, 9]}`. Those of models and of
            training have no effect, since your script trains.
        progress: Whether to show a progress bar.

    Returns:
        A sequence of folds. Each has a `subject`, a `number`, and the parts `train`, `validation` and `test`, whose
        methods are `windows`, `spans` and `predict`. The sequence also has the preprocessed `corpus`, its `signals`,
        and the audit's `leaks`.

    Example:
        >>> import jaxaad
        >>> folds = jaxaad.make_folds(jaxaad.simulate(subjects=2, trials=5, duration_s=10), pooled=True)
        >>> folds
        Folds(5 folds of the 'audio' split, 0 leaks)
        >>> windows = folds[0].train.windows(5, hop_s=1)
        >>> len(windows), windows[0]["eeg"].shape, windows[0]["envelopes"].shape
        (36, (320, 64), (320, 2))
    """
    config = resolve(settings or {}, {"pooled": pooled, "split.kind": split, "split.folds": folds})
    for name in ("null", "noise_snr_db"):
        if value := getattr(config.run, name):
            raise InputError(
                f"The setting {name} is {value!r}, and that control has to run the model, which your script holds. "
                "Leave it out, or register the model and use cross_validate."
            )
    return Folds(make_plan(corpus, with_script_model(config, "script"), progress=progress))


def _for_script(corpus: Corpus, fold: Fold) -> ScriptFold:
    """As a network of a run does, it validates on the first holdout."""
    holdout = fold.inner[0]
    seen = holdout.train.subjects(corpus)
    roles = {"training": holdout.train, "validation": holdout.validation, "test": fold.test}
    parts = [Part(corpus, spans, seen, f"{role} data of {fold.place}") for role, spans in roles.items()]
    return ScriptFold(fold.subject, fold.number, *parts)
