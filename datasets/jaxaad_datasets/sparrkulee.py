"""SparrKULee, with the split and the test set of the ICASSP 2023 Auditory EEG Challenge, task 2."""

import json
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxaad._errors import InputError
from jaxaad.data import checks
from jaxaad.data.deferred import Deferred
from jaxaad.data.left_out import LeftOut
from jaxaad.data.montages import montage
from jaxaad.data.trial import Trial, time_first
from jaxaad.io import built_datasets
from jaxaad.io.formats import apex
from jaxaad.io.formats.arrays import load_plain_or_pickled
from jaxaad.io.formats.files import read_recording, reading
from jaxaad.preprocessing.cache import cached
from jaxaad.signal.resampling import resample
from jaxaad_datasets import downloads
from jaxaad_datasets.base import Builder, find, require

_DOI = "10.48804/K3VSND"
_RATE = 64
_FIRST_UNSEEN_SUBJECT = 72
# Their recordings or triggers end early, so the authors could not align them.
_UNALIGNED = re.compile(r"sub-006.*run-06|sub-017.*run-03|sub-048.*run-04")
_DOWNLOADED = re.compile(
    r".*preprocessed_eeg/.*_eeg\.npy|.*preprocessed_stimuli/.*envelope\.npy|.*_task-listeningActive_.*_eeg\.apr"
)

Labels = dict[str, tuple[np.ndarray, str]]
"""A subject's test segments, each with its envelope and the name of its stimulus."""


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
        speech = _Speech(folder)
        results = {_run_name(path): path for path in find(folder, "*_eeg.apr")}
        label_files, segment_files = _test_files(folder)
        # A damaged one is not passed over, since its stories would then be trained on.
        labels = {subject: _labels(path) for subject, path in label_files.items()}
        tested = {stimulus for segments in labels.values() for _, stimulus in segments.values()}

        for path in paths:
            subject = re.findall(r"sub-\d+", path.name)[0]
            if labels and int(subject[4:]) >= _FIRST_UNSEEN_SUBJECT:
                continue
            if _UNALIGNED.search(path.name):
                self.left_out.append(LeftOut(subject, path.name, "it is not aligned with its audio", failed=False))
                continue
            with self.run(subject, path):
                eeg, stimulus = self._recording(path)
                if stimulus == apex.UNHEARD_STIMULUS:
                    self.left_out.append(LeftOut(subject, path.name, apex.UNHEARD, failed=False))
                elif stimulus not in tested:
                    # A stimulus can be heard twice, so the session and the run are part of the label.
                    label = "_".join([stimulus, *re.findall(r"(?:ses|run)-[^_.]+", path.name)])
                    conditions, notes = apex.snr_condition(results.get(_run_name(path)))
                    envelope = speech.envelope(stimulus)
                    pieces = _split_rows(min(len(eeg), len(envelope)), has_test_set=bool(labels))
                    yield from [
                        _trial(
                            subject,
                            f"{label}_{split}",
                            eeg[rows],
                            envelope[rows],
                            speech.audio(stimulus, rows) | {"notes": notes},
                            split=split,
                            stimulus=stimulus,
                            **conditions,
                        )
                        for split, rows in pieces.items()
                    ]
        for subject in sorted(label_files.keys() | segment_files.keys()):
            if subject in label_files and subject in segment_files:
                yield from self._test_trials(subject, labels[subject], segment_files[subject])
            else:
                reason = "its EEG is not there" if subject in label_files else "its labels are not there"
                self.left_out.append(LeftOut(subject, f"the test set of {subject}", reason, failed=False))

    def _test_trials(self, subject: str, labels: Labels, path: Path) -> Iterator[Trial]:
        with self.run(subject, path):
            eeg = json.loads(path.read_bytes())
            for segment, (envelope, stimulus) in labels.items():
                with self.run(subject, path, segment):
                    if segment not in eeg:
                        raise InputError(f"it lacks the segment {segment}, which has a label. Download it again.")
                    conditions = {"split": "test", "stimulus": stimulus, "segment": segment}
                    yield _trial(subject, segment, np.array(eeg[segment]), envelope, {}, **conditions)

    def _recording(self, path: Path) -> tuple[np.ndarray, str]:
        """The 2023 challenge pickled a dict, time first. SparrKULee saves channels first, some beyond the 64."""
        content = load_plain_or_pickled(path, self.allow_pickle)
        if path.suffix == ".pkl":
            return time_first(content["eeg"])[:, :64], _stimulus_name(content["stimulus"])
        return time_first(content)[:, :64], re.findall(r"-audio-(.+)_eeg", path.stem)[0]


