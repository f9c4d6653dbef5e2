"""The DTU data set, in its preprocessed and its raw release."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxaad._errors import InputError
from jaxaad.data.channel_names import electrodes
from jaxaad.data.trial import Trial
from jaxaad.io.formats.matlab import items, load_matlab, rows, scalar
from jaxaad.io.formats.tables.rows import read_table
from jaxaad_datasets import downloads
from jaxaad_datasets.base import Builder, find, require
from jaxaad_datasets.configs import configs
from jaxaad_datasets.stimuli import Stimuli
from jaxaad_datasets.trigger_codes import certain_matches

_RECORD = 1199011
_TRIAL_S = 50
_END_CODE = 191
_NO_END = "its end trigger is missing, so playback may have been interrupted"
_SEXES = {1: "male", 2: "female"}
_SIDES = {1: "left", 2: "right"}
_ROOMS = {1: "anechoic", 2: "mild reverberation", 3: "strong reverberation"}
_EOG = ("EXG3", "EXG4", "EXG5", "EXG7")
_COLUMNS = ("attend_mf", "attend_lr", "acoustic_condition", "n_speakers", "wavfile_male", "wavfile_female", "trigger")

FieldLoader = Callable[[], dict[str, Any]]
"""Gives the keywords of a `Trial`, but for its labels."""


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
            subject = path.stem.partition("_")[0]
            with self.run(subject, path):
                content = load_matlab(path)
                if "data" not in content:
                    raise InputError("it has no variable 'data'. KUL's files have the same names; is it one?")
                loaders = _raw_loaders(content, path, stimuli) if stimuli else _preprocessed_loaders(content["data"])
                for number, load in enumerate(loaders, start=1):
                    with self.run(subject, path, number):
                        yield Trial(subject=subject, trial=str(number), **load())


def _channel_names(data: Mapping[str, Any]) -> list[str]:
    names = [scalar(name) for name in items(items(data["dim"]["chan"]["eeg"])[0])]
    return [f"EOG {name}" if name in _EOG else name for name in names]


def _preprocessed_loaders(data: Mapping[str, Any]) -> list[FieldLoader]:
    def fields(eeg: np.ndarray, attended: np.ndarray, ignored: np.ndarray, event: Mapping[str, Any]) -> dict[str, Any]:
        return electrodes(eeg, _channel_names(data)) | {
            "rate": scalar(data["fsample"]["eeg"]),
            # wavA is always the attended one. The event's value is that talker's sex, not a choice of A or B.
            "talkers": np.c_[attended, ignored],
            "stimulus_rate": scalar(data["fsample"]["wavA"]),
            "conditions": {"attended_sex": _SEXES[scalar(event["value"])]},
        }

    columns = (items(data["eeg"]), items(data["wavA"]), items(data["wavB"]), items(data["event"]["eeg"]))
    return [partial(fields, *trial) for trial in zip(*columns, strict=True)]


def _raw_loaders(content: Mapping[str, Any], path: Path, stimuli: Stimuli) -> list[FieldLoader]:
    data, design = content["data"], _design(content, path)
    [recording], rate = items(data["eeg"]), scalar(data["fsample"]["eeg"])
    samples = [int(sample) - 1 for sample in np.ravel(data["event"]["eeg"]["sample"])]
    codes = [int(scalar(code)) for code in np.ravel(data["event"]["eeg"]["value"])]
    events = certain_matches([code for row in design for code in (int(row["trigger"]), _END_CODE)], codes)
    if not events:
        raise InputError("the triggers in expinfo are not those of its events. Check that they belong together.")

    def fields(index: int, row: Mapping[str, Any]) -> dict[str, Any]:
        if 2 * index not in events:
            raise InputError(f"no event is surely the trigger {int(row['trigger'])} of row {index + 1} of expinfo.")
        start = samples[events[2 * index]]
        talkers = [row["wavfile_male"], row["wavfile_female"]][:: 1 if int(row["attend_mf"]) == 1 else -1]
        sounds = stimuli.sounds(talkers, _TRIAL_S)
        eeg = electrodes(recording[start : start + round(len(sounds) / sounds.rate * rate)], _channel_names(data))
        return eeg | {
            "rate": rate,
            "audio": sounds,
            "notes": eeg["notes"] + (_NO_END,) * (2 * index + 1 not in events),
            "conditions": {
                "attended_sex": _SEXES[int(row["attend_mf"])],
                "side": _SIDES[int(row["attend_lr"])],
                "room": _ROOMS[int(row["acoustic_condition"])],
            },
        }

    return [partial(fields, index, row) for index, row in enumerate(design) if int(row["n_speakers"]) == 2]


def _design(content: Mapping[str, Any], path: Path) -> list[dict[str, Any]]:
    """The rows of `expinfo`: from a table exported beside the file, or else from the file itself."""
    for exported in sorted(path.parent.glob(f"{path.stem}_expinfo.[ct]sv")):
        return [dict(row) for _, row in read_table(exported, _COLUMNS)]
    design = rows(content.get("expinfo"))
    if not all(isinstance(row, Mapping) and row.keys() >= set(_COLUMNS) for row in design):
        raise InputError(
            f"it has no table expinfo that can be decoded and has the columns {', '.join(_COLUMNS)}. In MATLAB, run "
            f"writetable(expinfo, '{path.stem}_expinfo.csv') and put that file beside it."
        )
    return [{column: scalar(row[column]) for column in _COLUMNS} for row in design]
