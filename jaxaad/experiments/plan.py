"""Everything that is settled, and checked, before any training starts."""

import hashlib
import json
import logging
from dataclasses import dataclass
from functools import cached_property

from jaxaad import _distributed
from jaxaad._errors import InputError, abridged, located, suggest
from jaxaad.data.corpus import Corpus
from jaxaad.data.deferred import digest_of
from jaxaad.data.spans import Spans, spans_by_subject
from jaxaad.data.trial import Trial
from jaxaad.evaluation.decisions import silence_notes
from jaxaad.experiments.config import Config
from jaxaad.experiments.selection import replayed_trials, selected_corpus, without_trials
from jaxaad.experiments.warm_start import WarmStart
from jaxaad.models import Extractor
from jaxaad.preprocessing.trials import preprocess_corpus
from jaxaad.splits.audit import Leak, audit, stimulus_leaks
from jaxaad.splits.folds import Fold, Split, final_fold, make_folds
from jaxaad.splits.shared_audio import SharedAudio
from jaxaad.splits.unseen_subjects import unseen_notes
from jaxaad.training import fine_tuning, fitting
from jaxaad.training.loop import Start

_NOTES_SHOWN = 5
_MOST_VALUES = 8

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """With `fine_tune`, `folds` are pooled, and `subject_folds` are each subject's part of them."""

    config: Config
    source: Corpus
    preprocessed: Corpus
    folds: list[Fold]
    leaks: list[Leak]
    conditions: tuple[str, ...]
    shared: SharedAudio | None = None
    subject_folds: tuple[Fold, ...] = ()
    init: WarmStart | None = None
    left_out: tuple[str, ...] = ()
    """Notes on the trials that the settings leave out."""

    @cached_property
    def start(self) -> Start | None:
        """Of the networks, unless that is random."""
        numbers = [fold.number for fold in self.folds]
        return Start(dict.fromkeys(numbers, self.init.variables_for(self.preprocessed))) if self.init else None

    @cached_property
    def notes(self) -> list[str]:
        """What was repaired or left out while reading and preprocessing."""
        settings = self.config.evaluation
        silence = silence_notes(self.preprocessed, self.folds, settings.windows_s) if settings.exclude else []
        tested = any(fold.test for fold in self.folds)
        unseen = unseen_notes(self.preprocessed, self.config.run.split.unseen_from) if tested else []
        return [*self.left_out, *unseen, *self._broken_up_notes(), *silence, *grouped_notes(self.preprocessed)]

    @cached_property
    def shortfalls(self) -> list[str]:
        """How the data differs from that of the config's paper."""
        paper = self.config.run.paper
        return paper.shortfalls(self.preprocessed, self.folds) if paper else []

    @cached_property
    def fingerprint(self) -> str:
        return self.source.fingerprint()

    @cached_property
    def identity(self) -> str:
        """The fingerprint with all else in the data that can change a result."""
        rest = [
            [
                trial.channels,
                dict(trial.conditions),
                trial.measured_rate,
                trial.external is not None and digest_of(trial.external),
            ]
            + [sound.digest for sound in (trial.sounds.talkers if trial.sounds else ())]
            for trial in self.source
        ]
        if self._has_other_folds_than_in_format_1():
            rest.append(["whole trials"])
        return hashlib.sha256(json.dumps([self.fingerprint, rest], sort_keys=True).encode()).hexdigest()

    def _broken_up_notes(self) -> list[str]:
        """Many short exclusions, such as one for every blink, leave no room for the longer decision windows."""
        tested, run = [fold.test for fold in self.folds if fold.test], self.config.run
        excluded = Spans.excluded(self.preprocessed)
        if not (tested and excluded):
            return []
        longest_s = max(span.length for spans in tested for span in spans) / run.preprocess.rate
        unbroken_s = max(span.length for spans in tested for span in spans | excluded) / run.preprocess.rate
        if longest_s >= min(max(run.windows_s), unbroken_s / 2):
            return []
        return [
            f"excluded time leaves no test span over {longest_s:.1f} s, and so no longer decision window; "
            "preprocess.exclude=false keeps that time"
        ]

    def _has_other_folds_than_in_format_1(self) -> bool:
        """An extractor that was begun on blocks of trials must not be resumed on whole ones."""
        run, tested = self.config.run, any(fold.test for fold in self.folds)
        if run.fine_tune or not (_extracts(self.config) and tested and self.shared):
            return False
        try:
            return self.folds != make_folds(self.preprocessed, self.shared, run.split, pooled=run.pooled)
        except InputError:
            return True


