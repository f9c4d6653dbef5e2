"""The trials and channels of a corpus that a run's settings ask for."""

from jaxaad.data.corpus import Corpus, loadable, origin_of
from jaxaad.data.selection import labels_of, selected
from jaxaad.experiments.config import RunSettings


def selected_corpus(corpus: Corpus, run: RunSettings, *, pooled: bool) -> Corpus:
    matches = selected([labels_of(trial) for trial in corpus], run.where)
    if all(matches):
        return corpus
    return loadable([trial for trial, match in zip(corpus, matches, strict=True) if match], **origin_of(corpus))
