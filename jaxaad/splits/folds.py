"""Folds: what is tested, what may be trained on, and how that is divided again for validation."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Annotated, Literal, NamedTuple

from pydantic import Field, PositiveInt

from jaxaad._errors import InputError, counted, located
from jaxaad._settings import ONE_OR_MORE, Settings
from jaxaad.data.corpus import Corpus
from jaxaad.data.selection import Where, labels_of, selected
from jaxaad.data.spans import Span, Spans, spans_by_subject
from jaxaad.splits.kinds import KINDS, USUAL_FOLDS, Kind
from jaxaad.splits.shared_audio import SharedAudio
from jaxaad.splits.unseen_subjects import unseen_subjects

_SHORTEST_SPAN_S = 1.0
# With fewer other parts than this, validating on one of them would leave too little to train on.
_FEWEST_REUSED_PARTS = 3
_ALL_EXCLUDED = "All the test data is excluded. `jaxaad check` says why; preprocess.exclude=false keeps it."


class Split(Settings):
    kind: Literal["audio", "trial", "subject", "subject+audio", "official"] = Field(
        "audio", description="What training and test data never share."
    )
    folds: Annotated[int, Field(ge=2)] | Literal["auto", "loo"] = Field(
        "auto", description="Number of folds. `auto` is 5 where the data allows; `loo` leaves one out."
    )
    only: Annotated[tuple[PositiveInt, ...], ONE_OR_MORE] = Field(
        (), description="Run only the folds with these numbers; empty for all."
    )
    guard_s: float = Field(1.0, ge=0, description="Gap kept out of training on each side of held-out audio.")
    train_where: Where = Field((), description="`--train-where`: learn only from these trials, as in `noise=quiet`.")
    test_where: Where = Field((), description="`--test-where`: test only these trials.")
    unseen_from: int = Field(
        0,
        ge=0,
        description="Never train on subjects whose label has this number or a higher one, or else on the last sixth "
        "of the subjects; 0 for no such subjects.",
    )
    test_subjects: Literal["all", "seen", "unseen"] = Field(
        "all", description="Test everybody, only subjects who were trained on, or only those of `unseen_from`."
    )
    scored: Literal["test", "validation"] = Field(
        "test", description="The part of each fold that is scored. Validation data is reported as a leak."
    )

    @property
    def is_always_pooled(self) -> bool:
        return self.kind in ("subject", "subject+audio", "official") or bool(self.unseen_from)


class Holdout(NamedTuple):
    train: Spans
    validation: Spans


@dataclass(frozen=True)
class Fold:
    """One model's share of a cross-validation.

    Attributes:
        subject: Whose model it is, or None for a model of all subjects.
        number: Counted from 1 within the subject.
        train: Everything that the model may learn from or be chosen on.
        inner: Divisions of `train`, by the rule that divides it from `test`.
        uncut_test: `test` before excluded time was taken out of it, if any was.
    """

    subject: str | None
    number: int
    train: Spans
    test: Spans
    inner: tuple[Holdout, ...]
    uncut_test: Spans = field(default_factory=Spans)

    def whole_spans(self) -> dict[Span, Span]:
        """For each test span, the one that it is a piece of. Without excluded time, that is itself."""
        uncut = (self.uncut_test | self.test).by_trial()
        return {
            piece: next(span for span in uncut[piece.trial] if span.start <= piece.start < span.stop)
            for piece in self.test
        }

    @property
    def place(self) -> str:
        return f"fold {self.number}" if self.subject is None else f"subject {self.subject}, fold {self.number}"


def make_folds(
    corpus: Corpus, shared: SharedAudio, split: Split, *, pooled: bool, whole_trials: bool = False
) -> list[Fold]:
    """Folds that test every sample of a preprocessed corpus once, or the one fold of an official split.

    With `whole_trials`, the audio split makes fewer folds than usual if that keeps each trial on one side.
    """
    if split.kind == "official":
        folds = [_official_fold(corpus, shared, split)]
    else:
        folds = _cross_validation(corpus, shared, split, pooled, whole_trials)
    return _scored_on_validation(folds) if split.scored == "validation" else folds


def _cross_validation(
    corpus: Corpus, shared: SharedAudio, split: Split, pooled: bool, whole_trials: bool
) -> list[Fold]:
    kind = _kind(corpus, shared, split)
    everything = Spans.whole(corpus)
    owners: dict[str | None, Spans] = {None: everything}
    if not (pooled or split.is_always_pooled):
        owners = {
            subject: Spans(subject_spans) for subject, subject_spans in spans_by_subject(corpus, everything).items()
        }
    if isinstance(split.folds, int) and not kind.divisible and split.folds > kind.units(everything):
        raise InputError(
            f"Too little data for {split.folds} folds of the {split.kind!r} split: there is a maximum of "
            f"{counted(kind.units(everything), kind.unit)} to hold out. Use fewer folds, or another split."
        )
    untrained = _untrained(corpus, split)
    # The subject splits test nobody whom they train on, so there `seen` can only mean all but `unseen_from`.
    untested = _untested(corpus, split, everything - untrained)
    excluded = Spans.excluded(corpus)
    folds: list[Fold] = []
    for subject, spans in owners.items():
        if subject is not None and spans - untested and not spans - untrained:
            raise InputError(
                f"split.train_where is {' and '.join(split.train_where)}, and subject {subject} has no such trial to "
                "train a model on. Give --pooled for one model of all subjects, or leave the subject out with --where."
            )
        with located(_too_little(split, subject)):
            parts = _parts(kind, spans, split, whole_trials)
            barred = [kind.off_limits(part, spans) for part in parts]
            for index, test in enumerate(parts):
                train = _usable(corpus, spans - barred[index] - untrained)
                others = [*range(index + 1, len(parts)), *range(index)]
                reusable = len(others) >= _FEWEST_REUSED_PARTS and not untrained
                inner = _inner(kind, train, [(parts[other], barred[other]) for other in others]) if reusable else ()
                if train and not inner:
                    inner = _inner(kind, train, _validation_parts(kind, train, USUAL_FOLDS - 1))
                if _is_testable(corpus, test - untested, excluded):
                    folds.append(_checked(corpus, Fold(subject, index + 1, train, test - untested, inner), spans))
    if not folds:
        raise InputError(_ALL_EXCLUDED)
    for number in set(split.only) - {fold.number for fold in folds}:
        raise InputError(
            f"split.only names fold {number}, but the last fold is {max(fold.number for fold in folds)}. "
            "Name a fold that exists."
        )
    return [fold for fold in folds if not split.only or fold.number in split.only]


def has_official_split(corpus: Corpus) -> bool:
    return any("split" in trial.conditions for trial in corpus)


def _official_fold(corpus: Corpus, shared: SharedAudio, split: Split) -> Fold:
    roles: dict[str, list[Span]] = {"train": [], "validation": [], "test": []}
    for span in Spans.whole(corpus):
        role = corpus[span.trial].conditions.get("split", "").lower()
        if role not in roles:
            raise InputError(
                f"{corpus[span.trial].place} has the split {role!r}. The 'official' split needs a column called split, "
                "with train, validation or test for each trial. Add it, or use another split."
            )
        roles[role].append(span)
    untrained, marked = _untrained(corpus, split), Spans(roles["test"])
    train, validation = (Spans(roles[role]) - untrained for role in ("train", "validation"))
    # An unseen subject is tested on what is marked for that or, where nothing is, on everything.
    unmarked = set(unseen_subjects(corpus, split.unseen_from)) - marked.subjects(corpus)
    test = (marked | _of_subjects(corpus, unmarked)) - _untested(corpus, split, train)
    if not (train and test):
        raise InputError(f"The official split has {len(train)} training and {len(test)} test trials. It needs both.")
    excluded = Spans.excluded(corpus)
    if not _is_testable(corpus, test, excluded):
        raise InputError(_ALL_EXCLUDED)
    inner = (Holdout(train, validation),) if validation - excluded else final_fold(corpus, shared, split, train).inner
    return _checked(corpus, Fold(None, 1, train | validation, test, inner), Spans.whole(corpus))


def final_fold(corpus: Corpus, shared: SharedAudio, split: Split, spans: Spans | None = None) -> Fold:
    """`spans`, or all of a preprocessed corpus, for training, with nothing left to test."""
    kind = _kind(corpus, shared, split)
    spans = spans or Spans.whole(corpus) - _unselected(corpus, split.train_where, "split.train_where")
    with located(_too_little(split, None)):
        candidates = [(part, kind.off_limits(part, spans)) for part in _parts(kind, spans, split)]
        return _checked(corpus, Fold(None, 1, spans, Spans(), _inner(kind, spans, candidates)), spans)


def _kind(corpus: Corpus, shared: SharedAudio, split: Split) -> Kind:
    return KINDS["audio" if split.kind == "official" else split.kind](
        corpus, shared, round(split.guard_s * corpus[0].rate)
    )


def _too_little(split: Split, subject: str | None) -> str:
    return f"Too little data for the {split.kind!r} split" + ("" if subject is None else f" of subject {subject}")


def _parts(kind: Kind, spans: Spans, split: Split, whole_trials: bool = False) -> list[Spans]:
    units = kind.units(spans)
    if units < 3 and not kind.divisible:
        raise InputError(
            f"it has {counted(units, kind.unit)} and needs 3, to train, to validate and to test. "
            "Add data, or use the 'audio' split, which can cut trials into blocks of time."
        )
    if split.folds == "loo" and units < 2:
        raise InputError(
            f"leaving one out needs 2 {kind.unit}s, and all trials share one. "
            "Give a number of folds, and it is cut into that many blocks of time."
        )
    if split.folds == "loo":
        return [part for part in kind.one_by_one(spans) if part]
    count = kind.usual_count(spans) if split.folds == "auto" else split.folds
    count = min(count, spans.samples)
    whole = kind.whole_trial_parts(spans, count) if whole_trials else []
    if whole and split.folds in ("auto", len(whole)):
        return whole
    return [part for part in kind.parts(spans, count) if part]


def _validation_parts(kind: Kind, train: Spans, count: int) -> list[tuple[Spans, Spans]]:
    return [(part, kind.off_limits(part, train)) for part in kind.parts(train, count)]


def _inner(kind: Kind, train: Spans, candidates: list[tuple[Spans, Spans]]) -> tuple[Holdout, ...]:
    def holdouts() -> Iterator[Holdout]:
        for part, barred in candidates:
            holdout = Holdout(_usable(kind.corpus, train - barred), _usable(kind.corpus, part & train))
            if holdout.train and holdout.validation:
                yield holdout

    return tuple(islice(holdouts(), kind.most_inner_folds))


def _usable(corpus: Corpus, spans: Spans) -> Spans:
    return spans.at_least(max(2, _SHORTEST_SPAN_S * corpus[0].rate))


def _scored_on_validation(folds: list[Fold]) -> list[Fold]:
    """Each fold's first validation part takes the place of its test data. What an earlier fold scores is left out."""
    scored, changed = Spans(), []
    for fold in folds:
        train, validation = holdout = fold.inner[0]
        if fresh := validation - scored:
            changed.append(Fold(fold.subject, fold.number, train, fresh, (holdout,)))
        scored |= validation
    return changed


