"""Applying the preprocessing to a whole corpus, through the cache."""

import dataclasses
import math
import threading
from collections.abc import Sequence
from functools import partial

import numpy as np
from jaxtyping import Float

from jaxaad import _distributed
from jaxaad._errors import InputError, located
from jaxaad._machine import in_threads
from jaxaad._progress import Report, portion, progress_bar
from jaxaad.data.checks import SILENT_TALKER
from jaxaad.data.corpus import Corpus
from jaxaad.data.deferred import Signal, Sound, digest_of, first_rows, side_by_side
from jaxaad.data.exclusions import Exclusion, excluded_mask
from jaxaad.data.trial import Trial
from jaxaad.preprocessing.cache import cached
from jaxaad.preprocessing.eeg import Electrodes, PreprocessedEeg, preprocess_eeg
from jaxaad.preprocessing.pipeline import Preprocess
from jaxaad.signal.scaling import is_flat

# Of the EEG, while a trial is preprocessed: it is read, and has a few copies in float64.
_BYTES_A_VALUE = 40
# The readers of files keep state, and are not made for threads.
_reading = threading.Lock()

_Eeg = tuple[Signal, list[str], list[Exclusion]]


def preprocess_corpus(corpus: Corpus, settings: Preprocess, *, mixtures: bool = False, progress: bool = True) -> Corpus:
    """With EEG and envelopes at one rate and, within a trial, of one length. `mixtures` levels the audio too."""
    on_disk = corpus.on_disk or _distributed.size() > 1

    def each(trials: Sequence[Trial]) -> list[Trial]:
        done = []
        with progress_bar("Preprocessing", shown=progress, only_if_slow=True) as report:
            for trial, eeg in zip(trials, _eeg_of_each(trials, settings, on_disk, portion(report, 0, 2)), strict=True):
                done.append(_with_speech(trial, settings, *eeg))
                if mixtures:
                    with located(trial.place):
                        done[-1] = dataclasses.replace(done[-1], audio=settings.mixture.levelled(trial))
                portion(report, 1, 2)(len(done) / len(trials))
        return done

    def fill_cache() -> None:
        each(_distributed.share(corpus.trials))

    if _distributed.size() > 1:
        _distributed.gather(fill_cache)
    return Corpus(each(corpus.trials))


def _with_speech(trial: Trial, settings: Preprocess, eeg: Signal, notes: list[str], excluded: list[Exclusion]) -> Trial:
    with located(trial.place):
        if trial.talkers is not None:
            talkers = settings.talker(trial.talkers, trial.talker_rate)
        else:
            assert trial.sounds is not None
            envelopes = [envelope_of(sound, settings) for sound in trial.sounds.talkers]
            talkers = settings.talker(side_by_side(envelopes), settings.rate)
        bands = _bands(trial, settings)
        predictors = {name: settings.talker(values, trial.talker_rate) for name, values in trial.predictors.items()}
    length = min(len(signal) for signal in (eeg, talkers, bands, *predictors.values()) if signal is not None)
    usable = ~excluded_mask(excluded, length, settings.rate)

    def fitted(speech: np.ndarray) -> np.ndarray:
        """As long as the EEG, and standardised over the same time."""
        rescale = usable.any() and not usable.all() and not settings.causal
        # Speech that is silent wherever the EEG is usable has no scale there.
        if rescale and not is_flat(speech[:length][usable]).any():
            return settings.scaled(speech[:length], usable)
        return speech[:length]

    return dataclasses.replace(
        trial,
        eeg=first_rows(eeg, length),
        talkers=fitted(talkers),
        bands=None if bands is None else fitted(bands),
        predictors={name: fitted(values) for name, values in predictors.items()},
        excluded_s=excluded,
        absent_channels=trial.absent_channels if settings.missing_channels == "drop" else (),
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
    compute = settings.envelope.causally_of if settings.causal else settings.envelope.of
    stored, _ = cached([inputs, settings.causal], lambda: (compute(sound, settings.rate)[:, None], []))
    envelope = np.asarray(stored)[:, 0]
    if is_flat(envelope):
        raise InputError(SILENT_TALKER)
    return envelope


def bands_of(sounds: Sequence[Sound], settings: Preprocess) -> Float[np.ndarray, "time bands talkers"]:
    def of(sound: Sound) -> np.ndarray:
        inputs = [sound.digest, sound.rate, sound.samples, settings.rate, settings.envelope.model_dump()]
        split = partial(settings.envelope.in_bands, sound, settings.rate, settings.mel_bands)
        return np.asarray(cached([*inputs, settings.mel_bands], lambda: (split(), []))[0])

    return settings.talker(side_by_side(list(map(of, sounds))), settings.rate)


def _bands(trial: Trial, settings: Preprocess) -> Float[np.ndarray, "time bands talkers"] | None:
    if not settings.mel_bands:
        return None if trial.bands is None else settings.talker(trial.bands, trial.talker_rate)
    if trial.sounds is None:
        raise InputError(f"preprocess.mel_bands is {settings.mel_bands}, and there are only envelopes. Give audio.")
    return bands_of(trial.sounds.talkers, settings)


def _eeg_of_each(trials: Sequence[Trial], settings: Preprocess, on_disk: bool, report: Report) -> list[_Eeg]:
    """A trial to each core. The first goes alone, so that no two threads import SciPy's parts at once."""

    def of(trial: Trial) -> _Eeg:
        with located(trial.place):
            return _eeg(trial, settings, on_disk)

    # ICA and MNE's interpolation change the whole process's warnings and logging while they run.
    in_turn = settings.ica or settings.bad_channels == "interpolate" or any(trial.absent_channels for trial in trials)
    largest = max((math.prod(trial.eeg.shape) for trial in trials), default=0)
    bytes_each = math.inf if in_turn else _BYTES_A_VALUE * largest
    return in_threads(of, trials[:1]) + in_threads(of, trials[1:], report, bytes_each=bytes_each)


def _eeg(trial: Trial, settings: Preprocess, on_disk: bool) -> _Eeg:
    if not (on_disk or settings.is_costly or trial.rate > 2 * settings.rate):
        return _computed(trial, settings)

    def compute() -> tuple[np.ndarray, list[object]]:
        eeg, *findings = _computed(trial, settings)
        return eeg, list(findings)

    signals = [digest_of(signal) for signal in (trial.eeg, trial.external) if signal is not None]
    described = [trial.channels, trial.external_channels, trial.absent_channels, trial.rate, trial.measured_rate]
    steps = settings.model_dump(exclude={"envelope", "filter_envelopes", "mel_bands", "mixture"})
    eeg, (notes, excluded) = cached([signals, described, trial.excluded_s, steps], compute)
    return eeg if on_disk else np.asarray(eeg), notes, [Exclusion(*stretch) for stretch in excluded]


def _computed(trial: Trial, settings: Preprocess) -> PreprocessedEeg:
    external = {}
    with _reading:
        eeg = np.asarray(trial.eeg)
        if trial.external is not None:
            external = dict(zip(trial.external_channels, np.asarray(trial.external).T, strict=True))
    recording = Electrodes(eeg, trial.channels, external, trial.rate, trial.excluded_s, trial.absent_channels)
    return preprocess_eeg(recording, settings, trial.measured_rate)
