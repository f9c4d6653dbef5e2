"""The EEG's steps, for one trial or one new recording."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxaad._errors import InputError, abridged
from jaxaad.data import checks
from jaxaad.data.exclusions import Exclusion, excluded_mask, excluded_time_note, exclusions_of
from jaxaad.preprocessing.interpolation import interpolated
from jaxaad.preprocessing.pipeline import Preprocess
from jaxaad.signal import artefacts, channels, drift, gaps
from jaxaad.signal.alignment import aligned
from jaxaad.signal.channels import Eeg
from jaxaad.signal.filters import band_pass
from jaxaad.signal.mains import with_mains_faded
from jaxaad.signal.masks import long_runs
from jaxaad.signal.resampling import resample
from jaxaad.signal.scaling import is_flat

Mask = Bool[np.ndarray, " time"]

# No filter settles in less, and no fold has a shorter span.
_SHORTEST_STRETCH_S = 1.0
_KEPT_DRIFT = "the baseline drifts, which lowers scores; train with a high-pass, such as preprocess.band_hz=0.5,0"


class Electrodes(NamedTuple):
    """One recording's scalp channels, and its external ones by name. The `absent` ones are columns of zeros."""

    eeg: Eeg
    names: Sequence[str] | None
    external: Mapping[str, Float[np.ndarray, " time"]]
    rate: float
    excluded: Sequence[Exclusion] = ()
    absent: Sequence[str] = ()


class PreprocessedEeg(NamedTuple):
    """At the working rate, and zero in the excluded time."""

    eeg: Eeg
    notes: list[str]
    excluded: list[Exclusion]


def preprocess_eeg(recording: Electrodes, settings: Preprocess, measured_rate: float | None = None) -> PreprocessedEeg:
    if settings.band_hz[0] >= (lowest_rate := min(recording.rate, settings.rate)) / 2:
        raise InputError(f"preprocess.band_hz is {settings.band_hz}, above what {lowest_rate:g} Hz holds. Lower it.")
    if recording.absent and settings.missing_channels == "drop":
        return _of_recorded_channels(recording, settings, measured_rate)
    true_rate = measured_rate if measured_rate and settings.correct_drift else recording.rate
    stretches = _excluded_stretches(recording) if settings.exclude else []
    usable = ~excluded_mask(stretches, len(recording.eeg), recording.rate)
    # By the clock of the speech, on which the result lies.
    speed = recording.rate / true_rate
    excluded = [Exclusion(speed * start_s, speed * stop_s, reason) for start_s, stop_s, reason in stretches]
    if usable.any():
        steps = _causal if settings.causal else _zero_phase
        eeg, notes = steps(recording, settings, true_rate, usable, excluded)
    else:
        eeg, notes = np.zeros((int(len(usable) * settings.rate / true_rate), recording.eeg.shape[1]), "f4"), []
    if excluded:
        eeg[excluded_mask(excluded, len(eeg), settings.rate)] = 0
        notes.append(excluded_time_note(excluded, len(eeg), settings.rate))
    elif recording.excluded:
        notes.append("time that is marked bad or is missing was kept, since preprocess.exclude is off")
    return PreprocessedEeg(eeg, notes, excluded)


def _of_recorded_channels(recording: Electrodes, settings: Preprocess, measured_rate: float | None) -> PreprocessedEeg:
    """The result is what the recording would give in a study of its own."""
    recorded = ~np.isin(recording.names or (), recording.absent)
    names = [name for name in recording.names or () if name not in recording.absent]
    alone = recording._replace(eeg=recording.eeg[:, recorded], names=names, absent=())
    result = preprocess_eeg(alone, settings, measured_rate)
    eeg = np.zeros((len(result.eeg), len(recorded)), np.float32)
    eeg[:, recorded] = result.eeg
    return result._replace(eeg=eeg, notes=[f"lacks the channels {abridged(recording.absent, 10)}", *result.notes])