def _untrained(corpus: Corpus, split: Split) -> Spans:
    unseen = _of_subjects(corpus, unseen_subjects(corpus, split.unseen_from))
    return _unselected(corpus, split.train_where, "split.train_where") | unseen


def _untested(corpus: Corpus, split: Split, trained: Spans) -> Spans:
    everybody, unseen = set(corpus.subjects), unseen_subjects(corpus, split.unseen_from)
    if split.test_subjects == "unseen" and not unseen:
        raise InputError(
            "split.test_subjects is 'unseen', but no subject is kept out of training. Set split.unseen_from, such as "
            "to 72, on a study of two subjects or more; or set split.test_subjects=all."
        )
    wanted = {"all": everybody, "seen": trained.subjects(corpus), "unseen": unseen}[split.test_subjects]
    others = _of_subjects(corpus, everybody.difference(wanted))
    return _unselected(corpus, split.test_where, "split.test_where") | others


def _of_subjects(corpus: Corpus, subjects: Collection[str]) -> Spans:
    return Spans(span for span in Spans.whole(corpus) if corpus[span.trial].subject in subjects)


def _unselected(corpus: Corpus, where: tuple[str, ...], setting: str) -> Spans:
    matches = selected([labels_of(trial) for trial in corpus], where, setting)
    return Spans(span for span in Spans.whole(corpus) if not matches[span.trial])


