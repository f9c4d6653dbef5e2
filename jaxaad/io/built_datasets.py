"""Data sets that `jaxaad prepare` has built with TFDS. Reading one needs no builder, only its folder."""

import dataclasses
import importlib
import json
import math
import os
import re
import sys
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Int16

from jaxaad._errors import SetupError
from jaxaad._files import write_json
from jaxaad.data.left_out import LeftOut, with_notes
from jaxaad.data.trial import Trial
from jaxaad.io.formats.files import reading
from jaxaad.io.memory_budget import Loader, load_trials

PUBLIC = {
    "kul": "KU Leuven (Das et al.): 16 listeners, two talkers, with audio",
    "dtu": "DTU (Fuglsang et al.), preprocessed: 18 listeners, two talkers",
    "dtu/raw": "DTU, raw at 512 Hz, with audio",
    "av_gc": "KU Leuven, audiovisual and gaze-controlled (Rotaru et al.): 13 listeners, two talkers",
    "sparrkulee": "SparrKULee (Accou et al.): 85 listeners, one talker, with the ICASSP 2023 split",
    "dtu_single": "DTU's single-talker trials, preprocessed by Accou et al.: 18 listeners",
}
NAME = "[a-z][a-z0-9_]*"
# The first is the one that is built, and all are read. 1.0.0 has no bands, predictors, excluded time or folds.
VERSIONS = ("2.0.0", "1.0.0")
# Enough for a gammatone bank that ends at 5 kHz.
AUDIO_RATE = 16_000

# A signal that a trial lacks. TFDS cannot decode one with no rows.
_ABSENT = np.zeros((1, 1), np.float32)
_LEFT_OUT = "left_out.json"
_INSTALL = 'Install it from the folder of jaxaad: pip install ".[datasets]"'
_ON_WINDOWS = "It does not work on Windows. Use WSL or Colab, or list the data set's files in a trials.csv."
_SPLIT_ORDER = ("train", "validation", "test")
_FEATURES = "subject trial simulated eeg rate talkers stimulus_rate audio audio_rate external bands predictors"
# Whatever else a trial has is stored as JSON.
_DETAILS = [field.name for field in dataclasses.fields(Trial) if field.name not in _FEATURES.split()]


class MissingPackageError(SetupError, ImportError):
    """Programs may guard `import jaxaad_datasets` as they guard any import."""


def import_tfds(*, with_files: bool = True) -> Any:
    """TFDS needs array-record only once it reads or writes files."""
    try:
        tfds = importlib.import_module("tensorflow_datasets")
    except ImportError as error:
        raise MissingPackageError(f"Data sets need TFDS, which cannot be imported ({error}). {_INSTALL}") from None
    try:
        if with_files:
            importlib.import_module("array_record.python.array_record_module")
    except ImportError:
        remedy = _ON_WINDOWS if sys.platform == "win32" else _INSTALL
        raise MissingPackageError(f"Data sets need array-record, which cannot be imported. {remedy}") from None
    return tfds


def data_folder() -> Path:
    return Path(os.environ.get("TFDS_DATA_DIR") or "~/tensorflow_datasets").expanduser()


def config_name(release: str, unit: str) -> str:
    return f"{release}_{unit}" if release else unit


def built_folder(name: str) -> Path | None:
    """Of the whole trials of `name` or `name/release`, if they are built."""
    if not re.fullmatch(rf"{NAME}(/[a-z]+)?", name):
        return None
    dataset, _, release = name.partition("/")
    return newest_built(data_folder() / dataset / config_name(release, "trials"))


def newest_built(config_folder: Path) -> Path | None:
    folders = (config_folder / version for version in VERSIONS)
    return next((folder for folder in folders if (folder / "dataset_info.json").is_file()), None)


def catalogue() -> list[tuple[str, str, str]]:
    """Each data set's name, whether it is built, and what it is."""
    known = PUBLIC | {"simulated": "The simulator's default study. `run simulated` needs no building"}
    built = sorted(path.parent.name for path in data_folder().glob("*/trials") if newest_built(path))
    studies = dict.fromkeys(built, "A study of yours")
    return [(name, "yes" if built_folder(name) else "no", text) for name, text in (known | studies | known).items()]