class _Speech:
    """Many subjects heard each stimulus, and its files are read for the first only."""

    def __init__(self, folder: Path) -> None:
        self._envelope_files = {re.sub(r"(_-)?_envelope$", "", p.stem): p for p in find(folder, "*_envelope.npy")}
        self._audio_files = {_stimulus_name(path.name): path for path in find(folder, "*.npz.gz")}
        self._envelopes: dict[str, np.ndarray] = {}
        self._audio: dict[str, tuple[Deferred, list[int]]] = {}

    def envelope(self, stimulus: str) -> np.ndarray:
        if stimulus not in self._envelope_files:
            raise InputError(f"there is no {stimulus}_-_envelope.npy for it. Add preprocessed_stimuli.")
        if stimulus not in self._envelopes:
            with reading(path := self._envelope_files[stimulus]):
                self._envelopes[stimulus] = checks.as_envelope(load_plain_or_pickled(path, False), stimulus)
        return self._envelopes[stimulus]

    def audio(self, stimulus: str, rows: slice) -> dict[str, Any]:
        """The keywords of a `Trial` for the audio of some rows of EEG, where the raw release's file is at hand."""
        if stimulus not in self._audio_files:
            return {}
        if stimulus not in self._audio:
            path = self._audio_files[stimulus].resolve()
            inputs = ["audio of SparrKULee", str(path), path.stat().st_mtime_ns, path.stat().st_size]
            self._audio[stimulus] = cached(inputs, partial(_audio_as_stored, path))
        audio, [rate] = self._audio[stimulus]
        return {"audio": audio[round(rows.start * rate / _RATE) : round(rows.stop * rate / _RATE)], "audio_rate": rate}


def _audio_as_stored(path: Path) -> tuple[np.ndarray, list[int]]:
    """At the rate of a built data set, which is the only note."""
    stored = read_recording(f"{path}#audio")
    given_rate = round(checks.as_rate(stored.rate, f"fs in {path}"))
    rate = min(given_rate, built_datasets.AUDIO_RATE)
    return resample(stored.read(0, stored.shape[0]), given_rate, rate), [rate]


def _run_name(path: Path) -> str:
    return re.split(r"_desc-|_eeg\.", path.name)[0]


def _split_rows(length: int, *, has_test_set: bool) -> dict[str, slice]:
    """Rounded as the challenge rounds them."""
    train_stop, tenth = length * 8 // 10, length // 10
    middle, stop = train_stop + tenth, train_stop + 2 * tenth
    if has_test_set:
        return {"train": slice(0, train_stop), "validation": slice(train_stop, stop)}
    return {"train": slice(0, train_stop), "validation": slice(train_stop, middle), "test": slice(middle, stop)}


def _stimulus_name(file: str) -> str:
    return Path(str(file).replace("\\", "/")).name.partition(".")[0]


def _labels(path: Path) -> Labels:
    with reading(path):
        return {
            segment: (np.array(envelope), _stimulus_name(stimulus))
            for segment, (envelope, stimulus) in json.loads(path.read_bytes()).items()
        }


def _test_files(folder: Path) -> tuple[dict[str, Path], dict[str, Path]]:
    """Each subject's labels and EEG segments. The two have the same file names."""
    paths = [
        path
        for path in find(folder, "sub-*.json")
        if re.fullmatch(r"sub-\d+", path.stem) and "raw_eeg" not in path.parts
    ]
    labels = {path.stem: path for path in paths if "label" in path.parent.name}
    segments = {path.stem: path for path in paths if "label" not in path.parent.name}
    if (labels or segments) and not labels.keys() & segments.keys():
        raise InputError(
            f"{folder} has the test EEG or the test labels of {min(labels | segments)}, but not both. Put the labels "
            "in a folder labels_regression, or remove both to test on the end of each recording."
        )
    return labels, segments


def _trial(
    subject: str, label: str, eeg: np.ndarray, envelope: np.ndarray, fields: dict[str, Any], **conditions: str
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
        **fields,
    )
