"""EEG that is spoilt on purpose: decoupled from the speech, or with noise added."""

import dataclasses

import numpy as np
from jaxtyping import Float

from jaxaad.data.corpus import Corpus
from jaxaad.data.deferred import Deferred, Signal, digest_of
from jaxaad.data.exclusions import excluded_mask
from jaxaad.data.spans import Span
from jaxaad.data.trial import Trial
from jaxaad.preprocessing.cache import cached

_DECOUPLING, _NOISE = range(2)


def decoupled(corpus: Corpus, seed: int) -> Corpus:
    """Each trial's EEG rotated by a quarter to three quarters of its length, and by another amount in each.

    Excluded time stays where it is, so that its zeros do not move into the time that is used.
    """

    def rotated(index: int, trial: Trial) -> Signal:
        usable = np.flatnonzero(~excluded_mask(trial.excluded_s, len(trial.eeg), trial.rate))
        shift = round(len(usable) * np.random.default_rng([seed, _DECOUPLING, index]).uniform(0.25, 0.75))
        order = np.arange(len(trial.eeg))
        order[usable] = np.roll(usable, shift)
        if isinstance(trial.eeg, Deferred):
            key = ["rotated", digest_of(trial.eeg), shift, [stretch[:2] for stretch in trial.excluded_s]]
            return cached(key, lambda: (np.asarray(trial.eeg)[order], []))[0]
        return trial.eeg[order]

    return Corpus([dataclasses.replace(trial, eeg=rotated(index, trial)) for index, trial in enumerate(corpus)])


def noisy(corpus: Corpus, span: Span, snr_db: float, seed: int) -> Float[np.ndarray, "time channels"]:
    """With white noise, `snr_db` under each channel's power. It is the same noise for every model and level.

    The sum is scaled back to the channel's power, as standardising a noisier recording would.
    """
    eeg, share = span.eeg(corpus), 10 ** (-snr_db / 10)
    noise = np.random.default_rng([seed, _NOISE, *span]).standard_normal(eeg.shape, np.float32)
    return ((eeg + share**0.5 * eeg.std(axis=0) * noise) / (1 + share) ** 0.5).astype(np.float32)
