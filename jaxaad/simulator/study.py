"""A whole simulated study: every listener hears the same scenes, as in the public data sets."""

from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float
from pydantic import Field

from jaxaad._machine import in_threads
from jaxaad._settings import Settings, parse
from jaxaad.data import limits
from jaxaad.data.corpus import Corpus, loadable
from jaxaad.data.trial import Trial
from jaxaad.signal.envelopes import power_law_envelope
from jaxaad.signal.scaling import standardise
from jaxaad.simulator.listener import Listener, biosemi64
from jaxaad.simulator.scenes import Scene, recorded_scenes, synthetic_scene
from jaxaad.simulator.voices import AUDIO_RATE

# Separate random streams, so that adding subjects or trials leaves the others as they were.
_SCENE, _HEAD, _NOISE, _SWITCHES = range(4)
# While a trial is made, with the spectra of its sources of noise.
_BYTES_A_SAMPLE = 5000


class Simulator(Settings):
    subjects: int = Field(8, ge=1, description="Number of listeners.")
    trials: int = Field(10, ge=1, description="Trials of each listener.")
    duration_s: float = Field(60.0, ge=1, description="Length of a trial.")
    talkers: int = Field(2, ge=1, description="Talkers who speak at once.")
    rate: float = Field(64.0, ge=32, le=AUDIO_RATE, description="Rate of the EEG and the envelopes, in hertz.")
    snr_db: float = Field(
        -29.5, le=200, description="Power of the median listener's response over that of the 1/f background."
    )
    unattended_gain: float = Field(0.3, ge=0, description="Response to other talkers, if attended is 1.")
    switch_every_s: float = Field(0.0, ge=0, description="Mean time between attention switches; 0 for none.")
    speech: str = Field("", description="Folder of WAV or FLAC speech; empty for the built-in voices.")
    seed: int = Field(0, ge=0, description="Seed of the listeners, the voices and the noise.")


def simulate(**settings: Any) -> Corpus:
    """Simulate listeners who attend to one of several talkers, with EEG on the BioSemi-64 layout.

    Args:
        **settings: The `simulator` settings, such as `subjects`, `trials`, `duration_s` in seconds, `talkers`,
            `rate` in hertz, `snr_db` and `seed`.

    Returns:
        A corpus whose trials have envelopes and audio, and are labelled as simulated.

    Example:
        >>> simulate(subjects=2, trials=4, duration_s=30)
        Corpus(2 simulated subjects, 8 trials, 4.0 min, 64 channels)
    """
    if settings.get("speech") and isinstance(settings["speech"], str | Path):
        settings["speech"] = str(Path(settings["speech"]).expanduser().resolve())
    study = parse(Simulator, settings, "simulator")
    size = 4 * study.trials * study.duration_s * (64 * study.subjects * study.rate + 3 * study.talkers * AUDIO_RATE)
    limits.require_at_most(size, limits.ARRAY_BYTES, "The simulation's size in bytes", "Simulate less.")
    scenes = _scenes(study)
    envelopes = in_threads(lambda scene: power_law_envelope(scene, AUDIO_RATE, study.rate), scenes)
    # Every order in which a scene's talkers can be attended, as contiguous views that all listeners share.
    doubled = [np.asfortranarray(np.tile(scene, 2)) for scene in scenes]
    weights = np.array([1.0] + [study.unattended_gain] * (study.talkers - 1))
    listeners = [
        Listener.draw(np.random.default_rng([study.seed, _HEAD, subject]), study.rate)
        for subject in range(study.subjects)
    ]

    def recorded(number: int) -> Trial:
        subject, trial = divmod(number, study.trials)
        # When real speech runs out, scenes are played again with another talker attended.
        replay, scene = divmod(trial, len(scenes))
        first = (subject + scene + replay) % study.talkers
        switches = _switch_times(np.random.default_rng([study.seed, _SWITCHES, subject, trial]), study)
        talkers = _following(np.roll(envelopes[scene], -first, axis=1), study.rate, switches)
        noise = np.random.default_rng([study.seed, _NOISE, subject, trial])
        return Trial(
            subject=f"S{subject + 1}",
            trial=str(trial + 1),
            eeg=listeners[subject].record(noise, standardise(talkers) @ weights, study.snr_db),
            talkers=talkers,
            rate=study.rate,
            channels=biosemi64()[0],
            audio=_following(doubled[scene][:, first : first + study.talkers], AUDIO_RATE, switches),
            audio_rate=AUDIO_RATE,
            switches_s=switches,
            simulated=True,
        )

    bytes_each = _BYTES_A_SAMPLE * study.duration_s * study.rate
    trials = in_threads(recorded, range(study.subjects * study.trials), bytes_each=bytes_each)
    return loadable(trials, data="simulated", simulator=study.model_dump())


def _scenes(study: Simulator) -> list[Scene]:
    samples = round(study.duration_s * AUDIO_RATE)
    if study.speech:
        rng = np.random.default_rng([study.seed, _SCENE])
        return recorded_scenes(rng, Path(study.speech), study.trials, study.talkers, samples)
    return [
        synthetic_scene(np.random.default_rng([study.seed, _SCENE, trial]), study.talkers, samples)
        for trial in range(study.trials)
    ]


def _switch_times(rng: np.random.Generator, study: Simulator) -> tuple[float, ...]:
    if not study.switch_every_s or study.talkers == 1:
        return ()
    most = int(2 * study.duration_s / study.switch_every_s) + 1
    times = np.cumsum(study.switch_every_s * rng.uniform(0.5, 1.5, most))
    return tuple(times[times < study.duration_s].tolist())


def _following(
    talkers: Float[np.ndarray, "time talkers"], rate: float, switches_s: tuple[float, ...]
) -> Float[np.ndarray, "time talkers"]:
    """The columns rotated at each switch, so that the first is always the attended one."""
    if not switches_s:
        return talkers
    stretches = np.split(talkers, [round(time * rate) for time in switches_s])
    return np.concatenate([np.roll(stretch, -count, axis=1) for count, stretch in enumerate(stretches)])
