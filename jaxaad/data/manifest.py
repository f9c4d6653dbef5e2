"""`trials.csv`: one row a trial."""

import math
import re
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxaad._errors import InputError, located
from jaxaad.data import checks
from jaxaad.data.arrays import read_array
from jaxaad.data.corpus import Corpus
from jaxaad.data.table import read_table
from jaxaad.data.trial import Trial, trial_place

_REQUIRED = ("subject", "trial", "eeg", "attended")
_NUMBERS = ("rate", "stimulus_rate", "onset", "duration")
_UNATTENDED = re.compile(r"unattended(_?\d+)?")


def read_manifest(path: Path) -> Corpus:
    trials = []
    for line, row in read_table(path, _REQUIRED):
        with located(f"{path}, line {line}"):
            trials.append(_read_trial(row, path.parent))
    with located(str(path)):
        return Corpus(trials, origin={"data": str(path.resolve())})


def _read_trial(row: dict[str, str], folder: Path) -> Trial:
    for column in _REQUIRED:
        if not row[column]:
            raise InputError(f"the column {column!r} is empty. Fill it in, or delete the row.")
    talker_columns = ["attended", *(column for column in row if _UNATTENDED.fullmatch(column))]
    conditions = {k: v for k, v in row.items() if k not in (*_REQUIRED, *_NUMBERS, *talker_columns)}

    with located(trial_place(row["subject"], row["trial"])):
        _refuse_stray_files(conditions)
        stored = read_array(row["eeg"], folder)
        numbers = {column: _number(column, row[column]) for column in _NUMBERS if row.get(column)}
        rate = stored.agreed_rate(numbers.get("rate"), "the column 'rate'")
        stimulus_rate = checks.as_rate(numbers.get("stimulus_rate", rate), "stimulus_rate")
        envelopes = {
            f"the {column} envelope {row[column]}": read_array(row[column], folder).values
            for column in talker_columns
            if row[column]
        }
        talkers = checks.stack_talkers(
            {name: checks.as_envelope(values, name) for name, values in envelopes.items()}, stimulus_rate
        )
        eeg = checks.as_signal(_cut(stored.values, rate, numbers, len(talkers) / stimulus_rate), "the EEG")
        if "duration" in numbers:
            talkers = talkers[: round(numbers["duration"] * stimulus_rate)]
    return Trial(
        subject=row["subject"],
        trial=row["trial"],
        eeg=eeg,
        talkers=talkers,
        rate=rate,
        stimulus_rate=stimulus_rate,
        channels=stored.channels,
        conditions=conditions,
    )


def _refuse_stray_files(conditions: dict[str, str]) -> None:
    """A misspelt `unattended` would pass for a condition, and silently change the task."""
    for column, value in conditions.items():
        if re.search(r"\.np[yz](#.*)?$", value, re.IGNORECASE) and re.search("att?end|ignor|mask", column):
            raise InputError(
                f"the column {column!r} names the array {value}, which would not be read. "
                "Call competing talkers' columns unattended, unattended_2 and so on."
            )


def _number(column: str, text: str) -> float:
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise InputError(
            f"{column} is {text!r}, which may mean {text.replace(',', '')} or {text.replace(',', '.')}. "
            "Write the one that you mean."
        )
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        unit = "hertz" if column.endswith("rate") else "seconds"
        raise InputError(f"{column} is {text!r}. Give a plain, non-negative number of {unit}.")
    return value


def _cut(
    recording: Float[np.ndarray, "..."], rate: float, numbers: dict[str, float], stimulus_s: float
) -> Float[np.ndarray, "..."]:
    """The trial's part of a longer recording. Without a duration, it lasts as long as its stimulus."""
    if recording.ndim == 0 or not ("onset" in numbers or "duration" in numbers):
        return recording
    onset, duration = numbers.get("onset", 0.0), numbers.get("duration", stimulus_s)
    if onset + duration > len(recording) / rate + checks.DURATION_TOLERANCE_S:
        raise InputError(
            f"the trial runs from {onset:g} s to {onset + duration:g} s, but the recording, of shape "
            f"{recording.shape}, ends at {len(recording) / rate:g} s. Correct onset, duration or rate."
        )
    start = round(onset * rate)
    # A copy, so that the trial does not keep the whole recording in memory.
    return recording[start : start + round(duration * rate)].copy()
