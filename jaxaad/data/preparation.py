"""Applying the preprocessing to a whole corpus, through the cache."""

import dataclasses
from functools import partial

import numpy as np
from jaxtyping import Float

from jaxaad._errors import InputError, located
from jaxaad._progress import progress_bar
from jaxaad.data.cache import cached
from jaxaad.data.corpus import Corpus
from jaxaad.data.deferred import Signal, Sound, digest_of, first_rows
from jaxaad.data.preprocess import Electrodes, Preprocess
from jaxaad.data.trial import Trial
from jaxaad.signal.scaling import is_flat


def prepare(corpus: Corpus, settings: Preprocess) -> Corpus:
    """The corpus with EEG and envelopes at one rate and, within a trial, of one length."""
    trials, on_disk = [], corpus.on_disk
    with progress_bar("Preparing", only_if_slow=True) as report:
        for trial in corpus:
            trials.append(prepare_trial(trial, settings, on_disk=on_disk))
            report(len(trials) / len(corpus))
    return Corpus(trials, simulated=corpus.simulated, origin=corpus.origin)


def prepare_trial(trial: Trial, settings: Preprocess, *, on_disk: bool = False) -> Trial:
    with located(trial.place):
        eeg, notes = _eeg(trial, settings, on_disk)
        if trial.talkers is not None:
            talkers = settings.talker(trial.talkers, trial.talker_rate)
        else:
            assert trial.sounds is not None
            own = [envelope_of(sound, settings) for sound in trial.sounds.talkers]
            talkers = settings.talker(np.stack([x[: min(map(len, own))] for x in own], axis=1), settings.rate)
    length = min(len(eeg), len(talkers))
    return dataclasses.replace(
        trial,
        eeg=first_rows(eeg, length),
        talkers=talkers[:length],
        rate=settings.rate,
        notes=(*trial.notes, *notes),
        stimulus_rate=None,
        measured_rate=None,
        external=None,
        external_channels=(),
    )


def envelope_of(sound: Sound, settings: Preprocess) -> Float[np.ndarray, " time"]:
    """At the working rate. Audio that many subjects heard is computed once."""
    inputs = [sound.digest, sound.rate, sound.samples, settings.rate, settings.envelope.model_dump()]
    envelope = np.asarray(cached(inputs, lambda: (settings.envelope.of(sound, settings.rate)[:, None], []))[0])[:, 0]
    if is_flat(envelope):
        raise InputError("a talker's audio is silent throughout. Check the file and its channel, or leave it out.")
    return envelope


def _eeg(trial: Trial, settings: Preprocess, on_disk: bool) -> tuple[Signal, list[str]]:
    compute = partial(_cleaned, trial, settings)
    if not (on_disk or settings.is_costly or trial.rate > 2 * settings.rate):
        return compute()
    signals = [digest_of(signal) for signal in (trial.eeg, trial.external) if signal is not None]
    described = [trial.channels, trial.external_channels, trial.rate, trial.measured_rate]
    eeg, notes = cached([signals, described, settings.model_dump(exclude={"envelope", "filter_envelopes"})], compute)
    return eeg if on_disk else np.asarray(eeg), notes


def _cleaned(trial: Trial, settings: Preprocess) -> tuple[np.ndarray, list[str]]:
    external = (
        {} if trial.external is None else dict(zip(trial.external_channels, np.asarray(trial.external).T, strict=True))
    )
    return settings.clean(Electrodes(np.asarray(trial.eeg), trial.channels, external, trial.rate), trial.measured_rate)
