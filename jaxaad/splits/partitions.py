"""Dealing data into the parts that are held out in turn."""

from collections import Counter
from itertools import pairwise

import numpy as np

from jaxaad.data.corpus import Corpus
from jaxaad.data.spans import Spans, spans_by_subject
from jaxaad.splits.shared_audio import Timeline

# A group of trials stays whole unless it is this much larger than a part.
_OVERSIZE = 1.5
# A cut this close to a trial's edge moves to the edge, since a sliver's correlation is mostly noise.
_SLIVER_S = 2.0


def by_subject(corpus: Corpus, spans: Spans, count: int) -> list[Spans]:
    subjects = list(spans_by_subject(corpus, spans).values())
    return [Spans(span for subject_spans in subjects[part::count] for span in subject_spans) for part in range(count)]


def by_trial(corpus: Corpus, spans: Spans, count: int) -> list[Spans]:
    subjects = list(spans_by_subject(corpus, spans).values())
    return [Spans(span for subject_spans in subjects for span in subject_spans[part::count]) for part in range(count)]


def by_audio(corpus: Corpus, timelines: list[Timeline], count: int, *, whole: bool = False) -> list[Spans]:
    """Whole groups where each subject has enough of them or `whole` insists, and blocks of time where not."""
    loads = np.array([_subject_loads(corpus, Spans(timeline)) for timeline in timelines])
    present = loads > 0
    scarce = present.sum(axis=0) < count
    cut = (present & (scarce | (loads * count > _OVERSIZE * loads.sum(axis=0)))).any(axis=1)

    parts = [Spans()] * count
    filled = np.zeros((count, len(corpus.subjects)))
    for index in np.argsort(-loads.sum(axis=1), kind="stable"):
        if cut[index] and not whole:
            blocks = _time_blocks(timelines[index], count, round(_SLIVER_S * corpus[0].rate))
            parts = [part | block for part, block in zip(parts, blocks, strict=True)]
        else:
            emptiest = np.lexsort((filled.sum(axis=1), filled @ loads[index]))[0]
            parts[emptiest] |= Spans(timelines[index])
            filled[emptiest] += loads[index]
    return parts


def groups_per_subject(corpus: Corpus, timelines: list[Timeline]) -> list[int]:
    counts = Counter(subject for timeline in timelines for subject in Spans(timeline).subjects(corpus))
    return list(counts.values())


def _subject_loads(corpus: Corpus, spans: Spans) -> list[int]:
    loads = dict.fromkeys(corpus.subjects, 0)
    for span in spans:
        loads[corpus[span.trial].subject] += span.length
    return list(loads.values())


def _time_blocks(timeline: Timeline, count: int, sliver: int) -> list[Spans]:
    """Consecutive blocks of the common time axis, with equal amounts of data."""
    starts = np.array(list(timeline.values()))
    lengths = np.array([span.length for span in timeline])
    edges = np.unique([starts, starts + lengths])
    data_before = np.array([np.clip(edge - starts, 0, lengths).sum() for edge in edges])
    cuts = np.interp(np.linspace(0, lengths.sum(), count + 1), data_before, edges).round().astype(int)
    sliver = min(sliver, np.diff(cuts).min() // 4)

    blocks: list[list[tuple[int, int, int]]] = [[] for _ in range(count)]
    for span, position in timeline.items():
        span_cuts = cuts - position
        near_edges = [span_cuts < sliver, span_cuts > span.length - sliver]
        span_cuts[1:-1] = np.select(near_edges, [0, span.length], span_cuts)[1:-1]
        for block, (start, stop) in zip(blocks, pairwise(np.clip(span_cuts, 0, span.length)), strict=True):
            block.append((span.trial, span.start + start, span.start + stop))
    return [Spans(block) for block in blocks]
