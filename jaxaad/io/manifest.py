"""`trials.csv`: one row a trial."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxaad._errors import InputError, located
from jaxaad.data import limits
from jaxaad.data.trial import Trial, trial_place
from jaxaad.io.formats import files
from jaxaad.io.formats.table import read_table
from jaxaad.io.memory_budget import Loader
from jaxaad.io.recording import Recording, assumed_rate_notes
from jaxaad.io.stimuli import Talker, extent, speech_fields

Cells = dict[str, str]

_REQUIRED = ("subject", "trial", "eeg", "attended")
_NUMBERS = ("rate", "stimulus_rate", "onset", "duration", "trigger_number")
_TRIGGERS = ("trigger", "end_trigger", "stimulus_triggers")
UNATTENDED = re.compile(r"unattended(_?\d+)?")
# Clocks differ by tens of parts in a million. More than this, beyond a trigger's jitter, is a wrong trigger.
_MOST_DRIFT, _TRIGGER_JITTER_S = 1e-3, 0.02


def manifest_loaders(path: Path, allow_pickle: bool) -> list[Loader]:
    rows = read_table(path, _REQUIRED, _NUMBERS)
    limits.require_at_most(len(rows), limits.TRIALS, f"the number of rows in {path}", "Split the study.")
    return row_loaders([(f"{path}, line {line}", cells) for line, cells in rows], path.parent, allow_pickle)


def row_loaders(rows: Iterable[tuple[str, Cells]], folder: Path, allow_pickle: bool) -> list[Loader]:
    """Rows that share a recording and a trigger take its occurrences in turn."""
    rows = list(rows)
    keys = [(cells["eeg"], cells.get("trigger", "")) for _, cells in rows]
    totals, turns = Counter(keys), Counter[tuple[str, str]]()
    loaders: list[Loader] = []
    for key, (place, cells) in zip(keys, rows, strict=True):
        turns[key] += 1
        loaders.append(_Row(place, cells, folder, allow_pickle, turns[key], totals[key]).load)
    return loaders


@dataclass(frozen=True, eq=False)
class _Row:
    place: str
    cells: Cells
    folder: Path
    allow_pickle: bool
    turn: int
    turns: int

    def load(self) -> Trial:
        cells = self.cells
        talkers = ["attended", *(column for column in cells if UNATTENDED.fullmatch(column))]
        conditions = {k: v for k, v in cells.items() if k not in (*_REQUIRED, *_NUMBERS, *_TRIGGERS, *talkers)}
        with located(self.place):
            for column in _REQUIRED:
                if not cells[column]:
                    raise InputError(f"the column {column!r} is empty. Fill it in, or delete the row.")
            with located(trial_place(cells["subject"], cells["trial"])):
                notes = _stray_files(conditions)
                recording = files.read_recording(cells["eeg"], self.folder, allow_pickle=self.allow_pickle)
                rate = recording.agreed_rate(self._number("rate"), "the column 'rate'")
                given = self._number("stimulus_rate")
                found = {f"the {n} talker {cells[n]}": self._stimulus(n, given, rate) for n in talkers if cells[n]}
                speech, speech_s = speech_fields(found, self._number("duration"))
                with files.reading(self.folder / cells["eeg"]):
                    eeg = self._eeg(recording, rate, speech_s, notes)
                if "measured_rate" in eeg and not any(map(cells.get, ("rate", "duration", "end_trigger"))):
                    notes += assumed_rate_notes(next(iter(found.values())), "stimulus_rate")
            labels: dict[str, Any] = {"subject": cells["subject"], "trial": cells["trial"]}
            return Trial(rate=rate, conditions=conditions, notes=tuple(notes), **labels | eeg | speech)

    def _stimulus(self, column: str, given_rate: float | None, usual_rate: float) -> Talker:
        return files.read_speech(
            self.cells[column], self.folder, given_rate, "stimulus_rate", usual_rate, allow_pickle=self.allow_pickle
        )

    def _eeg(self, recording: Recording, rate: float, speech_s: float, notes: list[str]) -> dict[str, Any]:
        """The trial's part of the recording. Without a duration, it lasts as long as its stimulus."""
        if not any(self.cells.get(column) for column in ("onset", "duration", *_TRIGGERS)):
            return recording.electrodes(0, recording.shape[0])
        if self.turns > 1 and not any(map(self.cells.get, ("onset", "trigger", "stimulus_triggers"))):
            raise InputError(
                f"{self.turns} rows are cut from {self.cells['eeg']}, and this one has no start. Give it a trigger, or "
                "an onset, which is 0 for the beginning."
            )
        if self.cells.get("stimulus_triggers"):
            start, measured = self._pulse_clock(recording, rate, notes)
        else:
            start, measured = self._start(recording) + round((self._number("onset") or 0) * rate), None
        if self.cells.get("end_trigger"):
            later = [sample for sample in recording.marked(self.cells["end_trigger"]) if sample > start]
            if not later:
                raise InputError(f"no end_trigger {self.cells['end_trigger']} follows {start / rate:g} s. Remove it.")
            measured = _measured_rate(later[0] - start, speech_s, rate, "end_trigger")
        stop = start + round((self._number("duration") or speech_s) * (measured or rate))
        return recording.trial(start, stop, rate) | {"measured_rate": measured}

    def _start(self, recording: Recording) -> int:
        code = self.cells.get("trigger")
        if not code:
            return 0
        samples, number = recording.marked(code), self._number("trigger_number")
        if number is None and len(samples) == 1 and self.cells.get("onset"):
            return samples[0]
        if number is None and len(samples) == self.turns:
            return samples[self.turn - 1]
        if number is None or number not in range(1, len(samples) + 1):
            wanted = f"{self.turns} rows use it" if number is None else f"trigger_number is {number:g}"
            raise InputError(
                f"the trigger {code} occurs {len(samples)} times, and {wanted}. "
                "Say which one starts each trial in a column trigger_number, counting from 1."
            )
        return samples[int(number) - 1]

    def _pulse_clock(self, recording: Recording, rate: float, notes: list[str]) -> tuple[int, float]:
        """Where the stimulus starts and how fast it runs, from pulses that were played with it and recorded."""
        train = self._stimulus("stimulus_triggers", None, self._number("stimulus_rate") or rate)
        values = train.read(0, extent(train)[0]).ravel()
        played = np.flatnonzero(np.diff(1 * (values > values.max() / 2), prepend=0) == 1) / train.rate
        code = self.cells.get("trigger")
        heard = np.array(recording.marked(code) if code else [e.sample for e in recording.events if e.code.isdigit()])
        # A recording may open with a false pulse, and stop before the last one.
        heard = heard[1:] if len(heard) > 1 and heard[0] == 0 and len(heard) != len(played) else heard
        if len(heard) < 2 or len(played) - len(heard) not in (0, 1):
            raise InputError(
                f"{self.cells['stimulus_triggers']} has {len(played)} pulses, but the recording has {len(heard)}. "
                "Check that they belong together, or give an onset instead."
            )
        measured = _measured_rate(heard[-1] - heard[0], played[len(heard) - 1] - played[0], rate, "stimulus_triggers")
        start = heard[0] - played[0] * measured
        errors = np.abs((heard - start) / measured - played[: len(heard)])
        if errors.max() > _TRIGGER_JITTER_S + 1 / rate:
            raise InputError(
                f"the pulse at {heard[errors.argmax()] / rate:.3f} s lies {errors.max():.3f} s from its place in "
                f"{self.cells['stimulus_triggers']}, so one was lost. Give an onset instead."
            )
        if len(heard) < len(played):
            notes.append("one pulse of stimulus_triggers was not recorded, and is taken to be the last")
        return round(start), measured

    def _number(self, column: str) -> float | None:
        return _parse_number(column, self.cells[column]) if self.cells.get(column) else None


