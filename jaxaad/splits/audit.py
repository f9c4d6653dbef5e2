"""The leak audit: how much of the test data plays audio that its model has heard."""

from dataclasses import dataclass

from jaxaad.data.corpus import Corpus
from jaxaad.splits.folds import Fold
from jaxaad.splits.shared_audio import SharedAudio


@dataclass(frozen=True)
class Leak:
    kind: str
    leaked_s: float
    tested_s: float
    fraction: float
    folds: int
    subjects: tuple[str, ...]
    message: str


def audit(corpus: Corpus, shared: SharedAudio, folds: list[Fold]) -> list[Leak]:
    """Look at the folds as they are, whichever split made them."""
    leaked = [shared.echoes(fold.train, among=fold.test) for fold in folds]
    if not any(leaked):
        return []
    rate = corpus[0].rate
    leaked_s = sum(spans.samples for spans in leaked) / rate
    tested_s = sum(fold.test.samples for fold in folds) / rate
    affected = {corpus[span.trial].subject for spans in leaked for span in spans}
    n_folds = sum(map(bool, leaked))
    message = (
        f"{100 * leaked_s / tested_s:.3g} % of the test data ({leaked_s:.0f} of {tested_s:.0f} s, in {n_folds} "
        f"of {len(folds)} folds) plays audio that was also trained on. A network can learn that audio by "
        "heart, so scores may be inflated. The splits 'audio' and 'subject+audio' avoid this."
    )
    subjects = tuple(subject for subject in corpus.subjects if subject in affected)
    return [Leak("shared_audio", leaked_s, tested_s, leaked_s / tested_s, n_folds, subjects, message)]
