"""Fitted models meet their held-out spans."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, groupby
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxaad._allocator import reusing_freed_memory
from jaxaad._progress import Report, silent
from jaxaad.data.corpus import Corpus
from jaxaad.data.deferred import Sound
from jaxaad.data.model_inputs import signals_of, speech_of
from jaxaad.data.spans import Span, Spans, spans_by_subject
from jaxaad.evaluation.envelope_scores import Row, Scores, ScoreWindows
from jaxaad.evaluation.extraction_scores import ExtractionScores, shifted_eeg, swapped_eeg
from jaxaad.evaluation.repeats import Repeats
from jaxaad.evaluation.switch_delays import SwitchDelays, has_switches
from jaxaad.models.contract import Fit, Model, Network
from jaxaad.models.extractor import Extractor
from jaxaad.models.matching import Match, Outputs, Speech
from jaxaad.preprocessing.mixtures import sources
from jaxaad.splits.folds import Fold
from jaxaad.splits.shared_audio import SharedAudio
from jaxaad.training import inference
from jaxaad.training.crops import subject_number
from jaxaad.training.extraction import extract

_SAMPLES_AT_ONCE = 100_000

Eeg = Float[np.ndarray, "time channels"]


class EvaluationSettings(NamedTuple):
    """`causal` EEG is decoded in the windows that a live stream has. With `exclude`, silent windows are not scored."""

    windows_s: tuple[float, ...]
    seed: int
    causal: bool
    exclude: bool = True
    score_window_s: float = 0.0
    score_hop_s: float = 0.0


class Evaluation(NamedTuple):
    """`outputs` has every span, with its outputs of one column. `extraction` is an extractor's."""

    outputs: dict[Span, Outputs]
    scores: Scores
    extraction: ExtractionScores | None
    switches: SwitchDelays | None = None

    def by_subject(self, corpus: Corpus) -> dict[str, list[Span]]:
        return spans_by_subject(corpus, list(self.outputs))

    def overall(self, spans: Sequence[Span]) -> Row:
        decoded = self.scores.overall(spans) if "envelope" in self.outputs[spans[0]] else {}
        return decoded | (self.extraction.means(spans) if self.extraction else {})


