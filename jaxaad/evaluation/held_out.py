"""Fitted models meet their held-out spans."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxaad._allocator import reusing_freed_memory
from jaxaad._progress import Report, silent
from jaxaad.data.corpus import Corpus
from jaxaad.data.deferred import Sound
from jaxaad.data.model_inputs import signals_of, speech_of
from jaxaad.data.spans import Span, Spans, spans_by_subject
from jaxaad.evaluation.envelope_scores import Row, Scores
from jaxaad.evaluation.extraction_scores import ExtractionScores, swapped_eeg
from jaxaad.models.contract import Fit, Model
from jaxaad.models.extractor import Extractor
from jaxaad.models.matching import Outputs
from jaxaad.preprocessing.mixtures import sources
from jaxaad.splits.folds import Fold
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


class Evaluation(NamedTuple):
    """`outputs` has every span, with its outputs of one column. `extraction` is an extractor's."""

    outputs: dict[Span, Outputs]
    scores: Scores
    extraction: ExtractionScores | None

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

    @reusing_freed_memory()
    def score(
        self, eeg_of: Callable[[Span], Eeg] | None = None, *, brief: bool = False, report: Report = silent
    ) -> Evaluation:
        """`eeg_of` gives other EEG for a span. A `brief` test leaves out an extractor's slow scores and its control."""
        corpus, signals = self.corpus, signals_of(self.corpus)
        extraction = ExtractionScores(round(signals.audio_rate)) if isinstance(self.model, Extractor) else None
        evaluation = Evaluation({}, Scores(corpus, self.settings.windows_s, self.settings.seed), extraction)
        eeg_of = eeg_of or (lambda span: span.eeg(corpus))
        total = sum(len(fold.test) for fold in self.fits)
        for fold, fit in self.fits.items():
            held_out = self._extracted(fold, eeg_of, extraction, brief) if extraction else self.decoded(fold, eeg_of)
            for span, outputs in held_out:
                if "envelope" in outputs:
                    evaluation.scores.add(
                        span, self.model.match(signals, fit.variables, outputs, speech_of(corpus, span))
                    )
                evaluation.outputs[span] = {name: output for name, output in outputs.items() if output.ndim == 1}
                report(len(evaluation.outputs) / total)
        return evaluation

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
            swapped = None if brief else self.extract(fold, span, swapped_eeg(self.corpus, span, fold.test))[1]
            extraction.add(span, talkers, speech, swapped)
            yield span, outputs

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


def _few_at_a_time(spans: Spans) -> list[list[Span]]:
    """A fold's test EEG need not fit in memory."""
    groups: dict[int, list[Span]] = {}
    for span, samples in zip(spans, accumulate(span.length for span in spans), strict=True):
        groups.setdefault(samples // _SAMPLES_AT_ONCE, []).append(span)
    return list(groups.values())
