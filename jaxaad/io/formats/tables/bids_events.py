"""Which of a BIDS table's events are attended sounds, and which are the maskers that play with them."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import soundfile

from jaxaad._errors import InputError, located
from jaxaad.io.formats import paths
from jaxaad.io.formats.tables import bids_sidecars

_MASKER = re.compile(r"mask|distract|ignor|unatt|non.?target|non.?attend|compet|interfer|background", re.IGNORECASE)
_TARGET = re.compile(r"(?<!non)(?<!non.)(target|(?<!un)attend)", re.IGNORECASE)
_ONLY_A_MASKER = re.compile(r"(masker|distract[eo]r)[ _/-]?(onset|start)|unattended|ignored", re.IGNORECASE)
_ROLE = re.compile(
    r"(target|masker|distract[eo]r|(un)?attended|ignored)[ _/-]?(onset|start|stream|talker|speech)?", re.I
)
_ATTENTION_COLUMN = re.compile(r"(is_?)?(attended|target)", re.IGNORECASE)
_LONGEST_CUE_S = 2.0
# An event without a length has the duration 0, or that of its trigger pulse.
LONGEST_INSTANT_S = 0.1


class SoundEvent(NamedTuple):
    """An event that plays one. `seconds` is NaN where neither the event nor an audio file's header tells."""

    line: int
    cells: dict[str, str]
    onset: float
    seconds: float


def stimulus_path(name: str, root: Path) -> str:
    """The path counts from the folder `stimuli`, though some studies count from above it."""
    name = name.replace("\\", "/").lstrip("/")
    repeats_folder = name.lower().startswith("stimuli/") and not (root / "stimuli" / "stimuli").is_dir()
    return name if repeats_folder else f"stimuli/{name}"


def sound_events(table: Path, root: Path) -> tuple[list[SoundEvent], dict[str, list[int]]]:
    """The events that play a sound, and the lines of the others by the reason for leaving them out."""
    sounds, left_out = [], dict[str, list[int]]()
    for line, cells in bids_sidecars.read_events(table):
        name = cells.get("stim_file", "")
        suffix = paths.suffix_of(Path(name.partition("#")[0]))
        with located(f"{table}, line {line}"):
            onset, seconds = (bids_sidecars.seconds_in(cells, column) for column in ("onset", "duration"))
        if not name:
            reason = "no stim_file"
        elif suffix in paths.OTHER_AUDIO:
            reason = f"the sound of {suffix} files is not supported, so convert it to WAV"
        elif not paths.names_a_signal(name, tables=False):
            reason = f"a stim_file that ends in {suffix or 'nothing'} is no sound"
        elif math.isnan(onset) and not cells.get("trigger_file"):
            reason = "no onset"
        else:
            sounds.append(
                SoundEvent(line, cells, onset, seconds if seconds > LONGEST_INSTANT_S else _audio_seconds(name, root))
            )
            continue
        left_out.setdefault(reason, []).append(line)
    return sounds, left_out


def _audio_seconds(name: str, root: Path) -> float:
    try:
        return soundfile.info(paths.locate(stimulus_path(name, root), root)[0]).duration
    except (InputError, soundfile.SoundFileError):
        return math.nan


def targets_and_maskers(
    sounds: list[SoundEvent], left_out: dict[str, list[int]]
) -> tuple[list[SoundEvent], dict[int, list[SoundEvent]]]:
    """The attended sounds, and by their lines the maskers that play with them."""
    suspects = {sound.line for sound in sounds if _is_called_a_masker(sound, sounds)}
    others = sorted((sound for sound in sounds if sound.line not in suspects), key=lambda sound: sound.onset)
    maskers, dropped = dict[int, list[SoundEvent]](), set[int]()
    for sound in (sound for sound in sounds if sound.line in suspects):
        is_certain = any(_ONLY_A_MASKER.fullmatch(value) for value in sound.cells.values())
        partners = [other for other in others if _play_together(sound, other)]
        earlier = [other for other in others if other.onset <= sound.onset][-1:]
        if not partners and earlier and math.isnan(earlier[0].seconds) and (is_certain or _is_bare_role(sound)):
            partners = earlier
        for partner in partners:
            maskers.setdefault(partner.line, []).append(sound)
        # Without a partner, a word such as "masker" may only name the condition of a trial.
        if partners or (is_certain and others):
            dropped.add(sound.line)
            left_out.setdefault("a masker without an attended sound", []).extend([] if partners else [sound.line])
    targets = [sound for sound in sounds if sound.line not in dropped]
    cues = {sound.line for sound, other in overlapping(targets) if sound.seconds < _LONGEST_CUE_S <= other.seconds}
    left_out.setdefault("a short sound within a trial", []).extend(sorted(cues))
    for reason in [reason for reason, lines in left_out.items() if not lines]:
        del left_out[reason]
    return [sound for sound in targets if sound.line not in cues], maskers


def _is_called_a_masker(sound: SoundEvent, sounds: Sequence[SoundEvent]) -> bool:
    """By a label that not all sounds share, or failing that by its file's name."""
    for name, value in sound.cells.items():
        if _ATTENTION_COLUMN.fullmatch(name) and value.lower() in ("no", "false"):
            return True
    labels = [
        value
        for name, value in sound.cells.items()
        if not paths.names_a_signal(value)
        and (_MASKER.search(value) or _TARGET.search(value))
        and any(other.cells.get(name) != value for other in sounds)
    ]
    roles = [label for label in labels if _ROLE.fullmatch(label)] or labels or [sound.cells["stim_file"]]
    return any(map(_MASKER.search, roles)) and not any(map(_TARGET.search, roles))


def _is_bare_role(sound: SoundEvent) -> bool:
    return any(_ROLE.fullmatch(value) and _MASKER.search(value) for value in sound.cells.values())


def _play_together(sound: SoundEvent, other: SoundEvent) -> bool:
    earlier, later = sorted((sound, other), key=lambda event: event.onset)
    lead_s = later.onset - earlier.onset
    overlap_s = earlier.seconds - lead_s
    shorter_s = later.seconds if later.seconds < earlier.seconds else earlier.seconds
    return lead_s < 0.01 or overlap_s > min(shorter_s / 2, _LONGEST_CUE_S)


def overlapping(sounds: Sequence[SoundEvent]) -> Iterator[tuple[SoundEvent, SoundEvent]]:
    """Each sound that starts during an earlier one, with that one, in both orders."""
    longest = None
    for sound in sorted((sound for sound in sounds if not math.isnan(sound.onset)), key=lambda sound: sound.onset):
        if longest and _play_together(sound, longest):
            yield from ((sound, longest), (longest, sound))
        if not (longest and longest.onset + longest.seconds > sound.onset + sound.seconds):
            longest = sound