@dataclass(frozen=True)
class Evaluator:
    model: Model
    corpus: Corpus
    fits: dict[Fold, Fit]
    settings: EvaluationSettings

    def score(
        self,
        eeg_of: Callable[[Span], Eeg] | None = None,
        *,
        brief: bool = False,
        report: Report = silent,
        shared: SharedAudio | None = None,
    ) -> Evaluation:
        """`eeg_of` gives other EEG for a span. A `brief` test leaves out the tracker, and an extractor's controls."""
        corpus, settings = self.corpus, self.settings
        repeats = Repeats(corpus, list(self.fits), shared or SharedAudio(corpus))
        scoring = ScoreWindows(settings.score_window_s, settings.score_hop_s)
        scores = Scores(corpus, settings.windows_s, repeats, scoring, seed=settings.seed, exclude=settings.exclude)
        extracts = isinstance(self.model, Extractor)
        extraction = ExtractionScores(round(signals_of(corpus).audio_rate), scoring.hop_s) if extracts else None
        switches = SwitchDelays(corpus) if not (brief or extracts) and any(map(has_switches, corpus)) else None
        evaluation = Evaluation({}, scores, extraction, switches)
        eeg_of = eeg_of or (lambda span: span.eeg(corpus))
        total = sum(len(fold.test) for fold in self.fits)
        with reusing_freed_memory() if isinstance(self.model, Network) else nullcontext():
            for fold in self.fits:
                tested = self._extracted(fold, eeg_of, extraction, brief) if extraction else self.decoded(fold, eeg_of)
                for span, pieces in _by_whole_span(fold, tested):
                    self._add(evaluation, fold, span, pieces)
                    report(len(evaluation.outputs) / total)
        return evaluation

    def _add(self, evaluation: Evaluation, fold: Fold, span: Span, pieces: dict[Span, Outputs]) -> None:
        for piece, outputs in pieces.items():
            evaluation.outputs[piece] = {name: output for name, output in outputs.items() if output.ndim == 1}
        outputs = joined_outputs(span, pieces)
        if "envelope" in outputs:
            match_to = partial(self._match, fold, span, outputs)
            match = match_to(speech_of(self.corpus, span))
            evaluation.scores.add(span, match, list(pieces))
            if evaluation.switches:
                evaluation.switches.add(span, list(pieces), match, match_to)

    def _match(self, fold: Fold, span: Span, outputs: Outputs, speech: Speech) -> Match:
        signals, trial = signals_of(self.corpus), self.corpus[span.trial]
        match = self.model.match(signals, self.fits[fold].variables, outputs, speech)
        if trial.absent_channels and self.model.needs(signals).measure == "channels":
            weights = match.score * np.isin(trial.channels or (), trial.absent_channels, invert=True)
            return match._replace(score=weights / weights.sum())
        return match

    def extract(self, fold: Fold, span: Span, eeg: Eeg) -> tuple[np.ndarray, np.ndarray, Outputs]:
        """The span's talkers, the speech that is extracted from their sum, and the further outputs."""
        assert isinstance(self.model, Extractor)
        signals, further = signals_of(self.corpus), inference.Crossfade(span.length)
        talkers = sources(self.corpus[span.trial], span.start, signals.audio_samples(span.length))
        mixture = Sound.of_array(talkers.sum(axis=1), signals.audio_rate)
        pieces = extract(
            self.model, signals, self.fits[fold].variables, self._recording(fold, span, eeg), mixture, further
        )
        return talkers, np.concatenate(list(pieces)), further.outputs()

    def _extracted(
        self, fold: Fold, eeg_of: Callable[[Span], Eeg], extraction: ExtractionScores, brief: bool
    ) -> Iterator[tuple[Span, Outputs]]:
        for span in fold.test:
            talkers, speech, outputs = self.extract(fold, span, eeg_of(span))
            extraction.add(span, talkers, speech, None if brief else self._controls(fold, span))
            yield span, outputs

    def _controls(self, fold: Fold, span: Span) -> dict[str, np.ndarray]:
        swapped, shifted = swapped_eeg(self.corpus, span, fold.test), shifted_eeg(self.corpus, span)
        with_shifted = self.extract(fold, span, shifted)[1]
        with_swapped = with_shifted if np.array_equal(swapped, shifted) else self.extract(fold, span, swapped)[1]
        return {"si_sdri_swapped_db": with_swapped, "si_sdri_shifted_db": with_shifted}

    def decoded(self, fold: Fold, eeg_of: Callable[[Span], Eeg]) -> Iterator[tuple[Span, Outputs]]:
        for spans in _few_at_a_time(fold.test):
            recordings = [self._recording(fold, span, eeg_of(span)) for span in spans]
            outputs = inference.predict(
                self.model,
                signals_of(self.corpus),
                self.fits[fold].variables,
                recordings,
                grid=self.settings.causal,
            )
            yield from zip(spans, outputs, strict=True)

    def _recording(self, fold: Fold, span: Span, eeg: Eeg) -> inference.ModelInput:
        corpus = self.corpus
        number = subject_number(corpus.subjects, self.fits[fold].subjects, corpus[span.trial].subject)
        oracle = self.model.needs(signals_of(corpus)).oracle
        return inference.ModelInput(eeg, number, span.talkers(corpus)[:, 0] if oracle else None)


def joined_outputs(span: Span, pieces: Mapping[Span, Outputs]) -> Outputs:
    """The outputs of a span's pieces in their places, with zeros in the excluded time."""
    if span in pieces:
        return pieces[span]
    joined: Outputs = {}
    for piece, outputs in pieces.items():
        for name, output in outputs.items():
            if name not in joined:
                joined[name] = np.zeros((span.length, *output.shape[1:]), output.dtype)
            joined[name][piece.start - span.start : piece.stop - span.start] = output
    return joined


def _by_whole_span(fold: Fold, held_out: Iterable[tuple[Span, Outputs]]) -> Iterator[tuple[Span, dict[Span, Outputs]]]:
    whole_spans = fold.whole_spans()
    for span, pieces in groupby(held_out, lambda pair: whole_spans[pair[0]]):
        yield span, dict(pieces)


def _few_at_a_time(spans: Spans) -> list[list[Span]]:
    """A fold's test EEG need not fit in memory."""
    groups: dict[int, list[Span]] = {}
    for span, samples in zip(spans, accumulate(span.length for span in spans), strict=True):
        groups.setdefault(samples // _SAMPLES_AT_ONCE, []).append(span)
    return list(groups.values())
