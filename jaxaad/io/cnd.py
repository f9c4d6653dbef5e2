"""A folder in the Continuous-event Neural Data format: `dataSub<N>.mat` and `dataStim[<N>].mat`."""

import logging
import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from jaxaad._errors import InputError, located, suggest
from jaxaad._files import visible_files
from jaxaad._settings import ONE_OR_MORE, Settings
from jaxaad.data import checks
from jaxaad.data.selection import selected
from jaxaad.data.trial import Trial, trial_place
from jaxaad.io.formats.files import reading
from jaxaad.io.formats.matlab_values import items, labels_in, load_matlab, number, scalar
from jaxaad.io.memory_budget import Loader
from jaxaad.io.options import ReadOptions
from jaxaad.io.placement import Placement, eeg_fields
from jaxaad.io.recording import Recording
from jaxaad.io.stimuli import seconds_of, speech_fields, trial_fields

_SUBJECT_FILE = re.compile(r"(?:pre_)?data(?:Sub|Participant)_?(\d+)\.mat")
_MAIN_STIMULUS_FILE = re.compile(r"(pre_)?dataStim_?\d*\.mat")
_IGNORED = re.compile(r"unatt|ignor|mask|distract", re.IGNORECASE)
# FieldTrip's layouts end in two places to draw on.
_LAYOUT_ROWS = ("COMNT", "SCALE")

_log = logging.getLogger(__name__)

Struct = Mapping[str, Any]


class Cnd(Settings):
    attended: str = Field("", description="The attended feature's name; empty for the only envelope.")
    unattended: Annotated[tuple[str, ...], ONE_OR_MORE] = Field((), description="The competing features' names.")


class _Subject(NamedTuple):
    """`further` has the other stimulus files, by what goes before the names of their features."""

    label: str
    path: Path
    stimuli: Path
    further: dict[str, Path]


def subject_files(folder: Path) -> dict[int, Path]:
    """Where a preprocessed copy lies beside the original, the original."""
    paths = [path for place in (folder, folder / "dataCND") for path in sorted(place.glob("*data*.mat"), reverse=True)]
    numbered = [(_SUBJECT_FILE.fullmatch(path.name), path) for path in paths]
    return dict(sorted({int(match[1]): path for match, path in numbered if match}.items()))


def cnd_loaders(folder: Path, streams: Cnd, options: ReadOptions) -> list[Loader]:
    loaders, labels = list[Loader](), []
    for subject_number, path in subject_files(folder).items():
        if not path.stat().st_size:
            _log.warning(f"{path} is empty, and is left out.")
            continue
        subject = _Subject(str(subject_number), path, *_stimulus_files(path, subject_number))
        for index, values in enumerate(items(_neural(path)["data"])):
            if np.size(values):
                loaders.append(partial(_trial, subject, index, streams, options))
                labels.append({"subject": subject.label, "trial": str(index + 1)} | _condition(subject.stimuli, index))
            else:
                _log.warning(f"{path}: trial {index + 1} is empty, and is left out.")
    return [load for load, match in zip(loaders, selected(labels, options.where), strict=True) if match]


def _stimulus_files(subject_file: Path, subject: int) -> tuple[Path, dict[str, Path]]:
    """The subject's own file comes before a shared one, and the original before a preprocessed copy."""
    here = subject_file.parent
    places = [here, *sorted(here.glob("stim*")), *sorted(here.parent.glob("stimCND*"))]
    found: list[tuple[bool, bool, int, Path]] = []
    for path in (path for place in places for path in visible_files(place, "*.mat")):
        digits = re.findall(r"\d+", path.stem)
        is_stimulus = re.search("stim", path.stem, re.IGNORECASE) or _IGNORED.search(path.stem)
        if is_stimulus and (not digits or int(digits[0]) == subject):
            found.append((not digits, path.name.startswith("pre_"), len(found), path))
    by_label: dict[str, Path] = {}
    for *_, path in sorted(found):
        is_main = _MAIN_STIMULUS_FILE.fullmatch(path.name)
        folder_label = path.parent.name if path.parent != here and _IGNORED.search(path.parent.name) else ""
        by_label.setdefault(folder_label if is_main else re.sub(r"^pre_|_?\d+", "", path.stem), path)
    if "" not in by_label:
        raise InputError(f"{subject_file} has neither dataStim{subject}.mat nor dataStim.mat beside it. Add one.")
    return by_label.pop(""), by_label


def _structs(path: Path, *, required: bool = True) -> dict[str, Struct]:
    with reading(path):
        found = _with_data(load_matlab(path))
    if required and not found:
        raise InputError(f"{path} has no struct with the fields data and fs. Is it a CND file?")
    return found


def _with_data(variables: Mapping[str, Any]) -> dict[str, Struct]:
    return {
        name: value for name, value in variables.items() if isinstance(value, Mapping) and {"data", "fs"} <= set(value)
    }


def _neural(path: Path) -> Struct:
    structs = _structs(path)
    return structs.get("eeg") or next(iter(structs.values()))


def _features(path: Path, index: int, label: str = "") -> dict[str, tuple[Any, float]]:
    """One trial's features and their rates. Those of a second struct or file are called as in `stim2.envelope`."""
    features, structs = {}, _structs(path, required=not label)
    for variable, struct in structs.items():
        cells = np.atleast_2d(struct["data"])
        names = [scalar(name) for name in items(struct.get("names"))]
        if cells.dtype != object or index >= cells.shape[1]:
            raise InputError(
                f"{path}: {variable}.data has size {cells.shape}. It needs a column of cells for each trial."
            )
        prefix = [label, "" if variable == "stim" or (label and len(structs) == 1) else variable]
        for row, values in enumerate(cells[:, index]):
            name = names[row] if row < len(names) and isinstance(names[row], str) else str(row + 1)
            features[".".join([*filter(None, prefix), name])] = values, scalar(struct["fs"])
    return features


