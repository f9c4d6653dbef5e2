"""The decisions in a span's windows, and what chance makes of them when the speech is rotated."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxaad import metrics
from jaxaad.data.corpus import Corpus
from jaxaad.data.spans import Span
from jaxaad.evaluation.rotations import Rotated
from jaxaad.models.matching import Match
from jaxaad.signal.silence import is_silent, silent_windows
from jaxaad.splits.folds import Fold

# Nearer to the true alignment, an envelope still resembles itself.
_LEAST_ROTATION_S = 1.0
# Of a window's rank among its imposters, which chance spreads evenly between 0 and 1.
_RANK_VARIANCE = 1 / 12


class Decisions(NamedTuple):
    """Of the windows of one length in a span.

    Attributes:
        r: With the attended talker and, as a mean, with the others or the imposters.
        correct: 1 or 0 or, with one talker, the share of the imposters that it beats.
        chance: The mean of `correct` under guessing.
        variance: Its variance under guessing.
        luck: For each rotation of the speech, the sum of `correct - chance`. Its mean square is that sum's variance.
    """

    r: Float[np.ndarray, "windows 2"]
    correct: Float[np.ndarray, " windows"]
    chance: float
    variance: float
    luck: Float[np.ndarray, " rotations"]


class Contest:
    """The attended talker of a span against the others or, if it is alone, against imposters: itself, rotated."""

    def __init__(
        self, corpus: Corpus, span: Span, match: Match, pieces: Sequence[slice], rotations: range, *, exclude: bool
    ) -> None:
        self._match, self._pieces, self._rotations, self._exclude = match, pieces, rotations, exclude
        self._envelopes, self._usual_spread = _speech_and_spread(corpus, span)
        self._talkers = match.speech.shape[2]
        # Between talkers, rotations only decide. Imposters are scored too.
        self._used = match.decision != 0 if self._talkers > 1 and match.decision.any() else slice(None)
        self._brain, self._speech = match.brain[:, self._used], Rotated(match.speech[:, self._used], rotations)
        ahead = np.array(rotations) % span.length
        least = min(_LEAST_ROTATION_S * corpus[0].rate, span.length / 4)
        self._mismatched = np.minimum(ahead, span.length - ahead) >= least

    def components(self) -> Float[np.ndarray, "components 2"]:
        """The attended and the unattended r of the span. Each piece counts by its length."""
        lengths, r = [piece.stop - piece.start for piece in self._pieces], []
        for piece, length in zip(self._pieces, lengths, strict=True):
            [true] = self._match.during(piece.start, piece.stop).correlations()
            if self._talkers == 1:
                imposters = self._speech.correlations(self._brain, piece, length)[self._mismatched, 0, :, 0]
                true = np.c_[true, imposters.T]
            r.append(_attended_and_rest(true))
        return np.average(r, axis=0, weights=lengths)

    def sliding_r(self, window: int, hop: int) -> Float[np.ndarray, "windows 2"]:
        """The attended and the unattended r in windows that start a hop apart. A window is a whole number of hops."""
        by_offset = (self.decisions(window, offset) for offset in range(0, window, hop))
        return np.concatenate([np.zeros((0, 2)), *(decided.r for decided in by_offset if decided is not None)])

    def decisions(self, window: int, offset: int = 0) -> Decisions | None:
        """Of adjacent windows, from `offset` samples into each piece. None if no window can be decided."""
        shifted = (slice(piece.start + offset, piece.stop) for piece in self._pieces)
        match, pieces = self._match, [piece for piece in shifted if piece.stop - piece.start >= window]
        if not pieces:
            return None
        true = np.concatenate([match.during(piece.start, piece.stop).correlations(window) for piece in pieces])
        rotated = np.concatenate([self._speech.correlations(self._brain, piece, window) for piece in pieces], axis=1)
        spoken = np.concatenate([self._spoken(piece, window) for piece in pieces], axis=1)
        usable = spoken & self._mismatched[:, None]
        decided = spoken[self._rotations.index(0)] & (usable.any(axis=0) | (self._talkers > 1))
        if not decided.any():
            return None
        true, rotated, usable = true[decided], rotated[:, decided], usable[:, decided]

        decisive = match.decision @ true
        rotated_decisive = np.einsum("c,knct->knt", match.decision[self._used], rotated)
        if self._talkers > 1:
            chance, variance = 1 / self._talkers, (self._talkers - 1) / self._talkers**2
            r, correct = _attended_and_rest(match.score @ true), metrics.is_correct(decisive)
            rotated_correct = np.asarray(metrics.is_correct(rotated_decisive))
        else:
            chance, variance, counts = 0.5, _RANK_VARIANCE, usable.sum(axis=0)
            r = np.c_[match.score @ true, np.sum(usable * (match.score @ rotated)[..., 0], axis=0) / counts]
            correct = np.sum(usable & (rotated_decisive[..., 0] < decisive.T), axis=0) / counts
            ranks = np.where(usable, rotated_decisive[..., 0], np.inf).argsort(axis=0).argsort(axis=0)
            rotated_correct = (ranks + 0.5) / counts
        # A constant or diverged output decides nothing under any rotation.
        informative = usable & (np.ptp(rotated_decisive[..., 0], axis=0) > 0)
        luck = np.sum(informative * (rotated_correct - chance), axis=1) * np.sqrt(usable.size / max(usable.sum(), 1))
        return Decisions(r, np.where(np.isnan(decisive[:, 0]), np.nan, correct), chance, variance, luck)

    def _spoken(self, piece: slice, window: int) -> Bool[np.ndarray, "rotations windows"]:
        shape = (len(self._rotations), (piece.stop - piece.start) // window)
        # Every silent window holds a half one that is nearly silent, and most spans have none of those.
        if not (self._exclude and silent_windows(self._envelopes, window // 2, 2 * self._usual_spread).any()):
            return np.ones(shape, bool)
        spread = np.sqrt(self._rotated_envelopes.variances(piece, window))
        return ~is_silent(spread.transpose(1, 2, 0), self._usual_spread)

    @cached_property
    def _rotated_envelopes(self) -> Rotated:
        return Rotated(self._envelopes, self._rotations)


def silence_notes(corpus: Corpus, folds: Sequence[Fold], windows_s: Sequence[float]) -> list[str]:
    """One note, if some held-out windows are no decisions."""
    silent: Counter[float] = Counter()
    total: Counter[float] = Counter()
    for span in (span for fold in folds for span in fold.test):
        trial = corpus[span.trial]
        envelopes, usual_spread = _speech_and_spread(corpus, span)
        for seconds in set(windows_s):
            mask = silent_windows(envelopes, round(seconds * trial.rate), usual_spread)
            silent[seconds] += int(mask.sum())
            total[seconds] += len(mask)
    counts = [f"{count} of {total[seconds]} at {seconds:g} s" for seconds, count in sorted(silent.items()) if count]
    return [f"windows in which nobody speaks are no decisions, and are left out: {', '.join(counts)}"] * bool(counts)


def _speech_and_spread(corpus: Corpus, span: Span) -> tuple[np.ndarray, Float[np.ndarray, " talkers"]]:
    """A span's envelopes, and the whole trial's standard deviation. Sums are quickest with time contiguous."""
    envelopes = np.asfortranarray(corpus[span.trial].envelopes)
    return envelopes[span.start : span.stop], envelopes.std(axis=0)


def _attended_and_rest(r: Float[np.ndarray, "*batch talkers"]) -> Float[np.ndarray, "*batch 2"]:
    return np.stack([r[..., 0], r[..., 1:].mean(axis=-1)], axis=-1)
