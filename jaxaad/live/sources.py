"""What a live session listens to, and a recording that plays that part."""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxaad._errors import located
from jaxaad.data import checks
from jaxaad.data.channel_names import ChannelChoice, sort_channels
from jaxaad.data.deferred import Sound
from jaxaad.data.exclusions import excluded_mask
from jaxaad.decoders.input_files import Inputs
from jaxaad.io.options import numbered_channels
from jaxaad.io.stimuli import extent

_CHUNK_S = 0.125

_log = logging.getLogger(__name__)


class InputStream(NamedTuple):
    """The first input of a source is the EEG. In the others a column is a talker's audio or envelope."""

    name: str
    rate: float
    columns: int
    channels: Sequence[str] | None = None
    is_audio: bool = False


class Chunk(NamedTuple):
    input_number: int
    samples: Float[np.ndarray, "time columns"]
    stamps: Float[np.ndarray, " time"]
    arrived: float


class Source(ABC):
    inputs: list[InputStream]

    @abstractmethod
    def poll(self) -> list[Chunk | str] | None:
        """What has arrived, and news of the senders, after a short wait at most. None when nothing more will."""


class Narrowed(Source):
    """Another source with only the chosen channels of its EEG, and its external electrodes."""

    def __init__(self, source: Source, choice: ChannelChoice) -> None:
        eeg, *speech = source.inputs
        with located(eeg.name):
            if eeg.channels is None:
                layout, notes = sort_channels(numbered_channels(eeg.columns), choice=choice._replace(trained_on=()))
            else:
                layout, notes = sort_channels(eeg.channels, choice=choice)
        for note in notes:
            _log.warning(f"Note: {eeg.name}: {note}.")
        kept = layout.scalp | layout.external
        self._source, self._columns = source, list(kept.values())
        self.inputs = [eeg._replace(columns=len(kept), channels=eeg.channels and list(kept)), *speech]

    def poll(self) -> list[Chunk | str] | None:
        arrived = self._source.poll()
        return arrived and list(map(self._narrowed, arrived))

    def _narrowed(self, item: Chunk | str) -> Chunk | str:
        if isinstance(item, str) or item.input_number:
            return item
        return item._replace(samples=item.samples[:, self._columns])


class Replay(Source):
    """With `exclude`, the recording's excluded time arrives as NaN."""

    def __init__(self, files: Inputs, *, paced: bool, exclude: bool = True) -> None:
        eeg, rate = files.eeg["eeg"], files.eeg["rate"]
        if exclude and files.excluded_s:
            eeg = np.where(excluded_mask(files.excluded_s, len(eeg), rate)[:, None], np.nan, eeg)
        self.inputs = [InputStream("the EEG", rate, eeg.shape[1], files.eeg["channels"])]
        self._readers, self._lengths = [lambda start, stop: eeg[start:stop]], [len(eeg)]
        for name, talker in files.talkers.items():
            checks.require_same_duration("the EEG", len(eeg), rate, f"the talker {name}", *extent(talker))
            self.inputs.append(InputStream(name, extent(talker)[1], 1, is_audio=isinstance(talker, Sound)))
            self._readers.append(talker.read)
            self._lengths.append(extent(talker)[0])
        self._paced, self._turn, self._began = paced, 0, 0.0

    def poll(self) -> list[Chunk | str] | None:
        if self._turn * _CHUNK_S >= self._lengths[0] / self.inputs[0].rate:
            return None
        self._began, self._turn = self._began or time.monotonic(), self._turn + 1
        if self._paced:
            time.sleep(max(self._began + self._turn * _CHUNK_S - time.monotonic(), 0))
        chunks: list[Chunk | str] = []
        for n, stream in enumerate(self.inputs):
            start, stop = (
                min(round(turn * _CHUNK_S * stream.rate), self._lengths[n]) for turn in (self._turn - 1, self._turn)
            )
            if stop > start:
                samples = self._readers[n](start, stop).reshape(stop - start, -1)
                chunks.append(Chunk(n, samples, np.arange(start, stop) / stream.rate, stop / stream.rate))
        return chunks
