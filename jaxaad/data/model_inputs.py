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
    )


def speech_of(corpus: Corpus, span: Span) -> Speech:
    bands = corpus[span.trial].bands
    return Speech(span.talkers(corpus), None if bands is None else bands[span.start : span.stop])
