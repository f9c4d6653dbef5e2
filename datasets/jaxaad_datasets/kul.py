"""The KU Leuven auditory attention data set."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from jaxaad._errors import InputError
from jaxaad.data.montages import montage
from jaxaad.data.trial import Trial
from jaxaad.io.formats.matlab import items, load_matlab, scalar
from jaxaad_datasets import downloads
from jaxaad_datasets.base import Builder, find, require
from jaxaad_datasets.stimuli import Stimuli

_RECORD = 4004271


class Kul(Builder):
    """KUL, version 2.0: 16 listeners attend to one of two Dutch stories. 64 channels at 128 Hz, with audio."""

    HOMEPAGE = f"https://zenodo.org/records/{_RECORD}"
    CITATION = f"Das, Francart and Bertrand. Zenodo, record {_RECORD}."
    LICENCE = "CC BY-NC-SA 4.0"

    def download(self, folder: Path) -> None:
        downloads.fetch(downloads.zenodo_files(_RECORD), folder, re.compile(r"S\d+\.mat|stimuli\.zip").fullmatch)

    def read(self, folder: Path) -> Iterator[Trial]:
        paths = [path for path in find(folder, "S*.mat") if re.fullmatch(r"S\d+", path.stem)]
        require(paths, folder, "S1.mat to S16.mat")
        stimuli = Stimuli(folder, "stimuli.zip")
        for path in paths:
            entries = []
            with self.run(path.stem, path):
                content = load_matlab(path)
                if "trials" not in content:
                    raise InputError("it has no variable 'trials'. DTU's raw files have the same names; is it one?")
                entries = items(content["trials"])
            for number, entry in enumerate(entries, start=1):
                with self.run(path.stem, path, number):
                    yield _trial(entry, path.stem, number, stimuli)


def _trial(entry: Mapping[str, Any], subject: str, number: int, stimuli: Stimuli) -> Trial:
    eeg, rate = entry["RawData"]["EegData"], scalar(entry["FileHeader"]["SampleRate"])
    # The stimuli are listed left, then right. `attended_track` numbers the story's track, not the ear.
    left, right = map(scalar, items(entry["stimuli"]))
    ear = scalar(entry["attended_ear"]).upper()
    played = {"L": (left, right), "R": (right, left)}[ear]
    # The dry files hold the same speech, without the head's filtering.
    sounds = stimuli.sounds([re.sub("hrtf", "dry", name, flags=re.IGNORECASE) for name in played], len(eeg) / rate)
    channels = [channel for channel in items(entry["FileHeader"].get("Channels")) if isinstance(channel, Mapping)]
    return Trial(
        subject=subject,
        trial=str(number),
        eeg=eeg,
        rate=rate,
        channels=[scalar(channel["Label"]) for channel in channels] or list(montage("biosemi64")),
        audio=sounds,
        conditions={
            "ear": ear,
            "condition": scalar(entry["condition"]).lower(),
            "experiment": f"{scalar(entry['experiment']):g}",
            # The field `part` counts to 12 in the third experiment.
            "part": re.findall(r"part(\d)", played[0])[0],
            "repetition": f"{scalar(entry['repetition']):g}",
        },
    )
