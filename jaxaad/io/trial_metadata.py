"""A trial without its EEG and audio: what one host tells the others, who read the rest only if they need it."""

import dataclasses
import io
import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxaad.data.deferred import Deferred, Sound, Sounds, digest_of
from jaxaad.data.trial import Trial

_LARGE, _ARRAYS = ("eeg", "external"), ("talkers", "bands")
_TUPLES = ("external_channels", "switches_s", "absent_channels", "notes")

TrialMetadata = dict[str, Any]


def metadata_of(trial: Trial) -> TrialMetadata:
    fields = {field.name: getattr(trial, field.name) for field in dataclasses.fields(trial)}
    large = {name: None if fields[name] is None else (fields[name].shape, digest_of(fields[name])) for name in _LARGE}
    audio = trial.sounds and [(sound.rate, sound.samples, sound.digest) for sound in trial.sounds.talkers]
    return fields | large | {"audio": audio, "conditions": dict(trial.conditions)}


def trial_of(metadata: TrialMetadata, load: Callable[[], Trial]) -> Trial:
    """Its signals come from `load` when they are read."""

    def signal(name: str) -> Deferred | None:
        if metadata[name] is None:
            return None
        shape, digest = metadata[name]
        return Deferred(tuple(shape), lambda start, stop: getattr(load(), name)[start:stop], digest)

    def track(column: int) -> Callable[[int, int], np.ndarray]:
        def read(start: int, stop: int) -> np.ndarray:
            audio = load().audio
            assert audio is not None
            return audio.talkers[column].read(start, stop) if isinstance(audio, Sounds) else audio[start:stop, column]

        return read

    sounds = [
        Sound(rate, samples, track(n), digest) for n, (rate, samples, digest) in enumerate(metadata["audio"] or ())
    ]
    fields: TrialMetadata = dict(metadata)
    fields.update({name: tuple(metadata[name]) for name in _TUPLES})
    fields.update({name: signal(name) for name in _LARGE}, audio=Sounds(tuple(sounds)) if sounds else None)
    return Trial(**fields)


def packed(trials: Sequence[TrialMetadata]) -> bytes:
    arrays: dict[str, Any] = {}
    descriptions = []
    for number, fields in enumerate(trials):
        arrays |= {f"{number}.{name}": fields[name] for name in _ARRAYS if fields[name] is not None}
        arrays |= {f"{number}.predictor.{name}": values for name, values in fields["predictors"].items()}
        descriptions.append(fields | dict.fromkeys(_ARRAYS) | {"predictors": list(fields["predictors"])})
    buffer, text = io.BytesIO(), json.dumps(descriptions, default=float)
    np.savez(buffer, allow_pickle=False, descriptions=np.frombuffer(text.encode(), np.uint8), **arrays)
    return buffer.getvalue()


def unpacked(message: bytes) -> list[TrialMetadata]:
    with np.load(io.BytesIO(message)) as arrays:
        trials = json.loads(arrays["descriptions"].tobytes())
        for number, fields in enumerate(trials):
            fields |= {name: arrays.get(f"{number}.{name}") for name in _ARRAYS}
            fields["predictors"] = {name: arrays[f"{number}.predictor.{name}"] for name in fields["predictors"]}
    return trials
