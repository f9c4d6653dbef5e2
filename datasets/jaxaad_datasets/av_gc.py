"""The audiovisual, gaze-controlled data set of KU Leuven."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxaad.data.channel_names import electrodes
from jaxaad.data.montages import montage
from jaxaad.data.trial import Trial
from jaxaad.io.formats.matlab import items, load_matlab, rows, scalar
from jaxaad.preprocessing.interpolation import interpolated
from jaxaad_datasets import downloads
from jaxaad_datasets.base import Builder, find, require

_RECORD = 11058711
_FILES = "2024-AV-GC-AAD-sub*_preprocessed.mat"


class AvGc(Builder):
    """AV-GC-AAD: 13 listeners attend to one of two podcasts while their gaze is controlled. Envelopes, no audio."""

    HOMEPAGE = f"https://zenodo.org/records/{_RECORD}"
    CITATION = "Rotaru, Geirnaert, Heintz, Van de Ryck, Bertrand and Francart. J. Neural Eng. 21, 016017 (2024)."
    LICENCE = "CC BY-SA 4.0"

    def download(self, folder: Path) -> None:
        downloads.fetch(downloads.zenodo_files(_RECORD), folder, lambda name: Path(name).match(_FILES))

    def read(self, folder: Path) -> Iterator[Trial]:
        for path in require(find(folder, _FILES), folder, _FILES):
            subject = re.findall(r"sub\d+", path.name)[0]
            with self.run(subject, path):
                content = load_matlab(path)
                # For most subjects this table is not in the order of the data.
                design = {_condition(row["conditionID"]): row for row in rows(content["randomization"])}
                speech = [items(content["stimulus"][name]) for name in ("attendedEnvelopes", "unattendedEnvelopes")]
                columns = (items(content["conditionID"]), items(content["data"]), items(content["metadata"]), *speech)
                for label, *signals in list(zip(*columns, strict=True)):
                    with self.run(subject, path, _condition(label)):
                        yield _trial(subject, _condition(label), design, scalar(content["fs"]), *signals)


def _condition(label: Any) -> str:
    """The papers say StaticVideo where the files say FixedVideo."""
    return scalar(label).replace("StaticVideo", "FixedVideo")


def _trial(
    subject: str, label: str, design: Mapping[str, Any], rate: float, eeg: Any, metadata: Any, *envelopes: Any
) -> Trial:
    names = [scalar(channel["Label"]) for channel in items(metadata["FileHeader"]["Channels"])]
    side = scalar(design[label]["first_attended_side"]).upper()
    return Trial(
        subject=subject,
        trial=label,
        rate=rate,
        # The talkers swap sides halfway, and these envelopes follow the talker.
        talkers=np.column_stack([np.ravel(envelope) for envelope in envelopes]),
        conditions={
            "condition": label.rstrip("12"),
            "first_side": side,
            "attended_story": scalar(design[label]["left" if side == "L" else "right"]),
        },
        **_on_full_cap(electrodes(eeg, [f"EOG {name}" if name.startswith("EXG") else name for name in names])),
    )


def _on_full_cap(fields: dict[str, Any]) -> dict[str, Any]:
    """One subject lacks an electrode, which is interpolated so that all have the same 64."""
    cap, present = list(montage("biosemi64")), list(fields["channels"])
    missing = np.array([name not in present for name in cap])
    eeg = fields["eeg"][:, [present.index(name) if name in present else 0 for name in cap]]
    if missing.any():
        eeg = interpolated(eeg, missing, cap)[0]
        note = f"not recorded, and interpolated: {', '.join(np.array(cap)[missing])}"
        fields = fields | {"notes": (*fields.get("notes", ()), note)}
    return fields | {"eeg": eeg, "channels": cap}
