"""The DTU data set, in its preprocessed and its raw release."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxaad._errors import InputError, located
from jaxaad.data.channel_names import electrodes
from jaxaad.data.trial import Trial
from jaxaad.io.formats.files import reading
from jaxaad.io.formats.matlab import items, load_matlab, scalar
from jaxaad.io.formats.tables.rows import read_table
from jaxaad_datasets import downloads
from jaxaad_datasets.base import Builder, find, require
from jaxaad_datasets.configs import configs
from jaxaad_datasets.stimuli import Stimuli

_RECORD = 1199011
_TRIAL_S = 50
_END_CODE = 191
_NO_END = "its end trigger is missing, so playback may have been interrupted"
_SEXES = {1: "male", 2: "female"}
_SIDES = {1: "left", 2: "right"}
_ROOMS = {1: "anechoic", 2: "mild reverberation", 3: "strong reverberation"}
_EOG = ("EXG3", "EXG4", "EXG5", "EXG7")
_COLUMNS = ("attend_mf", "attend_lr", "acoustic_condition", "n_speakers", "wavfile_male", "wavfile_female", "trigger")


class Dtu(Builder):
    """DTU: 18 listeners attend to a male or a female talker in three rooms, in 60 trials of 50 s."""

    BUILDER_CONFIGS = configs("raw")
    HOMEPAGE = f"https://zenodo.org/records/{_RECORD}"
    CITATION = f"Fuglsang, Wong and Hjortkjaer. Zenodo, record {_RECORD}."
    LICENCE = "CC BY-NC 4.0"

    def download(self, folder: Path) -> None:
        archives = ("EEG.zip", "AUDIO.zip") if self.release else ("DATA_preproc.zip",)
        downloads.fetch(downloads.zenodo_files(_RECORD), folder, archives.__contains__)

    def read(self, folder: Path) -> Iterator[Trial]:
        name = r"S\d+" if self.release else r"S\d+_data_preproc"
        paths = [path for path in find(folder, "S*.mat") if re.fullmatch(name, path.stem)]
        require(paths, folder, "S1.mat to S18.mat" if self.release else "S1_data_preproc.mat to S18_data_preproc.mat")
        stimuli = Stimuli(folder, "AUDIO.zip") if self.release else None
        for path in paths:
            with reading(path), located(str(path)):
                content = load_matlab(path)
                if "data" not in content:
                    raise InputError("it has no variable 'data'. KUL's files have the same names; is it one?")
                yield from (
                    _raw_trials(content, path, stimuli) if stimuli else _preprocessed_trials(content["data"], path)
                )


def _channel_names(data: Mapping[str, Any]) -> list[str]:
    names = [scalar(name) for name in items(items(data["dim"]["chan"]["eeg"])[0])]
    return [f"EOG {name}" if name in _EOG else name for name in names]


def _preprocessed_trials(data: Mapping[str, Any], path: Path) -> Iterator[Trial]:
    columns = (items(data["eeg"]), items(data["wavA"]), items(data["wavB"]), items(data["event"]["eeg"]))
    for number, (eeg, attended, ignored, event) in enumerate(zip(*columns, strict=True), start=1):
        yield Trial(
            subject=path.stem.partition("_")[0],
            trial=str(number),
            rate=scalar(data["fsample"]["eeg"]),
            # wavA is always the attended one. The event's value is that talker's sex, not a choice of A or B.
            talkers=np.c_[attended, ignored],
            stimulus_rate=scalar(data["fsample"]["wavA"]),
            conditions={"attended_sex": _SEXES[scalar(event["value"])]},
            **electrodes(eeg, _channel_names(data)),
        )


def _raw_trials(content: Mapping[str, Any], path: Path, stimuli: Stimuli) -> Iterator[Trial]:
    data = content["data"]
    [recording], rate = items(data["eeg"]), scalar(data["fsample"]["eeg"])
    samples = [int(sample) - 1 for sample in np.ravel(data["event"]["eeg"]["sample"])]
    codes = [int(scalar(code)) for code in np.ravel(data["event"]["eeg"]["value"])]
    position, number = 0, 0
    for line, row in enumerate(_design(content, path), start=1):
        # Start codes repeat, so they are matched in order.
        if int(row["trigger"]) not in codes[position:]:
            raise InputError(
                f"row {line} of expinfo has the trigger {row['trigger']}, which no later event has. Check that table."
            )
        position = codes.index(int(row["trigger"]), position)
        start, ends_well = samples[position], codes[position + 1 : position + 2] == [_END_CODE]
        # The event after a start is its end, even where it has the wrong code.
        position += 2
        if int(row["n_speakers"]) != 2:
            continue
        number += 1
        talkers = [row["wavfile_male"], row["wavfile_female"]][:: 1 if int(row["attend_mf"]) == 1 else -1]
        sounds = stimuli.sounds(talkers, _TRIAL_S)
        fields = electrodes(recording[start : start + round(len(sounds) / sounds.rate * rate)], _channel_names(data))
        if not ends_well:
            fields["notes"] = (*fields.get("notes", ()), _NO_END)
        yield Trial(
            subject=path.stem,
            trial=str(number),
            rate=rate,
            audio=sounds,
            conditions={
                "attended_sex": _SEXES[int(row["attend_mf"])],
                "side": _SIDES[int(row["attend_lr"])],
                "room": _ROOMS[int(row["acoustic_condition"])],
            },
            **fields,
        )


def _design(content: Mapping[str, Any], path: Path) -> list[dict[str, Any]]:
    """The rows of `expinfo`: from a table exported beside the file, or else from the file itself."""
    for exported in sorted(path.parent.glob(f"{path.stem}_expinfo.[ct]sv")):
        return [dict(row) for _, row in read_table(exported, _COLUMNS)]
    design = content.get("expinfo")
    if not all(isinstance(row, Mapping) for row in items(design)):
        design = load_matlab(path, objects=True).get("expinfo")
        if not isinstance(design, pd.DataFrame):
            raise InputError(
                f"its table expinfo cannot be decoded. In MATLAB, run writetable(expinfo, '{path.stem}_expinfo.csv') "
                "and put that file beside it."
            )
    rows = design.to_dict("records") if isinstance(design, pd.DataFrame) else items(design)
    return [{column: scalar(row[column]) for column in _COLUMNS} for row in rows]
