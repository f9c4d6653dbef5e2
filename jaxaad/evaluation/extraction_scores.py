"""Scores of extracted speech, and the EEG for its two controls."""

import logging
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cache

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxaad import metrics
from jaxaad.data.corpus import Corpus
from jaxaad.data.spans import Span, Spans
from jaxaad.evaluation.statistics import EXTRACTION_HOP_S, EXTRACTION_WINDOW_S
from jaxaad.signal.resampling import resample

Audio = Float[np.ndarray, " samples"]

# Where either side is 30 dB under its usual power, there is nothing to extract or nothing to improve.
_SILENT = 1e-3
_PESQ_RATE = 8000
COLUMNS = ("si_sdri_db", "si_sdri_swapped_db", "si_sdri_shifted_db", "sdri_db", "stoi", "pesq", "wrong_talker")

_log = logging.getLogger(__name__)


class ExtractionScores:
    """Each score is a mean over windows of the held-out speech. The slow ones are `slow_hop_s` apart, or adjacent."""

    def __init__(self, rate: int, slow_hop_s: float = 0.0) -> None:
        self._rate, self._slow_every = rate, max(round((slow_hop_s or EXTRACTION_WINDOW_S) / EXTRACTION_HOP_S), 1)
        self._windows: dict[Span, pd.DataFrame] = {}

    def add(
        self,
        span: Span,
        sources: Float[np.ndarray, "samples talkers"],
        speech: Audio,
        controls: Mapping[str, Audio] | None,
    ) -> None:
        """`controls` has the outputs with other EEG, by column. Without them, only the quick scores are taken."""
        length, rows = min(EXTRACTION_WINDOW_S * self._rate, len(speech)), []
        least = _SILENT * np.array([sources[:, 0].var(), sources[:, 1:].sum(axis=1).var()])
        for number, start in enumerate(range(0, len(speech) - length + 1, EXTRACTION_HOP_S * self._rate)):
            talkers, output = (x[start : start + length].T.astype(float) for x in (sources, speech))
            target, mixture = talkers[0], talkers.sum(axis=0)
            if target.var() <= least[0] or (mixture - target).var() <= least[1]:
                continue
            improvement = metrics.si_sdr_improvement(output, target, mixture)
            wrong = metrics.si_sdr(output[None], talkers).argmax() != 0 if np.isfinite(improvement) else np.nan
            row = {"si_sdri_db": improvement, "wrong_talker": float(wrong)}
            if controls is not None:
                for column, control in controls.items():
                    window = control[start : start + length].astype(float)
                    row[column] = metrics.si_sdr_improvement(window, target, mixture)
                if number % self._slow_every == 0 and np.isfinite(improvement) and output.any():
                    row |= _established()(output, target, mixture, self._rate)
            rows.append(row)
        self._windows[span] = pd.DataFrame(rows, columns=COLUMNS, dtype=float)

    def improvements(self, spans: Sequence[Span]) -> Float[np.ndarray, " windows"]:
        return np.concatenate([self._windows[span]["si_sdri_db"] for span in spans])

    def means(self, spans: Sequence[Span]) -> dict[str, float]:
        windows = pd.concat([self._windows[span] for span in spans])
        return windows.mean().to_dict() | {"si_sdri_db": windows["si_sdri_db"].mean(skipna=False)}


def swapped_eeg(corpus: Corpus, span: Span, test: Spans) -> Float[np.ndarray, "time channels"]:
    """EEG that does not attend the span's target, and that was not trained on.

    It is that of a listener who heard the same mixture and attended another talker or, failing that, the
    span's own, half its length away.
    """
    heard = _talkers(corpus, span)
    for other in test:
        if other.start <= span.start and span.stop <= other.stop:
            theirs = _talkers(corpus, other)
            if theirs[0] != heard[0] and sorted(theirs) == sorted(heard):
                return span._replace(trial=other.trial).eeg(corpus)
    return shifted_eeg(corpus, span)


def shifted_eeg(corpus: Corpus, span: Span) -> Float[np.ndarray, "time channels"]:
    """The span's EEG, half its length away. It keeps all that marks the trial, and does not follow the speech."""
    return np.roll(span.eeg(corpus), span.length // 2, axis=0)


def _talkers(corpus: Corpus, span: Span) -> list[str]:
    sounds = corpus[span.trial].sounds
    assert sounds is not None
    return [sound.digest for sound in sounds.talkers]


@cache
def _established() -> Callable[[Audio, Audio, Audio, int], dict[str, float]]:
    try:
        import fast_bss_eval
        import pystoi
    except ImportError:
        _log.warning('SDR, STOI and PESQ are left empty. For them, install the extra: pip install ".[extraction]"')
        return lambda *_: {}
    try:
        import pesq
    except ImportError:
        _log.warning("PESQ is left empty. For it, install a C compiler, and then: pip install pesq")
        pesq = None

    def scores(speech: Audio, target: Audio, mixture: Audio, rate: int) -> dict[str, float]:
        before, after = (
            fast_bss_eval.sdr(target[None], audio[None], clamp_db=80).item() for audio in (mixture, speech)
        )
        result = {"sdri_db": after - before}
        # Both refuse a window with too little speech, each in its way.
        with warnings.catch_warnings(record=True) as refusals:
            warnings.simplefilter("always", RuntimeWarning)
            stoi = pystoi.stoi(target, speech, rate)
        result["stoi"] = np.nan if refusals else stoi
        if pesq is None:
            return result
        narrow = [resample(audio, rate, _PESQ_RATE) for audio in (target, speech)]
        quality = pesq.pesq(_PESQ_RATE, *narrow, "nb", on_error=pesq.PesqError.RETURN_VALUES)
        return result | {"pesq": quality if quality > 0 else np.nan}

    return scores
