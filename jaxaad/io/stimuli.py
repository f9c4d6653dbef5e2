"""From the talkers as they were read to the fields of a trial."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxaad._errors import InputError, counted
from jaxaad.data import checks
from jaxaad.data.deferred import Sound, Sounds, resampled, side_by_side
from jaxaad.io.recording import Recording
from jaxaad.signal.resampling import resample

Talker = Sound | Recording


def extent(talker: Talker) -> tuple[int, float]:
    """Its samples and its rate."""
    assert talker.rate is not None
    return talker.samples if isinstance(talker, Sound) else talker.shape[0], talker.rate


def seconds_of(talker: Talker) -> float:
    samples, rate = extent(talker)
    return samples / rate


def cut_to(talker: Talker, seconds: float | None) -> Talker:
    if not seconds:
        return talker
    if isinstance(talker, Sound):
        return talker.cut_to(seconds)
    return replace(talker, shape=(min(talker.shape[0], round(seconds * talker.rate)), talker.shape[1]))


def delayed(talker: Talker, delay_s: float, seconds: float, playing_s: float | None = None) -> Talker:
    """A talker who starts late or early, and plays for so long, with silence to fill a trial of `seconds`."""
    (samples, rate), source = extent(cut_to(talker, playing_s)), talker
    shift, length = round(delay_s * rate), round(seconds * rate)
    columns = () if isinstance(talker, Sound) else talker.shape[1:]

    def read(start: int, stop: int) -> np.ndarray:
        stop = min(stop, length)
        values = np.zeros((max(stop - start, 0), *columns), np.float32)
        first, last = max(start, shift), min(stop, shift + samples)
        if first < last:
            values[first - start : last - start] = source.read(first - shift, last - shift)
        return values

    if isinstance(talker, Sound):
        return Sound(talker.rate, length, read, f"{talker.digest}:{samples}+{shift}")
    return replace(talker, shape=(length, talker.shape[1]), read=read)


def speech_fields(
    talkers: Mapping[str, Talker],
    duration_s: float | None = None,
    switches_s: Sequence[float] = (),
    predictors: Mapping[str, Sequence[Recording]] | None = None,
) -> dict[str, Any]:
    """The keywords of a `Trial` for named talkers, cut to a duration. Each predictor has an entry for each talker."""
    cut = {name: cut_to(talker, duration_s) for name, talker in talkers.items()}
    sounds = {name: talker for name, talker in cut.items() if isinstance(talker, Sound)}
    envelopes = {name: talker for name, talker in cut.items() if isinstance(talker, Recording)}
    if sounds and envelopes:
        raise InputError(
            f"{next(iter(sounds))} is audio but {next(iter(envelopes))} is an envelope. "
            "Give audio for all talkers, or envelopes for all."
        )
    (first_name, first), *others = cut.items()
    for name, talker in others:
        checks.require_same_duration(name, *extent(talker), first_name, *extent(first))
    seconds = min(map(seconds_of, cut.values()))
    switches = _checked_switches(switches_s, len(talkers), seconds_of(talkers[first_name]), seconds)

    fields: dict[str, Any] = {"switches_s": switches, "notes": ()}
    if sounds:
        fields["audio"] = Sounds(_following_sounds(list(sounds.values()), switches))
    else:
        fields |= _envelope_fields(envelopes, switches)
    if predictors:
        rate = fields.setdefault("stimulus_rate", max(arrays[0].rate for arrays in predictors.values()))
        length = len(fields["talkers"]) if envelopes else round(seconds * rate)
        fields["predictors"] = {
            name: _following(_predictor(name, arrays, rate, length), rate, switches)
            for name, arrays in predictors.items()
        }
        fields["notes"] += tuple(
            f"the predictor {name} is resampled to {rate:g} Hz"
            for name, arrays in predictors.items()
            if any(array.rate != rate for array in arrays)
        )
    return fields


def trial_fields(eeg: Mapping[str, Any], speech: Mapping[str, Any], notes: Sequence[str] = ()) -> dict[str, Any]:
    return {**eeg, **speech, "notes": (*notes, *speech["notes"], *eeg["notes"])}


def _envelope_fields(envelopes: Mapping[str, Recording], switches_s: Sequence[float]) -> dict[str, Any]:
    rate, *other_rates = {envelope.rate for envelope in envelopes.values()}
    if other_rates:
        raise InputError(f"the envelopes have the rates {[rate, *other_rates]}. Resample them to one.")
    (first_name, first), *others = envelopes.items()
    for name, other in others:
        if other.shape[1] != first.shape[1]:
            raise InputError(
                f"{first_name} has {counted(first.shape[1], 'column')} but {name} has {other.shape[1]}. "
                "Give every talker the same number of columns."
            )
    bands = side_by_side([envelope.read(0, envelope.shape[0]) for envelope in envelopes.values()])
    bands = _following(bands, rate, switches_s)
    if first.shape[1] == 1:
        return {"talkers": bands[:, 0], "stimulus_rate": rate}
    note = f"each talker has {first.shape[1]} columns, which are taken as bands, with their mean as the envelope"
    return {"talkers": bands.mean(axis=1), "bands": bands, "stimulus_rate": rate, "notes": (note,)}


def _predictor(
    name: str, arrays: Sequence[Recording], rate: float, length: int
) -> Float[np.ndarray, "time columns talkers"]:
    widths = [array.shape[1] for array in arrays]
    if len(set(widths)) > 1:
        raise InputError(f"the predictor {name} has {widths} columns for its talkers. Give each the same number.")
    values = np.zeros((length, widths[0], len(arrays)), np.float32)
    for talker, array in enumerate(arrays):
        stored = array.read(0, array.shape[0])
        at_rate = (stored if array.rate == rate else resample(stored, array.rate, rate))[:length]
        values[: len(at_rate), :, talker] = at_rate
    return values


def _checked_switches(switches_s: Sequence[float], talkers: int, speech_s: float, kept_s: float) -> tuple[float, ...]:
    if not switches_s:
        return ()
    listed = "; ".join(f"{time:g}" for time in switches_s)
    if talkers < 2:
        raise InputError(f"switches_s is {listed}, but there is no other talker. Name one in the column unattended.")
    if not (np.diff([0, *switches_s, speech_s]) > 0).all():
        raise InputError(
            f"switches_s is {listed}, and the speech lasts {speech_s:g} s. "
            "Give rising times within it, in seconds from its start."
        )
    return tuple(time for time in switches_s if time < kept_s)


def _following(
    values: Float[np.ndarray, "time columns talkers"], rate: float, switches_s: Sequence[float]
) -> Float[np.ndarray, "time columns talkers"]:
    """The talkers rotated at each switch, so that the first is always the attended one."""
    stretches = np.split(values, [round(time * rate) for time in switches_s])
    return np.concatenate([np.roll(stretch, -count, axis=-1) for count, stretch in enumerate(stretches)])


def _following_sounds(sounds: Sequence[Sound], switches_s: Sequence[float]) -> tuple[Sound, ...]:
    """As `_following`, for audio that stays on disk."""
    if not switches_s:
        return tuple(sounds)
    rate = max(sound.rate for sound in sounds)
    tracks = [resampled(sound, rate) for sound in sounds]
    edges = [0, *(round(time * rate) for time in switches_s), min(track.samples for track in tracks)]

    def spliced(position: int) -> Sound:
        order = [tracks[(position + count) % len(tracks)] for count in range(len(edges) - 1)]

        def read(start: int, stop: int) -> np.ndarray:
            bounds = np.clip(edges, start, stop).tolist()
            pieces = zip(order, bounds, bounds[1:], strict=False)
            return np.concatenate([np.zeros(0, "f4"), *(track.read(a, b) for track, a, b in pieces if a < b)])

        return Sound(rate, edges[-1], read, f"{[track.digest for track in order]}{edges}")

    return tuple(spliced(position) for position in range(len(tracks)))