def _is_testable(corpus: Corpus, test: Spans, excluded: Spans) -> bool:
    """Spans that are too short without any exclusion count, so that they are refused by name."""
    return bool(_usable(corpus, test - excluded) if test & excluded else test)


def _without_excluded(corpus: Corpus, fold: Fold) -> Fold:
    """Taken out last, so that the pieces of a trial stay on one side."""
    excluded = Spans.excluded(corpus)
    if not excluded:
        return fold
    train, test = (_usable(corpus, spans - excluded) for spans in (fold.train, fold.test))
    inner = [Holdout(*(_usable(corpus, spans - excluded) for spans in holdout)) for holdout in fold.inner]
    usable_inner = tuple(holdout for holdout in inner if holdout.train and holdout.validation)
    return Fold(fold.subject, fold.number, train, test, usable_inner, uncut_test=fold.test)


def _checked(corpus: Corpus, fold: Fold, available: Spans) -> Fold:
    rate = corpus[0].rate
    for span in fold.test - _usable(corpus, fold.test):
        trial = corpus[span.trial]
        raise InputError(
            f"{trial.place} ({trial.duration_s:.2f} s) would be tested on {span.length / rate:.2f} s, and a "
            f"span needs {_SHORTEST_SPAN_S:g} s. Use fewer folds or longer trials."
        )
    fold = _without_excluded(corpus, fold)
    if not fold.inner:
        excluded_s = (available & Spans.excluded(corpus)).samples / rate
        excluded = f" ({excluded_s:.1f} s of them excluded)" * bool(excluded_s)
        raise InputError(
            f"of {available.samples / rate:.1f} s{excluded}, fold {fold.number} leaves "
            f"{fold.train.samples / rate:.1f} s apart from its test data, which cannot be divided into training and "
            "validation. Add data, or change split.folds, split.guard_s or the kind of split."
        )
    return fold
