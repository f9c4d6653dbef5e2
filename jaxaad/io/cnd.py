"""A folder in the Continuous-event Neural Data format: `dataSub<N>.mat` and `dataStim[<N>].mat`."""

import logging
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from jaxaad._errors import InputError, located, suggest
from jaxaad._settings import ONE_OR_MORE, Settings
from jaxaad.data import checks
from jaxaad.data.trial import Trial, trial_place
from jaxaad.io.formats.files import reading
from jaxaad.io.formats.matlab import items, labels_in, load_matlab, scalar
from jaxaad.io.memory_budget import Loader
from jaxaad.io.recording import Recording

_log = logging.getLogger(__name__)


class Cnd(Settings):
    attended: str = Field("", description="The attended feature's name; empty for the only envelope.")
    unattended: Annotated[tuple[str, ...], ONE_OR_MORE] = Field((), description="The competing features' names.")


def subject_files(folder: Path) -> dict[int, Path]:
    """Where a preprocessed copy lies beside the original, the original."""
    paths = [
        path for place in (folder, folder / "dataCND") for path in sorted(place.glob("*dataSub*.mat"), reverse=True)
    ]
    numbered = [(re.fullmatch(r"(?:pre_)?dataSub(\d+)\.mat", path.name), path) for path in paths]
    return dict(sorted({int(match[1]): path for match, path in numbered if match}.items()))


def cnd_loaders(folder: Path, streams: Cnd) -> list[Loader]:
    loaders: list[Loader] = []
    for number, path in subject_files(folder).items():
        if not path.stat().st_size:
            _log.warning(f"{path} is empty, and is left out.")
            continue
        stimuli = _stimulus_file(path, number)
        for index, values in enumerate(items(_neural(path)["data"])):
            if np.size(values):
                loaders.append(partial(_trial, path, stimuli, streams, str(number), index))
            else:
                _log.warning(f"{path}: trial {index + 1} is empty, and is left out.")
    return loaders


def _stimulus_file(subject_file: Path, number: int) -> Path:
    places = (subject_file.parent, subject_file.parent / "stimCND", subject_file.parent.parent / "stimCND")
    for name in (f"dataStim{number}.mat", f"pre_dataStim{number}.mat", "dataStim.mat", "pre_dataStim.mat"):
        for place in places:
            if (place / name).is_file():
                return place / name
    raise InputError(f"{subject_file} has neither dataStim{number}.mat nor dataStim.mat beside it. Add one.")


def _structs(path: Path) -> dict[str, Mapping[str, Any]]:
    with reading(path):
        found = {k: v for k, v in load_matlab(path).items() if isinstance(v, Mapping) and {"data", "fs"} <= set(v)}
    if not found:
        raise InputError(f"{path} has no struct with the fields data and fs. Is it a CND file?")
    return found


def _neural(path: Path) -> Mapping[str, Any]:
    structs = _structs(path)
    return structs.get("eeg") or next(iter(structs.values()))


def _features(path: Path, index: int) -> dict[str, tuple[Any, float]]:
    """One trial's features and their rates. Those of a second struct are called as in `stim2.envelope`."""
    features = {}
    for variable, struct in _structs(path).items():
        cells = np.atleast_2d(struct["data"])
        names = [scalar(name) for name in items(struct.get("names"))]
        if cells.dtype != object or index >= cells.shape[1]:
            raise InputError(f"{path}: {variable}.data has size {cells.shape}. It needs a column of cells a trial.")
        for row, values in enumerate(cells[:, index]):
            name = names[row] if row < len(names) and isinstance(names[row], str) else str(row + 1)
            features[name if variable == "stim" else f"{variable}.{name}"] = values, scalar(struct["fs"])
    return features


def _talkers(features: dict[str, tuple[Any, float]], streams: Cnd) -> list[str]:
    envelopes = [name for name in features if "env" in name.lower()] or list(features)
    if not streams.attended and len(envelopes) > 1:
        raise InputError(
            f"the features {envelopes} could each be the attended envelope. Name them with --set cnd.attended=NAME and "
            "cnd.unattended=NAME. If that differs between trials, or for `jaxaad prepare`, use a manifest, with "
            "dataStim.mat#stim.data{1,3}."
        )
    wanted = [streams.attended or envelopes[0], *streams.unattended]
    for name in wanted:
        if name not in features:
            raise InputError(f"there is no feature {name!r}. {suggest(name, features)}")
    return wanted


def _trial(path: Path, stimuli: Path, streams: Cnd, subject: str, index: int) -> Trial:
    with located(str(path)):
        with located(trial_place(subject, index + 1)):
            neural, features = _neural(path), _features(stimuli, index)
            wanted, rate = _talkers(features, streams), checks.as_rate(scalar(neural["fs"]), "fs")
            speech_rate = checks.as_rate(features[wanted[0]][1], "stim.fs")
            talkers = checks.stack_talkers({n: checks.as_envelope(features[n][0], n) for n in wanted}, speech_rate)
            values = checks.as_matrix(items(neural["data"])[index], "the EEG")
            start = int(scalar(neural.get("paddingStartSample", 0)) or 0)
            # CND aligns the starts, and lets either run on.
            seconds = min((len(values) - start) / rate, len(talkers) / speech_rate)
            stop = start + round(seconds * rate)
            eeg = Recording.of_array(values, rate, labels_in(neural)).electrodes(start, stop)
        return Trial(
            subject=subject,
            trial=str(index + 1),
            rate=rate,
            talkers=talkers[: round(seconds * speech_rate)],
            stimulus_rate=speech_rate,
            conditions=_condition(stimuli, index),
            **eeg | _external(neural, index, slice(start, stop), eeg),
        )


def _external(neural: Mapping[str, Any], index: int, rows: slice, eeg: Mapping[str, Any]) -> dict[str, Any]:
    """Those among the EEG's own columns, and those of `extChan`."""
    groups = [group for group in items(neural.get("extChan")) if isinstance(group, Mapping) and "data" in group]
    columns = dict(zip(eeg.get("external_channels", ()), np.transpose(eeg.get("external", [])), strict=True)) | {
        f"{scalar(group.get('description', 'external'))} {number}": column
        for group in groups
        for number, column in enumerate(np.asarray(items(group["data"])[index])[rows].T, start=1)
    }
    return (
        {"external": np.stack(list(columns.values()), axis=1), "external_channels": tuple(columns)} if columns else {}
    )


def _condition(stimuli: Path, index: int) -> dict[str, str]:
    struct = next(iter(_structs(stimuli).values()))
    codes, names = np.ravel(struct.get("condIdxs", [])), items(struct.get("condNames"))
    if index >= len(codes):
        return {}
    code = scalar(codes[index])
    is_index = not isinstance(code, str) and 1 <= code <= len(names) and names[0] is not None
    return {"condition": str(scalar(names[int(code) - 1]) if is_index else code)}
