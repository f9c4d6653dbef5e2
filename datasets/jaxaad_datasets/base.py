"""What all builders share. A data set has only to say how to download it, and how to read its trials."""

import io
import itertools
import tempfile
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import tensorflow_datasets as tfds

from jaxaad._errors import InputError, counted, located
from jaxaad._files import visible_files
from jaxaad.data.left_out import LeftOut, leaving_out, require_most_readable
from jaxaad.data.trial import Trial
from jaxaad.io import built_datasets
from jaxaad.io.formats.files import reading
from jaxaad_datasets.configs import configs
from jaxaad_datasets.windows import Windows

Examples = Iterator[tuple[str, dict[str, Any]]]
"""Each with the name of its split."""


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
    VERSION, *SUPPORTED_VERSIONS = map(tfds.core.Version, built_datasets.VERSIONS)
    BUILDER_CONFIGS = configs()

    HOMEPAGE: ClassVar[str] = ""
    CITATION: ClassVar[str] = ""
    LICENCE: ClassVar[str] = ""
    SPLITS: ClassVar[tuple[str, ...]] = ("train",)
    """With more than one, each trial's condition `split` says where it goes."""

    source: Path | None = None
    allow_pickle = False
    remark = ""
    """On the windows that were just built."""

    def __init__(self, **keywords: Any) -> None:
        # TFDS's own default needs TensorFlow.
        keywords["file_format"] = keywords.get("file_format") or "array_record"
        keywords["version"] = keywords.get("version") or self._built_version(keywords)
        super().__init__(**keywords)
        self.left_out: list[LeftOut] = []

    @abstractmethod
    def download(self, folder: Path) -> None: ...

    @abstractmethod
    def read(self, folder: Path) -> Iterator[Trial]: ...

    @property
    def release(self) -> str:
        return self.builder_config.release

    @contextmanager
    def run(self, subject: str, path: Path, trial: object = None) -> Iterator[None]:
        """Around the reading of a file, or of one trial in it. If that fails, it is left out with a note."""
        name = path.name if trial is None else f"trial {trial} of {path.name}"
        with leaving_out(subject, name, self.left_out), reading(path), located(str(path)):
            yield

    def build(self, source: Path | None, allow_pickle: bool) -> None:
        self.source, self.allow_pickle = source, allow_pickle
        # TFDS announces a download and its size even when there is none.
        with redirect_stdout(io.StringIO()):
            self.download_and_prepare(download_config=tfds.download.DownloadConfig(try_download_gcs=False))

    def _built_version(self, keywords: Mapping[str, Any]) -> str | None:
        """TFDS would take the newest version even where only an older one is built, and download it all again."""
        config = keywords.get("config") or self.BUILDER_CONFIGS[0]
        name = config if isinstance(config, str) else config.name
        roots = tfds.core.utils.file_utils.list_data_dirs(given_data_dir=keywords.get("data_dir"))
        folders = (built_datasets.newest_built(Path(root, self.name, name)) for root in roots)
        return next((folder.name for folder in folders if folder), None)

    def _info(self) -> tfds.core.DatasetInfo:
        return tfds.core.DatasetInfo(
            builder=self,
            description=self.__doc__,
            # Without any, TFDS takes those that were stored, whatever their version and shapes.
            features=None if self.is_prepared() else self._features({}),
            homepage=self.HOMEPAGE or None,
            citation=self.CITATION,
            license=self.LICENCE,
            disable_shuffling=True,
        )

    def _features(self, shapes: Mapping[str, tuple[int, int]]) -> tfds.features.FeaturesDict:
        def signal(name: str, dtype: type = np.float32, axes: int = 2) -> dict[str, Any]:
            return {name: tfds.features.Tensor(shape=shapes.get(name, (None,) * axes), dtype=dtype, encoding="bytes")}

        features: dict[str, Any] = {"subject": np.str_, "trial": np.str_, "simulated": np.bool_, "rate": np.float64}
        features |= signal("eeg") | signal("envelopes") | signal("audio", np.int16)
        features |= {"audio_gain": np.float64, "audio_rate": np.int64}
        if self.builder_config.windowing:
            features |= {"start_sample": np.int64, "subject_number": np.int32, "fold": np.int32}
        else:
            features |= signal("external") | signal("bands", axes=3) | signal("predictors")
            features |= {"stimulus_rate": np.float64, "details": np.str_}
        return tfds.features.FeaturesDict(features)

    def _download_and_prepare(self, dl_manager: tfds.download.DownloadManager, download_config: Any = None) -> None:
        built_datasets.import_tfds()
        if self.builder_config.windowing:
            self._build_windows()
            return
        folder = self.source
        if folder is None:
            folder = Path(dl_manager.download_dir) / self.name / self.release
            self.download(folder)
        self._write(self._trials(folder), {}, "trials")
        built_datasets.write_left_out(Path(self.data_dir), self.left_out)

    def _trials(self, folder: Path) -> Examples:
        places, subjects, splits, self.left_out = set(), [], set(), []
        for trial in self.read(folder):
            if trial.place in places:
                raise InputError(f"{folder} holds {trial.place} twice. Remove the second copy of its file.")
            split = trial.conditions["split"] if len(self.SPLITS) > 1 else self.SPLITS[0]
            places.add(trial.place)
            subjects.append(trial.subject)
            splits.add(split)
            yield split, built_datasets.to_example(trial)
        require_most_readable(self.left_out, subjects)
        for split in (split for split in self.SPLITS if split not in splits):
            raise InputError(f"{folder} has nothing for the split {split} of {self.name}. Check its files.")

    def _build_windows(self) -> None:
        """From the built trials, so that further windows need neither the files nor a download."""
        trials = type(self)(config=built_datasets.config_name(self.release, "trials"), data_dir=self.data_dir_root)
        trials.build(self.source, self.allow_pickle)
        windows = Windows(Path(trials.data_dir), self.builder_config.windowing, self.SPLITS)
        examples = ((split, example) for split in self.SPLITS for example in windows.examples(split))
        self._write(examples, windows.shapes, "windows")
        self.remark = f"They are in {counted(windows.n_folds, 'fold')}."
        if windows.n_left_out:
            self.remark += f" To keep the folds' audio apart, {windows.n_left_out} more had to be left out."

    def _write(self, examples: Examples, shapes: Mapping[str, tuple[int, int]], unit: str) -> None:
        """One example at a time. TFDS's own writers gather a split in memory, or past 1 GB call on TensorFlow."""
        # TFDS asks for the features before the data, and so their shapes, can be known. It has no setter.
        self.info._features = self._features(shapes)
        label, sizes = f"{self.name}/{self.builder_config.name}", {split: list[int]() for split in self.SPLITS}
        first, *later = self.SPLITS
        with ExitStack() as stack:
            # TFDS writes one split after the other, so the later ones wait on disk and the source is read once.
            waiting = {split: stack.enter_context(tempfile.TemporaryFile(dir=self.data_dir)) for split in later}

            def first_records() -> Iterator[bytes]:
                for split, example in tfds.core.utils.tqdm(examples, desc=label, unit=f" {unit}", leave=False):
                    record = self.info.features.serialize_example(example)
                    sizes[split].append(len(record))
                    if split == first:
                        yield record
                    else:
                        waiting[split].write(record)

            self._write_split(first, first_records())
            for split, file in waiting.items():
                file.seek(0)
                self._write_split(split, map(file.read, sizes[split]))
        written = [
            tfds.core.SplitInfo(split, [len(of_split)], sum(of_split), self._get_filename_template(split))
            for split, of_split in sizes.items()
        ]
        self.info.set_splits(tfds.core.SplitDict(written))

    def _write_split(self, split: str, records: Iterator[bytes]) -> None:
        path = self._get_filename_template(split).sharded_filepath(shard_index=0, num_shards=1)
        tfds.core.file_adapters.ADAPTER_FOR_FORMAT[self.info.file_format].write_examples(path, enumerate(records))
