"""`trials.csv`: one row a trial."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from jaxaad._errors import InputError, located
from jaxaad.data import checks, limits
from jaxaad.data.selection import selected
from jaxaad.data.trial import Trial, trial_place
from jaxaad.io.alignment import Alignment
from jaxaad.io.formats import files, paths
from jaxaad.io.formats.tables.rows import parse_number, parse_times, read_table
from jaxaad.io.options import ReadOptions
from jaxaad.io.placement import Placement, eeg_fields
from jaxaad.io.recording import Recording, assumed_rate_notes
from jaxaad.io.stimuli import Talker, delayed, extent, seconds_of, speech_fields, trial_fields

Cells = dict[str, str]

_REQUIRED = ("subject", "trial", "eeg", "attended")
_NUMBERS = ("rate", "stimulus_rate", "onset", "duration", "trigger_number", "switches_s")
_TRIGGERS = ("trigger", "end_trigger", "stimulus_triggers")
UNATTENDED = re.compile(r"unattended(_?\d+)?")
PREDICTOR = re.compile(rf"predictor_(?P<name>.+?)(_(?P<talker>attended|{UNATTENDED.pattern}))?")


@dataclass(frozen=True, eq=False)
class Row:
    """One trial's cells. `entrances_s` has, for talkers who do not start with the trial, their delay and duration.

    A row that nobody typed, and so nobody can correct, has a `run`: the name under which it is left out if it fails.
    """

    place: str
    cells: Cells
    folder: Path
    options: ReadOptions
    notes: tuple[str, ...] = ()
    entrances_s: Mapping[str, tuple[float, float | None]] = field(default_factory=dict)
    predictor_columns: tuple[str, ...] = ()
    turn: int = 1
    turns: int = 1
    run: str = ""

    @property
    def conditions(self) -> Cells:
        read = (*_REQUIRED, *_NUMBERS, *_TRIGGERS, *self.predictor_columns)
        return {name: cell for name, cell in self.cells.items() if name not in read and not UNATTENDED.fullmatch(name)}

    def load(self) -> Trial:
        cells = self.cells
        with located(self.place):
            placement, talkers = self._placed()
            with located(trial_place(cells["subject"], cells["trial"])):
                named = {f"the {column} talker {cells[column]}": talker for column, talker in talkers.items()}
                switches_s = parse_times("switches_s", cells.get("switches_s", ""))
                kept_s = placement.kept_s or self._number("duration")
                speech = speech_fields(named, kept_s, switches_s, self._predictors(talkers, placement.rate))
                with files.reading(self.folder / cells["eeg"]):
                    eeg = eeg_fields(placement, self.options.channels)
                notes = [*self.notes, *_stray_files(self.conditions)]
                sets_length = placement.stop - placement.start != placement.recording.length
                if sets_length and not any(map(cells.get, ("rate", "duration", "end_trigger"))):
                    notes += assumed_rate_notes(talkers["attended"], "stimulus_rate")
                notes += self._speech_of_whole_recording(placement, talkers["attended"])
            fields = trial_fields(eeg, speech, notes)
            return Trial(subject=cells["subject"], trial=cells["trial"], conditions=self.conditions, **fields)

    def placement(self) -> Placement:
        with located(self.place):
            return self._placed()[0]

    def _placed(self) -> tuple[Placement, dict[str, Talker]]:
        cells = self.cells
        for column in _REQUIRED:
            if not cells[column]:
                raise InputError(f"the column {column!r} is empty. Fill it in, or delete the row.")
        with located(trial_place(cells["subject"], cells["trial"])):
            _stray_files(self.conditions)
            recording = files.read_recording(cells["eeg"], self.folder, allow_pickle=self.options.allow_pickle)
            rate, given = (
                recording.agreed_rate(self._number("rate"), "the column 'rate'"),
                self._number("stimulus_rate"),
            )
            columns = ["attended", *(column for column in cells if UNATTENDED.fullmatch(column) and cells[column])]
            talkers = {column: self._stimulus(column, given, rate) for column in columns}
            speech_s = seconds_of(talkers["attended"])
            for column, (delay_s, playing_s) in self.entrances_s.items():
                talkers[column] = delayed(talkers[column], delay_s, speech_s, playing_s)
            has_pulses = cells.get("stimulus_triggers")
            alignment = Alignment(
                recording,
                rate,
                speech_s,
                onset=self._number("onset"),
                duration=self._number("duration"),
                trigger=cells.get("trigger", ""),
                trigger_number=self._number("trigger_number"),
                end_trigger=cells.get("end_trigger", ""),
                pulses=self._stimulus("stimulus_triggers", None, given or rate) if has_pulses else None,
                turn=self.turn,
                turns=self.turns,
                mask=self.options.trigger_mask,
                name=cells["eeg"],
            )
            with files.reading(self.folder / cells["eeg"]):
                return alignment.placement(), talkers

    def _speech_of_whole_recording(self, placement: Placement, attended: Talker) -> list[str]:
        """People give an onset to mean a later part of the trial, and expect it to move the speech too."""
        onset_s, length, rate = self._number("onset") or 0, placement.recording.length, placement.rate
        fills_it = checks.same_duration(length, rate, *extent(attended))
        if self.cells.get("trigger") or onset_s <= checks.DURATION_TOLERANCE_S or not fills_it:
            return []
        return [
            f"the speech lasts as long as the whole recording, yet its start is put at the onset of {onset_s:g} s; "
            "if both start together, leave the onset out, and give a switch of attention as switches_s"
        ]

    def _stimulus(self, column: str, given_rate: float | None, usual_rate: float) -> Talker:
        return files.read_speech(
            self.cells[column],
            self.folder,
            given_rate,
            "stimulus_rate",
            usual_rate,
            allow_pickle=self.options.allow_pickle,
            bands=column != "stimulus_triggers" and self.cells[column] != self.cells["eeg"],
        )

    def _predictors(self, talkers: Mapping[str, Talker], eeg_rate: float) -> dict[str, list[Recording]]:
        """Each with an array for every talker, since a talker without one would lose every comparison."""
        columns: dict[str, dict[str, str]] = {}
        for column in self.predictor_columns:
            if self.cells.get(column) and (match := PREDICTOR.fullmatch(column)):
                columns.setdefault(match["name"], {})[(match["talker"] or "attended").replace("_", "")] = column
        predictors: dict[str, list[Recording]] = {name: [] for name in columns}
        for name, by_talker in columns.items():
            for talker in talkers:
                if talker.replace("_", "") not in by_talker:
                    wanted = f"predictor_{name}_{talker}".removesuffix("_attended")
                    raise InputError(f"the predictor {name} is not given for the {talker} talker. Fill in {wanted}.")
                column = by_talker.pop(talker.replace("_", ""))
                predictors[name].append(self._predictor(column, talkers[talker], eeg_rate))
            for column in by_talker.values():
                raise InputError(f"{column} is filled in, but the row has no such talker. Name one, or empty it.")
        return predictors

    def _predictor(self, column: str, talker: Talker, eeg_rate: float) -> Recording:
        """At the first of the rates that are known at which it lasts as long as its talker."""
        array = files.read_array(self.cells[column], self.folder, allow_pickle=self.options.allow_pickle)
        envelope_rate = talker.rate if isinstance(talker, Recording) else None
        known = (self._number("stimulus_rate"), array.rate, envelope_rate, eeg_rate)
        rates = [checks.as_rate(rate, "stimulus_rate") for rate in known if rate]
        rate = next((rate for rate in rates if checks.same_duration(array.shape[0], rate, *extent(talker))), rates[0])
        name = f"{column} {self.cells[column]}"
        checks.require_same_duration(name, array.shape[0], rate, "its talker", *extent(talker))
        return replace(array, rate=rate)

    def _number(self, column: str) -> float | None:
        if not self.cells.get(column):
            return None
        value = parse_number(column, self.cells[column])
        if math.isnan(value) or not (-1e9 if column == "onset" else 0) <= value < 1e9:
            unit = "hertz" if column.endswith("rate") else "times" if column == "trigger_number" else "seconds"
            raise InputError(f"{column} is {self.cells[column]!r}. Give a plain number of {unit}.")
        return value


def manifest_rows(path: Path, options: ReadOptions) -> list[Row]:
    table = read_table(path, _REQUIRED, _NUMBERS)
    limits.require_at_most(len(table), limits.TRIALS, f"the number of rows in {path}", "Split the study.")
    return chosen_rows([Row(f"{path}, line {line}", cells, path.parent, options) for line, cells in table])


def chosen_rows(rows: Sequence[Row]) -> list[Row]:
    """Rows that share a recording and a trigger take its occurrences in turn, whichever of them `where` keeps."""
    # A column such as predictor_type, which names no file, is a condition.
    named = ((column, cell) for row in rows for column, cell in row.cells.items() if PREDICTOR.fullmatch(column))
    predictor_columns = tuple(dict.fromkeys(column for column, cell in named if paths.names_a_signal(cell)))
    keys = [(row.cells["eeg"], row.cells.get("trigger", "")) for row in rows]
    totals, turns, numbered = Counter(keys), Counter[tuple[str, str]](), []
    for key, row in zip(keys, rows, strict=True):
        turns[key] += 1
        numbered.append(replace(row, turn=turns[key], turns=totals[key], predictor_columns=predictor_columns))
    matches = selected([row.cells for row in rows], rows[0].options.where if rows else ())
    return [row for row, match in zip(numbered, matches, strict=True) if match]


def _stray_files(conditions: Cells) -> list[str]:
    """A misspelt `unattended` would pass for a condition, and silently change the task."""
    notes = []
    for column, value in conditions.items():
        if paths.names_a_signal(value, tables=False):
            notes.append(f"the column {column!r} names the file {value}, which is not read")
            if re.search("att?end|ignor|mask|distract|compet|interfer", column):
                raise InputError(f"{notes[-1]}. Call competing talkers' columns unattended, unattended_2 and so on.")
    return notes
