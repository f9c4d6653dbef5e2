"""What the simulated listeners hear: a scene is one trial's talkers, side by side."""

from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxaad._errors import InputError
from jaxaad._files import AUDIO_SUFFIXES
from jaxaad.signal.resampling import resample
from jaxaad.simulator.voices import AUDIO_RATE, synthetic_speech

Scene = Float[np.ndarray, "samples talkers"]

_TALKER_RMS = 0.05
# A file up to this long is one utterance, and is heard in one scene only.
_UTTERANCE = 60 * AUDIO_RATE


def synthetic_scene(rng: np.random.Generator, talkers: int, samples: int) -> Scene:
    return _equally_loud([synthetic_speech(rng, samples) for _ in range(talkers)])


def recorded_scenes(rng: np.random.Generator, folder: Path, count: int, talkers: int, samples: int) -> list[Scene]:
    """Up to `count` scenes of different speakers, in which no stretch of speech is used twice.

    Each folder inside `folder` is a speaker, and so is each file that lies directly in it.
    """
    speakers = _speakers(folder)
    speech = [_read_speech(speakers[index], 2 * count * samples) for index in rng.permutation(len(speakers))]
    tracks = [_tracks(utterances, samples) for utterances in speech]
    scenes: list[Scene] = []
    while len(scenes) < count and sum(map(bool, tracks)) >= talkers:
        tracks.sort(key=len, reverse=True)
        scenes.append(_equally_loud([voice.pop(0) for voice in tracks[:talkers]]))
    if not scenes:
        raise InputError(
            f"simulator.speech: a trial needs {talkers} speakers with {samples / AUDIO_RATE:g} s of speech "
            f"each, and {folder} has {sum(map(bool, tracks))} (its longest has "
            f"{max(sum(map(len, utterances)) for utterances in speech) / AUDIO_RATE:.0f} s). "
            "Lower simulator.duration_s, or add "
            "speech, in one folder a speaker."
        )
    return scenes


def _speakers(folder: Path) -> list[list[Path]]:
    speakers: dict[str, list[Path]] = {}
    for path in sorted(folder.rglob("*")):
        if path.suffix.lower() in AUDIO_SUFFIXES and not path.name.startswith("."):
            speakers.setdefault(path.relative_to(folder).parts[0], []).append(path)
    if not speakers:
        raise InputError(f"simulator.speech: {folder} is not a folder with WAV or FLAC files. Check the path.")
    return list(speakers.values())


def _read_speech(files: list[Path], enough: int) -> list[Float[np.ndarray, " samples"]]:
    import soundfile

    utterances: list[np.ndarray] = []
    for path in files:
        if sum(map(len, utterances)) >= enough:
            break
        try:
            audio, rate = soundfile.read(path, always_2d=True)
        except soundfile.LibsndfileError as error:
            raise InputError(f"simulator.speech: {path}: {error.error_string} Remove or replace it.") from None
        if len(audio) > 1:
            utterances.append(resample(audio.mean(axis=1), rate, AUDIO_RATE))
    return utterances


def _tracks(utterances: list[np.ndarray], samples: int) -> list[Float[np.ndarray, " samples"]]:
    """Of `samples` each. The utterance that ends a track is the one of which least is left over."""
    pieces = sorted(
        (utterance[n : n + _UTTERANCE] for utterance in utterances for n in range(0, len(utterance), _UTTERANCE)),
        key=len,
    )
    tracks, track = [], np.zeros(0)
    while pieces:
        enough = [n for n, piece in enumerate(pieces) if len(track) + len(piece) >= samples]
        track = np.concatenate([track, pieces.pop(enough[0] if enough else -1)])
        if enough:
            whole = len(track) // samples if len(track) >= _UTTERANCE else 1
            tracks += list(track[: whole * samples].reshape(whole, samples))
            track = np.zeros(0)
    return [track for track in tracks if track.any()]


def _equally_loud(tracks: list[np.ndarray]) -> Scene:
    scene = np.stack(tracks, axis=1)
    return (scene * _TALKER_RMS / np.sqrt(np.mean(scene**2, axis=0))).astype(np.float32)
