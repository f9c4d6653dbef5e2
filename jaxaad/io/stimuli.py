"""From the talkers as they were read to the fields of a trial."""

from typing import Any

from jaxaad._errors import InputError
from jaxaad.data import checks
from jaxaad.data.deferred import Sound, Sounds
from jaxaad.io.recording import Recording

Talker = Sound | Recording


def extent(talker: Talker) -> tuple[int, float]:
    """Its samples and its rate."""
    assert talker.rate is not None
    return talker.samples if isinstance(talker, Sound) else talker.shape[0], talker.rate


def speech_fields(talkers: dict[str, Talker], duration_s: float | None = None) -> tuple[dict[str, Any], float]:
    """The keywords of a `Trial` for named talkers, cut to a duration, and how long the first is uncut."""
    sounds = {name: own for name, own in talkers.items() if isinstance(own, Sound)}
    envelopes = {name: own for name, own in talkers.items() if isinstance(own, Recording)}
    if sounds and envelopes:
        raise InputError(f"{next(iter(sounds))} is audio but {next(iter(envelopes))} is an envelope. Give all alike.")
    if sounds:
        cut = {name: own.cut_to(duration_s) if duration_s else own for name, own in sounds.items()}
        (first_name, first), *others = cut.items()
        for name, own in others:
            checks.require_same_duration(name, own.samples, own.rate, first_name, first.samples, first.rate)
        return {"audio": Sounds(tuple(cut.values()))}, sounds[first_name].samples / first.rate
    rate, *other_rates = {own.rate for own in envelopes.values()}
    if other_rates:
        raise InputError(f"the envelopes have the rates {[rate, *other_rates]}. Resample them to one.")
    length = round(duration_s * rate) if duration_s else None
    values = {name: own.read(0, own.shape[0])[:length, 0] for name, own in envelopes.items()}
    fields = {"talkers": checks.stack_talkers(values, rate), "stimulus_rate": rate}
    return fields, next(iter(envelopes.values())).shape[0] / rate
