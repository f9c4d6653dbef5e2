"""A preprocessed corpus in the terms of the models' contract, which knows no trial."""

from jaxaad.data.corpus import Corpus
from jaxaad.data.spans import Span
from jaxaad.models.contract import Signals
from jaxaad.models.matching import Speech


def signals_of(corpus: Corpus) -> Signals:
    first = corpus[0]
    return Signals(
        channels=corpus.n_channels,
        rate=first.rate,
        subjects=len(corpus.subjects),
        audio_rate=first.audio_rate or Signals.audio_rate,
        bands=0 if first.bands is None else first.bands.shape[1],
        predictors=tuple((name, values.shape[1]) for name, values in first.predictors.items()),
    )


def speech_of(corpus: Corpus, span: Span) -> Speech:
    trial, rows = corpus[span.trial], slice(span.start, span.stop)
    predictors = {name: values[rows] for name, values in trial.predictors.items()}
    return Speech(span.talkers(corpus), None if trial.bands is None else trial.bands[rows], predictors)