def _excluded_stretches(recording: Electrodes) -> list[Exclusion]:
    eeg, rate = recording.eeg, recording.rate
    given = excluded_mask(recording.excluded, len(eeg), rate)
    dropped = gaps.dropouts(eeg, rate) & ~given
    if not (given.any() or dropped.any()):
        return []
    left = ~(given | dropped)
    too_short = left & ~long_runs(left, max(round(_SHORTEST_STRETCH_S * rate), 4))
    return [
        *recording.excluded,
        *exclusions_of(dropped, rate, "in drop-outs"),
        *exclusions_of(too_short, rate, "too short to use"),
    ]


def _causal(
    recording: Electrodes, settings: Preprocess, true_rate: float, usable: Mask, excluded: list[Exclusion]
) -> tuple[Eeg, list[str]]:
    eeg, names, external, rate, *_ = recording
    conditioner, extra = settings.eeg_conditioner(rate, eeg.shape[1], names, list(external))
    signals = gaps.mirrored_into_gaps(np.column_stack([eeg, *(external[name] for name in extra)]), usable)
    # Live, the time stamps do this.
    on_time = resample(signals, true_rate, conditioner.taken_rate)
    on_time[excluded_mask(excluded, len(on_time), conditioner.taken_rate)] = np.nan
    drifts = not settings.band_hz[0] and drift.drifting_channels(signals[:, : eeg.shape[1]], rate).any()
    return conditioner.whole(on_time), [_KEPT_DRIFT] * bool(drifts)


def _zero_phase(
    recording: Electrodes, settings: Preprocess, true_rate: float, usable: Mask, excluded: list[Exclusion]
) -> tuple[Eeg, list[str]]:
    eeg, names, external, rate, *_ = recording
    low_hz, high_hz = settings.band_hz
    kept_hz = min(high_hz or rate, settings.rate / 2)

    def band(signals: Eeg) -> Eeg:
        return band_pass(with_mains_faded(signals, rate, kept_hz), rate, low_hz, high_hz, settings.filter_order)

    filtered = partial(gaps.stretch_by_stretch, band, usable=usable)
    # Flat channels are marked now, since filtering turns them into rounding noise.
    flat = is_flat(eeg if usable.all() else eeg[usable])
    eeg, notes = _with_bad_channels_replaced(filtered(_zeroed(eeg, flat)), flat, recording, settings)
    dead = is_flat(eeg)
    # An external electrode is not cleaned, so taken off afterwards it would put the artefacts back.
    reference_first = any(name.casefold() in map(str.casefold, external) for name in settings.reference)
    if reference_first:
        electrodes = np.c_[eeg[:, : len(names or ())], filtered(np.stack(list(external.values()), axis=1))]
        reference = electrodes[:, _reference_columns(recording, settings)]
        eeg = channels.rereferenced(eeg, reference)
    if settings.excursion_uv:
        eeg = artefacts.without_excursions(eeg, settings.excursion_uv)
    if settings.wiener:
        eeg = artefacts.wiener_filtered(eeg.astype(float), rate, names)
    eeg = _resampled(eeg, usable, true_rate, settings.rate)
    still_usable = ~excluded_mask(excluded, len(eeg), settings.rate)
    if not still_usable.any():
        return np.zeros(eeg.shape, np.float32), notes
    eeg, drift_notes = _without_drift(eeg, still_usable, _labels(recording), settings)

    eog = None
    if (settings.eog_regression or settings.ica) and (eog_names := _eog_names(list(external), settings)):
        eog = filtered(np.stack([external[name] for name in eog_names], axis=1))
        eog = channels.rereferenced(eog, reference) if reference_first else eog
        eog = _resampled(eog, usable, true_rate, settings.rate)
        eog = _without_drift(eog, still_usable, np.array(eog_names), settings)[0]
    eeg, eye_notes = _without_eyes_and_muscles(eeg, eog, recording, settings)

    # Cleaning leaves rounding noise in a dead channel, which standardising would blow up.
    eeg = _zeroed(eeg, dead)
    if settings.averages:
        eeg = channels.rereferenced(eeg)
    elif settings.reference and not reference_first:
        eeg = channels.rereferenced(eeg, eeg[:, _reference_columns(recording, settings)])
    eeg = settings.scaled(eeg, still_usable)
    return aligned(eeg, settings.rate, still_usable) if settings.align else eeg, [*notes, *drift_notes, *eye_notes]