def make_plan(corpus: Corpus, config: Config, *, final: bool = False, progress: bool = True) -> Plan:
    """The plan of a cross-validation or, if `final`, of one fit to all the data."""
    if not isinstance(corpus, Corpus):
        raise InputError(f"Expected a Corpus, not {type(corpus).__name__}. Make one with jaxaad.load.")
    config.require_a_network()
    given, pooled = corpus, final or config.run.pooled or config.run.fine_tune
    corpus = selected_corpus(corpus, config.run, pooled=pooled)
    init = WarmStart(config.run.init) if config.run.init else None
    if init:
        init.check_preprocessing(config.run.preprocess)
        corpus = init.with_its_channels(corpus)
    config = config.fitted_to(corpus)
    run = config.run
    _conditions(corpus, run.by)  # A wrong name is refused before the long work.
    extracts = _extracts(config)
    preprocessed = preprocess_corpus(corpus, run.preprocess, mixtures=extracts, progress=progress)
    shared, left_out = SharedAudio(preprocessed), []
    if run.replays == "drop" and (replays := replayed_trials(preprocessed, shared)):
        place = _place_of([corpus[number] for number in sorted(replays)], corpus)
        left_out.append(f"{place}: left out for replaying attended speech; replays=keep keeps them")
        corpus, preprocessed = without_trials(corpus, replays), without_trials(preprocessed, replays)
        shared = SharedAudio(preprocessed)
    conditions = _conditions(corpus, run.by)
    if final:
        folds = [_final_fold(preprocessed, shared, run.split)]
    else:
        folds = make_folds(preprocessed, shared, run.split, pooled=pooled, whole_trials=extracts)
    _require_score_windows(preprocessed, folds, run.score_window_s)
    subject_folds = tuple(fine_tuning.subject_folds(preprocessed, folds)) if run.fine_tune else ()

    def check_models() -> None:
        for name, loss in config.systems:
            with located(f"Model {name}"):
                if init and name in config.networks:
                    init.check_model(config.networks[name], preprocessed)
                if run.fine_tune:
                    fine_tuning.check(config.models[name], loss, preprocessed, folds, subject_folds)
                else:
                    fitting.check(config.models[name], loss, preprocessed, folds)

    # One host may lack the memory that the others have.
    _distributed.gather(check_models)
    leaks = stimulus_leaks(preprocessed, folds) + audit(preprocessed, shared, folds, extracts=extracts)
    if init and final:
        init.note_validation(certain=init.has_heard([given, corpus]))
    elif init:
        leaks.append(init.leak(preprocessed, folds, certain=init.has_heard([given, corpus])))
    if run.split.scored == "validation" and not final:
        leaks.append(_validation_leak(preprocessed, folds))
    plan = Plan(config, corpus, preprocessed, folds, leaks, conditions, shared, subject_folds, init, tuple(left_out))
    for note in plan.notes[:_NOTES_SHOWN]:
        _log.warning(f"Note: {note}.")
    if len(plan.notes) > _NOTES_SHOWN:
        _log.warning(f"`jaxaad check` shows {len(plan.notes) - _NOTES_SHOWN} more notes.")
    for sentence in plan.shortfalls:
        _log.warning(sentence)
    for leak in leaks:
        _log.warning(f"LEAK: {leak.message}")
    return plan


def _require_score_windows(corpus: Corpus, folds: list[Fold], window_s: float) -> None:
    for subject, spans in spans_by_subject(corpus, (span for fold in folds for span in fold.test)).items():
        if (longest := max(span.length for span in spans)) < round(window_s * corpus[0].rate):
            raise InputError(
                f"score_window_s is {window_s:g}, and subject {subject} has no test span over "
                f"{longest / corpus[0].rate:.1f} s. Shorten it, or set it to 0 to score whole spans."
            )


def _validation_leak(corpus: Corpus, folds: list[Fold]) -> Leak:
    seconds = sum(fold.test.samples for fold in folds) / corpus[0].rate
    tested = {name for fold in folds for name in fold.test.subjects(corpus)}
    message = (
        "The scores are those of the validation data, which also chose each network's epoch, so they may be inflated. "
        "For scores on test data, set split.scored=test."
    )
    subjects = tuple(name for name in corpus.subjects if name in tested)
    return Leak("validation_scored", seconds, seconds, 1.0, len(folds), subjects, message)


def _extracts(config: Config) -> bool:
    return any(isinstance(model, Extractor) for model in config.models.values())


def grouped_notes(corpus: Corpus) -> list[str]:
    """The trials' notes, each once, after the trials that have it."""
    noted: dict[str, list[Trial]] = {}
    for trial in corpus:
        for note in dict.fromkeys(trial.notes):
            noted.setdefault(note, []).append(trial)
    return [f"{_place_of(trials, corpus)}: {note}" for note, trials in noted.items()]


def _place_of(trials: list[Trial], corpus: Corpus) -> str:
    if len(trials) == 1:
        return trials[0].place
    if len(trials) == len(corpus):
        return f"all {len(trials)} trials"
    subjects = dict.fromkeys(trial.subject for trial in trials)
    whose = f"subject{'s' * (len(subjects) > 1)} {abridged(subjects)}"
    if len(trials) == sum(trial.subject in subjects for trial in corpus):
        return f"{whose}, all trials"
    if len(subjects) == 1:
        return f"{whose}, trials {abridged(trial.trial for trial in trials)}"
    return f"{len(trials)} trials of {whose}"


def _final_fold(preprocessed: Corpus, shared: SharedAudio, split: Split) -> Fold:
    if any(trial.conditions.get("split", "").lower() == "test" for trial in preprocessed):
        _log.warning(
            "Note: a decoder learns from all the data, the trials marked as test too. Do not score it on them."
        )
    fold = final_fold(preprocessed, shared, split)
    # Calibration holds out one part and validates on another, so two are too few.
    return fold if len(fold.inner) > 2 else final_fold(preprocessed, shared, split.model_copy(update={"folds": "auto"}))


def _conditions(corpus: Corpus, asked: tuple[str, ...]) -> tuple[str, ...]:
    values: dict[str, set[str]] = {}
    for trial in corpus:
        for name, value in trial.conditions.items():
            values.setdefault(name, set()).update([value] if value else [])
    known = {name.lower(): name for name in values}
    for name in asked:
        if name.lower() not in known:
            remedy = suggest(name, values) if values else "Add that column to the manifest."
            raise InputError(f"There is no condition {name!r} to break the scores down by. {remedy}")
    usual = (name for name, found in values.items() if 2 <= len(found) <= _MOST_VALUES and name != "split")
    return tuple(dict.fromkeys(known[name.lower()] for name in asked)) or tuple(usual)
