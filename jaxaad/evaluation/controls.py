"""EEG that is spoilt on purpose: decoupled from the speech, or with noise added."""

import dataclasses

import numpy as np
from jaxtyping import Float

from jaxaad.data.corpus import Corpus
from jaxaad.data.deferred import Deferred, Signal, digest_of
from jaxaad.data.spans import Span
from jaxaad.preprocessing.cache import cached

_DECOUPLING, _NOISE = range(2)


def decoupled(corpus: Corpus, seed: int) -> Corpus:
    """Each trial's EEG rotated by a quarter to three quarters of its length, and by another amount in each."""

    def rotated(index: int, eeg: Signal) -> Signal:
        shift = round(len(eeg) * np.random.default_rng([seed, _DECOUPLING, index]).uniform(0.25, 0.75))
        if isinstance(eeg, Deferred):
            return cached(["rotated", digest_of(eeg), shift], lambda: (np.roll(np.asarray(eeg), shift, axis=0), []))[0]
        return np.roll(eeg, shift, axis=0)

    trials = [dataclasses.replace(trial, eeg=rotated(index, trial.eeg)) for index, trial in enumerate(corpus)]
    return Corpus(trials)


def noisy(corpus: Corpus, span: Span, snr_db: float, seed: int) -> Float[np.ndarray, "time channels"]:
    """With white noise, `snr_db` under each channel's power. It is the same noise for every model and level.

    The sum is scaled back to the channel's power, as standardising a noisier recording would.
    """
    eeg, share = span.eeg(corpus), 10 ** (-snr_db / 10)
    noise = np.random.default_rng([seed, _NOISE, *span]).standard_normal(eeg.shape, np.float32)
    return ((eeg + share**0.5 * eeg.std(axis=0) * noise) / (1 + share) ** 0.5).astype(np.float32)