def _talkers(subject: _Subject, index: int, streams: Cnd) -> tuple[dict[str, Recording], list[str]]:
    features = _features(subject.stimuli, index)
    envelopes = _envelopes(list(features))
    if not streams.attended and len(envelopes) > 1:
        raise InputError(
            f"the features {envelopes} could each be the attended envelope. Name them with --set cnd.attended=NAME and "
            "cnd.unattended=NAME. If that differs between trials, or for `jaxaad prepare`, use a manifest, with "
            "dataStim.mat#stim.data{1,3}."
        )
    wanted, notes = [streams.attended or envelopes[0], *streams.unattended], []
    for label, path in subject.further.items():
        is_named = any(name.startswith(f"{label}.") for name in wanted)
        is_ignored_talker = _IGNORED.search(label) and not streams.unattended
        further = _features(path, index, label) if is_named or is_ignored_talker else {}
        features |= further
        alike = [name for name in further if name.endswith(f".{wanted[0]}")] or _envelopes(list(further))
        if not is_named and len(alike) == 1:
            wanted += alike
            notes.append(f"the unattended talker is {alike[0]}, as the name of its file says")
        elif not is_named:
            notes.append(f"{path.name} is not used; for a competing talker in it, set cnd.unattended={label}.NAME")
    for name in wanted:
        if name not in features:
            known = [*features, *(f"{label}.NAME" for label in subject.further)]
            raise InputError(f"there is no feature {name!r}. {suggest(name, known)}")
    return {
        name: Recording.of_array(
            checks.as_signal(features[name][0], name), checks.as_rate(features[name][1], "stim.fs")
        )
        for name in wanted
    }, notes


def _envelopes(names: list[str]) -> list[str]:
    return [name for name in names if "env" in name.lower()] or names


def _trial(subject: _Subject, index: int, streams: Cnd, options: ReadOptions) -> Trial:
    with located(str(subject.path)):
        with located(trial_place(subject.label, index + 1)):
            talkers, notes = _talkers(subject, index, streams)
            neural, speech_s = _neural(subject.path), min(map(seconds_of, talkers.values()))
            rate, names = checks.as_rate(scalar(neural["fs"]), "fs"), _channel_names(neural)
            recording = Recording.of_array(items(neural["data"])[index], rate, names)
            start = _padding(neural, subject.path, recording.shape[0] - speech_s * rate, rate, notes)
            # CND aligns the starts, and lets either run on.
            seconds = min((recording.shape[0] - start) / rate, speech_s)
            if seconds <= 0:
                raise InputError(
                    f"paddingStartSample is {start}, in a trial of {recording.shape[0]} samples. Correct it."
                )
            if speech_s - seconds > checks.DURATION_TOLERANCE_S:
                notes.append(f"the EEG ends {speech_s - seconds:.2f} s before the speech, which is cut to match")
            counts = (
                len(items(neural["data"])),
                np.atleast_2d(next(iter(_structs(subject.stimuli).values()))["data"]).shape[1],
            )
            if counts[0] < counts[1]:
                notes.append(f"the EEG has {counts[0]} trials and the stimuli {counts[1]}, which are paired in order")
            placement = Placement(recording, rate, start, start + round(seconds * rate))
            eeg = eeg_fields(placement, options.channels)
            eeg |= _external(neural, index, slice(placement.start, placement.stop), eeg)
            speech_fields(talkers)  # The talkers must be equally long before they are cut.
            fields = trial_fields(eeg, speech_fields(talkers, seconds), notes)
        return Trial(
            subject=subject.label, trial=str(index + 1), conditions=_condition(subject.stimuli, index), **fields
        )


def _channel_names(neural: Struct) -> list[str] | None:
    places = neural.get("chanlocs")
    names = labels_in(neural) or (labels_in(places) if isinstance(places, Mapping) else None)
    return names and [name for name in names if name not in _LAYOUT_ROWS]


def _padding(neural: Struct, path: Path, spare_samples: float, rate: float, notes: list[str]) -> int:
    """The samples before the speech. Scripts remove them and keep `paddingStartSample`, and not all record the step."""
    padding = int(np.nan_to_num(number(neural.get("paddingStartSample"))))
    if padding <= 0:
        return 0
    if any(re.search("padding.?remov|remov.*padding", step, re.IGNORECASE) for step in _steps(neural)):
        notes.append("paddingStartSample is not applied, since the file records that the padding was removed")
        return 0
    if abs(spare_samples) < min(padding / 2, checks.DURATION_TOLERANCE_S * rate):
        notes.append("paddingStartSample is not applied, since the EEG is no longer than the speech")
        return 0
    if path.name.startswith("pre_"):
        notes.append(f"{padding} samples of padding are cut; if a script did that already, set paddingStartSample to 0")
    return padding


def _steps(neural: Struct) -> Sequence[str]:
    return [step for step in map(scalar, items(neural.get("processingPipeline"))) if isinstance(step, str) and step]


def _external(neural: Struct, index: int, rows: slice, eeg: Mapping[str, Any]) -> dict[str, Any]:
    """Those among the EEG's own columns, and those of `extChan`."""
    columns = dict(zip(eeg.get("external_channels", ()), np.transpose(eeg.get("external", [])), strict=True))
    for group in items(neural.get("extChan")):
        if isinstance(group, Mapping) and index < len(items(group.get("data"))) and "data" in group:
            description, values = scalar(group.get("description", "external")), items(group["data"])[index]
            if np.size(values):
                columns |= {
                    f"{description} {n}": column for n, column in enumerate(np.asarray(values)[rows].T, start=1)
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
