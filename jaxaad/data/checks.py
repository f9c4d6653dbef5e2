"""Turning what users hand in into finite, time-first float32 arrays, or saying why not."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxaad._errors import InputError, abridged
from jaxaad.data import limits
from jaxaad.data.deferred import side_by_side
from jaxaad.signal.artefacts import bridged
from jaxaad.signal.scaling import is_flat

# Recordings and stimuli are often cut a few samples apart. More than this is a mistake.
DURATION_TOLERANCE_S = 0.2

SILENT_TALKER = "a talker's audio is silent throughout. Check the file and its channel, or leave it out."


def as_rate(value: Any, name: str) -> float:
    try:
        rate = float(value)
    except (TypeError, ValueError):
        rate = math.nan
    if not 1 <= rate <= 1e6:
        raise InputError(f"{name} is {value!r}. Give the sampling rate in hertz, such as 64.")
    return rate


def as_matrix(values: Any, name: str) -> Float[np.ndarray, "rows columns"]:
    """`(rows,)` becomes `(rows, 1)`. An array that is float32 already is not copied."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths. Give one rectangular array.") from None
    if array.dtype.kind not in "fiub":
        raise InputError(f"{name} holds values of type {array.dtype}. Give real numbers.")
    if array.ndim not in (1, 2) or array.size < 2:
        raise InputError(f"{name} has shape {array.shape}. Give an array of shape (time,) or (time, columns).")
    with np.errstate(over="ignore"):
        return array.reshape(len(array), -1).astype(np.float32, copy=False)


def as_signal(values: Any, name: str) -> Float[np.ndarray, "time columns"]:
    signal = as_matrix(values, name)
    _refuse(~np.isfinite(signal), signal, name, "Correct it, or leave this stretch out.")
    return signal


def as_eeg(values: Float[np.ndarray, "time channels"], name: str, rate: float) -> Float[np.ndarray, "time channels"]:
    """It may still hold NaN."""
    limits.require_at_most(values.shape[1], limits.CHANNELS, f"the number of channels in {name}", "Check its shape.")
    limits.require_at_most(len(values) / rate, limits.TRIAL_S, f"the duration of {name} in s", "Check its rate.")
    _refuse(np.isinf(values), values, name, "Correct it, or put NaN in its place to leave it out.")
    return values


def require_signal(eeg: Float[np.ndarray, "time channels"]) -> None:
    if is_flat(eeg).all():
        raise InputError("every EEG channel is constant. Check the recording, or leave it out.")


def as_external(values: Float[np.ndarray, "time electrodes"]) -> Float[np.ndarray, "time electrodes"]:
    """With gaps of any length bridged, since an unused electrode must not stop a trial."""
    return np.nan_to_num(bridged(values, ~np.isfinite(values)), posinf=0, neginf=0)


def _refuse(bad: np.ndarray, signal: np.ndarray, name: str, remedy: str) -> None:
    if bad.any():
        row, column = np.unravel_index(bad.argmax(), bad.shape)
        found = "NaN" if np.isnan(signal[row, column]) else "an infinite value"
        raise InputError(
            f"{name} has {found} at sample {row}, column {column} (counted from 0; {bad.sum()} in all). {remedy}"
        )


def as_envelope(values: Any, name: str) -> Float[np.ndarray, " time"]:
    signal = as_signal(values, name)
    if 1 not in signal.shape:
        raise InputError(f"{name} has shape {signal.shape}. Give one talker's envelope, of shape (time,).")
    return signal.ravel()


def stack_talkers(envelopes: dict[str, Float[np.ndarray, " _time"]], rate: float) -> Float[np.ndarray, "time talkers"]:
    """Side by side, cut to the shortest."""
    (first_name, first), *others = envelopes.items()
    for name, envelope in others:
        require_same_duration(name, len(envelope), rate, first_name, len(first), rate)
    return side_by_side(list(envelopes.values()))


def same_duration(length: int, rate: float, other_length: int, other_rate: float) -> bool:
    return abs(length / rate - other_length / other_rate) <= DURATION_TOLERANCE_S


def require_same_duration(
    name: str, length: int, rate: float, other_name: str, other_length: int, other_rate: float
) -> None:
    if not same_duration(length, rate, other_length, other_rate):
        raise InputError(
            f"{name} lasts {length / rate:.2f} s ({length} samples at {rate:g} Hz) but {other_name} lasts "
            f"{other_length / other_rate:.2f} s ({other_length} samples at {other_rate:g} Hz). "
            "Check the sampling rates, or cut both to the same stretch."
        )


def as_channel_names(names: Sequence[str] | None, count: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    labels = tuple(str(name).strip() for name in names)
    if len(labels) != count:
        raise InputError(f"the EEG has {count} channels but {len(labels)} channel names. Name each one.")
    folded = [label.casefold() for label in labels]
    if repeated := sorted({label for label in labels if folded.count(label.casefold()) > 1}):
        raise InputError(f"channel names repeat: {abridged(repeated)}. Give each channel its own name.")
    return labels


def channel_order(found: Sequence[str], wanted: Sequence[str], wanted_by: str) -> list[int]:
    """The column in `found` of each wanted channel, ignoring letter case."""
    if not found:
        raise InputError(
            f"{wanted_by} names {abridged(wanted)}, but the EEG has no such named channels. "
            "Name them, in an .npz by an array called channels, or drop that setting."
        )
    columns = {name.casefold(): column for column, name in enumerate(found)}
    if missing := [name for name in wanted if name.casefold() not in columns]:
        raise InputError(
            f"the EEG lacks channels that {wanted_by} has: {abridged(missing)}. "
            f"It has {abridged(found)}. Rename or interpolate the missing ones."
        )
    return [columns[name.casefold()] for name in wanted]