def _measured_rate(samples: int, seconds: float, rate: float, column: str) -> float:
    if abs(samples / rate - seconds) > _MOST_DRIFT * seconds + _TRIGGER_JITTER_S + 1 / rate:
        raise InputError(
            f"by {column}, {samples / rate:.3f} s of EEG span {seconds:.3f} s of stimulus, which is no clock drift. "
            f"Check the triggers, or empty {column}."
        )
    return samples / seconds


def _stray_files(conditions: Cells) -> list[str]:
    """A misspelt `unattended` would pass for a condition, and silently change the task."""
    notes = []
    for column, value in conditions.items():
        if files.suffix_of(Path(value.partition("#")[0])) in files.SUFFIXES:
            notes.append(f"the column {column!r} names the file {value}, which is not read")
            if re.search("att?end|ignor|mask|distract|compet|interfer", column):
                raise InputError(f"{notes[-1]}. Call competing talkers' columns unattended, unattended_2 and so on.")
    return notes


def _parse_number(column: str, text: str) -> float:
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise InputError(
            f"{column} is {text!r}, which may mean {text.replace(',', '')} or {text.replace(',', '.')}. "
            "Write the one that you mean."
        )
    try:
        value = float(re.sub(r"\s*(hz|s)$", "", text.lower()).replace(",", "."))
    except ValueError:
        value = math.nan
    if not (-1e9 if column == "onset" else 0) <= value < 1e9:
        unit = "hertz" if column.endswith("rate") else "times" if column == "trigger_number" else "seconds"
        raise InputError(f"{column} is {text!r}. Give a plain number of {unit}.")
    return value