def built_loaders(folder: Path) -> list[Loader]:
    tfds = import_tfds()
    with reading(folder):
        builder = tfds.builder_from_directory(str(folder))
        sources = [builder.as_data_source(split) for split in _SPLIT_ORDER if split in builder.info.splits]
    return [partial(_trial, source, index, folder) for source in sources for index in range(len(source))]


def built_trials(folder: Path) -> list[Trial]:
    """Their signals stay on disk."""
    return with_notes(load_trials(built_loaders(folder), budget=0), left_out_of(folder))


def left_out_of(folder: Path) -> list[LeftOut]:
    if not (folder / _LEFT_OUT).is_file():
        return []
    with reading(folder / _LEFT_OUT):
        return [LeftOut(**entry) for entry in json.loads((folder / _LEFT_OUT).read_bytes())["left_out"]]


def write_left_out(folder: Path, left_out: Sequence[LeftOut]) -> None:
    write_json(folder / _LEFT_OUT, {"left_out": [entry._asdict() for entry in left_out]})


def to_example(trial: Trial) -> dict[str, Any]:
    """Audio is 16-bit, scaled by `audio_gain`. Predictors differ in shape, so they are one column, end to end."""
    audio_rate = min(trial.sounds.rate, AUDIO_RATE) if trial.sounds else 0
    audio, gain = quantised_audio(trial, audio_rate)
    predictors = [np.asarray(values, np.float32).reshape(-1, 1) for values in trial.predictors.values()]
    details = {name: getattr(trial, name) for name in _DETAILS} | {
        "conditions": dict(trial.conditions),
        "predictors": {name: np.shape(values) for name, values in trial.predictors.items()},
    }
    return {
        "subject": trial.subject,
        "trial": trial.trial,
        "simulated": trial.simulated,
        "eeg": np.asarray(trial.eeg),
        "rate": trial.rate,
        "envelopes": _ABSENT if trial.talkers is None else trial.talkers,
        "stimulus_rate": trial.talker_rate,
        "audio": audio,
        "audio_gain": gain,
        "audio_rate": audio_rate,
        "external": _ABSENT if trial.external is None else np.asarray(trial.external),
        "bands": _ABSENT[None] if trial.bands is None else trial.bands,
        "predictors": np.concatenate(predictors) if predictors else _ABSENT,
        "details": json.dumps(details, default=float),
    }


def quantised_audio(trial: Trial, rate: int) -> tuple[Int16[np.ndarray, "samples talkers"], float]:
    """With the gain that restores it. At a rate of 0 it is absent."""
    audio = trial.sounds.at_rate(rate) if trial.sounds and rate else _ABSENT
    gain = float(np.abs(audio).max(initial=0)) / 32767 or 1.0
    return np.round(audio / gain).astype(np.int16), gain


def _trial(source: Any, index: int, folder: Path) -> Trial:
    with reading(folder):
        example: Mapping[str, Any] = source[index]
    details = {name: _as_tuples(value) for name, value in json.loads(example["details"]).items()}
    predictors = _predictors(example.get("predictors", _ABSENT), details.pop("predictors", {}))
    signals = [example.get(name, _ABSENT) for name in ("envelopes", "bands", "audio", "external")]
    envelopes, bands, audio, external = (signal if len(signal) > 1 else None for signal in signals)
    return Trial(
        subject=_text(example["subject"]),
        trial=_text(example["trial"]),
        eeg=example["eeg"],
        rate=float(example["rate"]),
        # Copies, or they would keep the whole record in memory.
        talkers=None if envelopes is None else envelopes.copy(),
        bands=None if bands is None else bands.copy(),
        predictors={name: values.copy() for name, values in predictors.items()},
        stimulus_rate=float(example["stimulus_rate"]),
        audio=None if audio is None else audio * np.float32(example["audio_gain"]),
        audio_rate=float(example["audio_rate"]) or None,
        external=external,
        simulated=bool(example["simulated"]),
        **details,
    )


def _predictors(column: np.ndarray, shapes: Mapping[str, list[int]]) -> dict[str, np.ndarray]:
    predictors, start = {}, 0
    for name, shape in shapes.items():
        predictors[name] = column[start : start + math.prod(shape)].reshape(shape)
        start += math.prod(shape)
    return predictors


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


def _text(value: str | bytes) -> str:
    return value.decode() if isinstance(value, bytes) else value
