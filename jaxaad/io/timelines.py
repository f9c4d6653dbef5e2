"""Where the triggers, the trials and the excluded time lie in each recording of a study."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any, NamedTuple

from jaxaad._errors import InputError
from jaxaad._files import PathLike
from jaxaad.data.exclusions import Exclusion
from jaxaad.io.formats import files
from jaxaad.io.manifest import Row
from jaxaad.io.options import read_options
from jaxaad.io.placement import Placement, channels_of, exclusions
from jaxaad.io.study import SIMULATED, is_cnd, names_a_data_set, rows_of


class RecordingTimeline(NamedTuple):
    """In seconds from the first sample, with what is known to be missing in its place.

    A trigger is its time and its code. A trial is its subject, its label, its start and its stop.
    """

    name: str
    duration_s: float
    triggers: list[tuple[float, str]]
    excluded: list[Exclusion]
    trials: list[tuple[str, str, float, float]]


def recording_timelines(
    data: PathLike,
    *,
    cnd_attended: str = "",
    cnd_unattended: str | Sequence[str] = (),
    allow_pickle: bool = False,
    channels: str | Sequence[str] = (),
    exclude_channels: str | Sequence[str] = (),
    trigger_mask: int = 0,
    where: str | Sequence[str] | Mapping[str, Any] = (),
) -> list[RecordingTimeline]:
    """One for each recording of a manifest or a BIDS folder, and none for other data. The keywords are `load`'s."""
    path = Path(data).expanduser()
    if data == SIMULATED or (isinstance(data, str) and names_a_data_set(data)) or is_cnd(path):
        return []
    rows, _ = rows_of(path, read_options(channels, exclude_channels, trigger_mask, where, allow_pickle))
    by_recording: dict[str, list[Row]] = {}
    for row in rows:
        by_recording.setdefault(row.cells["eeg"], []).append(row)
    return [timeline for name, rows in by_recording.items() if (timeline := _timeline(name, rows))]


def _timeline(name: str, candidates: Sequence[Row]) -> RecordingTimeline | None:
    """None if no trial of a BIDS run can be placed, which `load` notes."""
    rows, placements, options = [], [], candidates[0].options
    for row in candidates:
        with suppress(InputError) if row.run else nullcontext():
            placement = row.placement()
            labels, layout, _ = channels_of(placement.recording, options.channels)
            rows.append(row)
            placements.append(placement)
    if not rows:
        return None
    recording, rate = placements[0][:2]
    with files.reading(rows[0].folder / name):
        events = recording.triggers(rate, options.trigger_mask).events
    used = {labels[column] for column in layout.scalp.values()}
    excluded, _ = exclusions(Placement(recording, rate, 0, recording.length), used)
    trials = [
        (row.cells["subject"], row.cells["trial"], placement.start / rate, placement.stop / rate)
        for row, placement in zip(rows, placements, strict=True)
    ]
    triggers = [(sample / rate, code) for sample, code in events]
    return RecordingTimeline(name, recording.length / rate, triggers, list(excluded), trials)