def _zeroed(eeg: Eeg, which: Bool[np.ndarray, " channels"]) -> Eeg:
    return np.where(which, 0, eeg) if which.any() else eeg


def _resampled(signals: Eeg, usable: Mask, rate: float, new_rate: float) -> Eeg:
    """A DC amplifier may come back from a gap at another level, and that step must not ring in the filter."""
    if usable.all():
        return resample(signals, rate, new_rate)
    levels = gaps.stretch_by_stretch(partial(_level, rate=rate), signals, usable)
    resampled = resample(signals - levels, rate, new_rate)
    nearest = np.minimum(np.round(np.arange(len(resampled)) * rate / new_rate).astype(int), len(levels) - 1)
    return resampled + levels[nearest]


def _level(stretch: Eeg, rate: float) -> Eeg:
    """A straight line from the mean of the first second to that of the last."""
    second = round(rate)
    return np.linspace(stretch[:second].mean(axis=0), stretch[-second:].mean(axis=0), len(stretch))


def _with_bad_channels_replaced(
    eeg: Eeg, flat: Bool[np.ndarray, " channels"], recording: Electrodes, settings: Preprocess
) -> tuple[Eeg, list[str]]:
    labels = _labels(recording)
    bad, rebuilt = flat, np.zeros_like(flat)
    if settings.bad_channels == "interpolate":
        bad = channels.bad_channels(eeg, recording.rate)
        eeg, rebuilt = interpolated(eeg, bad, recording.names)
    elif recording.absent:
        eeg, rebuilt = interpolated(eeg, flat, recording.names)
    fates = {"interpolated": rebuilt, "flat or bad, and set to zero": bad & ~rebuilt}
    return eeg, [f"{fate}: {abridged(labels[which], 10)}" for fate, which in fates.items() if which.any()]


def _without_drift(eeg: Eeg, usable: Mask, labels: np.ndarray, settings: Preprocess) -> tuple[Eeg, list[str]]:
    drifting = drift.drifting_channels(eeg if usable.all() else eeg[usable], settings.rate)
    if not drifting.any():
        return eeg, []
    if settings.baseline_drift == "keep":
        return eeg, [_KEPT_DRIFT]
    steady = gaps.stretch_by_stretch(partial(drift.without_drift, rate=settings.rate), eeg, usable)
    where = "all channels" if np.all(drifting | is_flat(eeg)) else abridged(labels[drifting], 10)
    return np.where(drifting, steady, eeg), [f"removed a drifting baseline, under {drift.DRIFT_HZ:g} Hz, from {where}"]


def _without_eyes_and_muscles(
    eeg: Eeg, eog: Float[np.ndarray, "time eog"] | None, recording: Electrodes, settings: Preprocess
) -> tuple[Eeg, list[str]]:
    notes = []
    if settings.eog_regression and eog is not None:
        eeg = artefacts.regressed_out(eeg, eog)
    if settings.ica:
        highest_hz = 0.85 * min(settings.band_hz[1] or recording.rate, recording.rate / 2, settings.rate / 2)
        # After regression nothing follows the EOG any more.
        guide = None if settings.eog_regression else eog
        eeg, eyes, muscles = artefacts.without_components(eeg, settings.rate, recording.names, guide, highest_hz)
        if eyes or muscles:
            notes.append(f"ICA removed {eyes} eye and {muscles} muscle components")
    if settings.eog_regression and eog is None:
        notes.append("no EOG channel to regress out")
    return eeg, notes


def _labels(recording: Electrodes) -> np.ndarray:
    return np.array(recording.names or [f"column {column}" for column in range(recording.eeg.shape[1])])


def _reference_columns(recording: Electrodes, settings: Preprocess) -> list[int]:
    known = [*(recording.names or ()), *recording.external]
    return checks.channel_order(known, settings.reference, "preprocess.reference")


def _eog_names(external: list[str], settings: Preprocess) -> list[str]:
    if settings.eog_channels:
        return [external[n] for n in checks.channel_order(external, settings.eog_channels, "preprocess.eog_channels")]
    return [name for name in external if "eo" in name.lower()]
