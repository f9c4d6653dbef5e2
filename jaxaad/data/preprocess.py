"""What is done to every trial before a model sees it, and again to new EEG by a saved decoder."""

import dataclasses

import numpy as np
from jaxtyping import Float
from pydantic import Field

from jaxaad._settings import Settings
from jaxaad.data.corpus import Corpus
from jaxaad.data.trial import Trial
from jaxaad.signal.resampling import resample
from jaxaad.signal.scaling import standardise


class Preprocess(Settings):
    rate: float = Field(64.0, ge=1, le=1e4, description="Rate at which models work, in hertz.")
    standardise: bool = Field(True, description="Give every channel and envelope unit variance in each trial.")

    def apply(self, signal: Float[np.ndarray, "time ..."], rate: float) -> Float[np.ndarray, "new_time ..."]:
        signal = resample(signal, rate, self.rate)
        return standardise(signal) if self.standardise else signal.astype(np.float32)


def prepare(corpus: Corpus, settings: Preprocess) -> Corpus:
    """The corpus with EEG and envelopes at one rate and, within a trial, of one length."""
    trials = [_prepare_trial(trial, settings) for trial in corpus]
    return Corpus(trials, simulated=corpus.simulated, origin=corpus.origin)


def _prepare_trial(trial: Trial, settings: Preprocess) -> Trial:
    eeg = settings.apply(trial.eeg, trial.rate)
    talkers = settings.apply(trial.talkers, trial.talker_rate)
    length = min(len(eeg), len(talkers))
    return dataclasses.replace(
        trial, eeg=eeg[:length], talkers=talkers[:length], rate=settings.rate, stimulus_rate=None
    )
