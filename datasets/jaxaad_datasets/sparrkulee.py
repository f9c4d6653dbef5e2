"""SparrKULee, with the split and the test set of the ICASSP 2023 Auditory EEG Challenge, task 2."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxaad._errors import InputError, located
from jaxaad.data import checks
from jaxaad.data.montages import montage
from jaxaad.data.trial import Trial, time_first
from jaxaad.io.formats.arrays import load_plain_or_pickled
from jaxaad.io.formats.files import read_recording, reading
from jaxaad_datasets import downloads
from jaxaad_datasets.base import Builder, find, require

_DOI = "10.48804/K3VSND"
_RATE = 64
_FIRST_UNSEEN_SUBJECT = 72
# They cannot be aligned with their audio, or the earphones were out.
_UNUSABLE = re.compile(r"sub-006.*run-06|sub-017.*run-03|sub-048.*run-04|artefact")
_DOWNLOADED = re.compile(r".*preprocessed_eeg/.*_eeg\.npy|.*preprocessed_stimuli/.*envelope\.npy")


class Sparrkulee(Builder):
    """SparrKULee: 85 listeners hear Flemish audiobooks and podcasts. Preprocessed, 64 channels at 64 Hz.

    The first 80 % of each recording is for training. With the challenge's test set, the rest is for validation,
    and the test set's stories and unseen subjects are left out of both. Without it, the last 10 % is the test.
    """

    HOMEPAGE = f"https://doi.org/{_DOI}"
    CITATION = f"Bollens, Accou, Van hamme and Francart. SparrKULee. KU Leuven RDR, doi:{_DOI} (2023)."
    LICENCE = "CC BY-NC 4.0"
    SPLITS = ("train", "validation", "test")

    def download(self, folder: Path) -> None:
        downloads.fetch(downloads.dataverse_files(_DOI), folder, _DOWNLOADED.fullmatch)

    def read(self, folder: Path) -> Iterator[Trial]:
        paths = [
            path
            for path in find(folder, "sub*")
            if "preprocessed_eeg" in path.parts and path.suffix in (".npy", ".pkl")
        ]
        require(paths, folder, "folder preprocessed_eeg with .npy or .pkl files")
        envelopes = {re.sub(r"(_-)?_envelope$", "", path.stem): path for path in find(folder, "*_envelope.npy")}
        audio = {_stimulus_name(path.name): path for path in find(folder, "*.npz.gz")}
        labels, segments = _test_files(folder)
        tested = {_stimulus_name(name) for path in labels.values() for _, name in _json(path).values()}

        for path in paths:
            subject = re.findall(r"sub-\d+", path.name)[0]
            if _UNUSABLE.search(path.name) or (labels and int(subject[4:]) >= _FIRST_UNSEEN_SUBJECT):
                continue
            with reading(path), located(str(path)):
                eeg, stimulus = self._recording(path)
                if stimulus in tested or _UNUSABLE.search(stimulus):
                    continue
                if stimulus not in envelopes:
                    raise InputError(f"there is no {stimulus}_-_envelope.npy for it. Add preprocessed_stimuli.")
                envelope = checks.as_envelope(load_plain_or_pickled(envelopes[stimulus], False), stimulus)
                # A stimulus can be heard twice, so the session and the run are part of the label.
                label = "_".join([stimulus, *re.findall(r"(?:ses|run)-[^_.]+", path.name)])
                for split, rows in _split_rows(min(len(eeg), len(envelope)), has_test_set=bool(labels)).items():
                    yield _trial(
                        subject,
                        f"{label}_{split}",
                        eeg[rows],
                        envelope[rows],
                        _audio(audio.get(stimulus), rows),
                        split=split,
                        stimulus=stimulus,
                    )
        for subject, path in labels.items():
            yield from _test_trials(subject, path, segments[subject])

    def _recording(self, path: Path) -> tuple[np.ndarray, str]:
        """The 2023 challenge pickled a dict, time first. SparrKULee saves channels first, some beyond the 64."""
        content = load_plain_or_pickled(path, self.allow_pickle)
        if path.suffix == ".pkl":
            return time_first(content["eeg"])[:, :64], _stimulus_name(content["stimulus"])
        return time_first(content)[:, :64], re.findall(r"-audio-(.+)_eeg", path.stem)[0]


def _split_rows(length: int, *, has_test_set: bool) -> dict[str, slice]:
    """Rounded as the challenge rounds them."""
    train_stop, tenth = length * 8 // 10, length // 10
    middle, stop = train_stop + tenth, train_stop + 2 * tenth
    if has_test_set:
        return {"train": slice(0, train_stop), "validation": slice(train_stop, stop)}
    return {"train": slice(0, train_stop), "validation": slice(train_stop, middle), "test": slice(middle, stop)}


def _audio(path: Path | None, rows: slice) -> dict[str, Any]:
    """The keywords of a `Trial` for the audio of some rows of EEG, where the raw release's file is at hand."""
    if path is None:
        return {}
    stored = read_recording(f"{path}#audio")
    start, stop = (round(row * stored.rate / _RATE) for row in (rows.start, rows.stop))
    return {"audio": stored.read(start, stop), "audio_rate": stored.rate}


def _stimulus_name(file: str) -> str:
    return Path(str(file).replace("\\", "/")).name.partition(".")[0]


def _json(path: Path) -> dict[str, Any]:
    with reading(path):
        return dict(json.loads(path.read_bytes()))


def _test_files(folder: Path) -> tuple[dict[str, Path], dict[str, Path]]:
    """Each subject's labels and EEG segments. The two have the same file names."""
    paths = [
        path
        for path in find(folder, "sub-*.json")
        if re.fullmatch(r"sub-\d+", path.stem) and "raw_eeg" not in path.parts
    ]
    labels = {path.stem: path for path in paths if "label" in path.parent.name}
    segments = {path.stem: path for path in paths if "label" not in path.parent.name}
    if unpaired := sorted(labels.keys() ^ segments.keys()):
        raise InputError(
            f"{folder} has the test EEG or the test labels of {unpaired[0]}, but not both. Put the labels in a folder "
            "labels_regression, or remove both to test on the end of each recording."
        )
    return labels, segments


def _test_trials(subject: str, labels: Path, segments: Path) -> Iterator[Trial]:
    eeg = _json(segments)
    for segment, (envelope, stimulus) in _json(labels).items():
        with located(str(segments)):
            if segment not in eeg:
                raise InputError(f"it lacks the segment {segment}, which has a label. Download it again.")
            conditions = {"split": "test", "stimulus": _stimulus_name(stimulus), "segment": segment}
            yield _trial(subject, segment, np.array(eeg[segment]), np.array(envelope), {}, **conditions)


def _trial(
    subject: str, label: str, eeg: np.ndarray, envelope: np.ndarray, audio: dict[str, Any], **conditions: str
) -> Trial:
    channels = list(montage("biosemi64"))
    return Trial(
        subject=subject,
        trial=label,
        eeg=eeg,
        talkers=envelope,
        rate=_RATE,
        channels=channels,
        conditions=conditions,
        **audio,
    )
