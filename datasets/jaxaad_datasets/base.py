"""What all builders share. A data set has only to say how to download it, and how to read its trials."""

import io
import itertools
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import tensorflow_datasets as tfds

from jaxaad._errors import InputError
from jaxaad._files import visible_files
from jaxaad.data.trial import Trial
from jaxaad.io import built_datasets
from jaxaad.preprocessing.pipeline import Preprocess
from jaxaad.preprocessing.trials import preprocess_trial

WINDOW_S = 5


def configs(*releases: str) -> list[tfds.core.BuilderConfig]:
    units = {
        "trials": "Whole trials, as released.",
        "windows": f"Adjacent {WINDOW_S} s windows, at 64 Hz and standardised.",
    }
    return [
        tfds.core.BuilderConfig(name=built_datasets.config_name(release, unit), description=text)
        for release in ("", *releases)
        for unit, text in units.items()
    ]


def find(folder: Path, pattern: str) -> list[Path]:
    """Files at any depth, since archives differ in their top folders. Numbers in names sort by value."""
    return sorted(visible_files(folder, f"**/{pattern}"), key=_natural_order)


def _natural_order(path: Path) -> list[str]:
    runs = itertools.groupby(path.name, str.isdigit)
    return ["".join(run).zfill(9 if is_number else 0) for is_number, run in runs]


def require(paths: list[Path], folder: Path, what: str) -> list[Path]:
    if not paths:
        raise InputError(f"{folder} holds no {what}. Point --from at the data set's files, and unpack any archives.")
    return paths


class Builder(tfds.core.dataset_builder.FileReaderBuilder, skip_registration=True):  # type: ignore[call-arg]
    VERSION = tfds.core.Version(built_datasets.VERSION)
    BUILDER_CONFIGS = configs()

    HOMEPAGE: ClassVar[str] = ""
    CITATION: ClassVar[str] = ""
    LICENCE: ClassVar[str] = ""
    SPLITS: ClassVar[tuple[str, ...]] = ("train",)
    """With more than one, each trial's condition `split` says where it goes."""

    source: Path | None = None
    allow_pickle = False

    def __init__(self, **keywords: Any) -> None:
        # TFDS's own default needs TensorFlow.
        super().__init__(**keywords | {"file_format": keywords.get("file_format") or "array_record"})

    @abstractmethod
    def download(self, folder: Path) -> None: ...

    @abstractmethod
    def read(self, folder: Path) -> Iterator[Trial]: ...

    @property
    def release(self) -> str:
        return self.builder_config.name.rpartition("_")[0]

    def build(self, source: Path | None, allow_pickle: bool) -> None:
        self.source, self.allow_pickle = source, allow_pickle
        # TFDS announces a download and its size even when there is none.
        with redirect_stdout(io.StringIO()):
            self.download_and_prepare(download_config=tfds.download.DownloadConfig(try_download_gcs=False))

    def _info(self) -> tfds.core.DatasetInfo:
        def rows(dtype: type) -> tfds.features.Tensor:
            return tfds.features.Tensor(shape=(None, None), dtype=dtype, encoding="bytes")

        features = {"subject": np.str_, "trial": np.str_, "simulated": np.bool_, "rate": np.float64}
        features |= {"eeg": rows(np.float32), "envelopes": rows(np.float32)}
        features |= {"audio": rows(np.int16), "audio_gain": np.float64, "audio_rate": np.int64}
        if self._is_windows:
            features |= {"start_sample": np.int64}
        else:
            features |= {"stimulus_rate": np.float64, "external": rows(np.float32), "details": np.str_}
        return tfds.core.DatasetInfo(
            builder=self,
            description=self.__doc__,
            features=tfds.features.FeaturesDict(features),
            homepage=self.HOMEPAGE or None,
            citation=self.CITATION,
            license=self.LICENCE,
            disable_shuffling=True,
        )

    @property
    def _is_windows(self) -> bool:
        return self.builder_config.name.endswith("windows")

    def _download_and_prepare(self, dl_manager: tfds.download.DownloadManager, download_config: Any = None) -> None:
        folder = self.source
        if folder is None:
            folder = Path(dl_manager.download_dir) / self.name / self.release
            self.download(folder)
        self.info.set_splits(tfds.core.SplitDict([self._write(folder, split) for split in self.SPLITS]))

    def _write(self, folder: Path, split: str) -> tfds.core.SplitInfo:
        """One example at a time. TFDS's own writers gather a split in memory, or past 1 GB call on TensorFlow."""
        trials = (trial for trial in self.read(folder) if len(self.SPLITS) == 1 or trial.conditions["split"] == split)
        label, sizes, places = f"{self.name}/{self.builder_config.name} ({split})", [], set()

        def records() -> Iterator[tuple[int, bytes]]:
            for trial in tfds.core.utils.tqdm(trials, desc=label, unit=" trials", leave=False):
                if trial.place in places:
                    raise InputError(f"{folder} holds {trial.place} twice. Remove the second copy of its file.")
                places.add(trial.place)
                for record in map(self.info.features.serialize_example, self._examples(trial)):
                    sizes.append(len(record))
                    yield len(sizes), record

        template = self._get_filename_template(split)
        writer = tfds.core.file_adapters.ADAPTER_FOR_FORMAT[self.info.file_format]
        writer.write_examples(template.sharded_filepath(shard_index=0, num_shards=1), records())
        if not sizes:
            raise InputError(f"{folder} has nothing for {label}. Check its files.")
        return tfds.core.SplitInfo(split, [len(sizes)], sum(sizes), filename_template=template)

    def _examples(self, trial: Trial) -> Iterator[dict[str, Any]]:
        if not self._is_windows:
            yield built_datasets.to_example(trial)
            return
        whole = built_datasets.to_example(preprocess_trial(trial, Preprocess()))
        window, audio_window = round(WINDOW_S * whole["rate"]), WINDOW_S * whole["audio_rate"]
        audio = np.pad(whole["audio"], [(0, audio_window), (0, 0)])
        shared = {name: whole[name] for name in ("subject", "trial", "simulated", "rate", "audio_gain", "audio_rate")}
        for number in range(len(whole["eeg"]) // window):
            signals = {name: whole[name][number * window :][:window] for name in ("eeg", "envelopes")}
            signals["audio"] = audio[number * audio_window :][:audio_window] if audio_window else audio
            yield shared | signals | {"start_sample": number * window}
