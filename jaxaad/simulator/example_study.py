"""A small simulated study in the files that a lab would have: BrainVision recordings, WAV files and a manifest."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from jaxtyping import Float

from jaxaad._files import atomic, require_unused
from jaxaad.signal.envelopes import power_law_envelope
from jaxaad.signal.scaling import standardise
from jaxaad.simulator.listener import Listener, biosemi64
from jaxaad.simulator.scenes import synthetic_scene
from jaxaad.simulator.voices import AUDIO_RATE

# Six listeners are the fewest among whom one model can lead another significantly.
_SUBJECTS, _TRIALS, _TRIAL_S = 6, 5, 50
_NEW_S, _SWITCH_S = 60, 30
_RATE = 128
_PAUSE_S = (3.0, 6.0)
# Stronger than the simulator's usual response, so that four minutes of EEG train a decoder that follows a switch.
_SNR_DB = -26.0
_UNATTENDED_GAIN = 0.3
_FIRST_TRIGGER, _NEW_TRIGGER, _END_TRIGGER = 11, 21, 99
_STEP_UV = 0.1
_CAP = "Fp1 AF3 F7 F3 FC1 FC5 T7 C3 CP1 CP5 P7 P3 Pz PO3 O1 Oz O2 PO4 P4 P8 CP6 CP2 C4 T8 FC6 FC2 F4 F8 AF4 Fp2 Fz Cz"
_CHANNELS = _CAP.split()
# Two faults for `jaxaad check` to find.
_DEAD_SUBJECT, _DEAD_CHANNEL = "S3", "T7"
_MOVING_SUBJECT, _MOVEMENT_S, _MOVEMENT_UV = "S2", (20, 24), 300

_README = f"""Everything in this folder is SIMULATED. No person was recorded, and the voices are synthetic.

trials.csv  One row for each trial: {_SUBJECTS} listeners heard {_TRIALS} pairs of talkers, for {_TRIAL_S} s each.
eeg/        One BrainVision recording for each listener, with {len(_CHANNELS)} channels at {_RATE} Hz.
            A trigger from {_FIRST_TRIGGER} up marks the start of the speech, and {_END_TRIGGER} marks its end.
            {_MOVING_SUBJECT} moved once, which is marked as bad. {_DEAD_SUBJECT}'s electrode {_DEAD_CHANNEL} is dead.
audio/      Each talker's speech.
new/        A later recording of S1 with two new talkers, who start at trigger {_NEW_TRIGGER}.
            S1 attends to left.wav for {_SWITCH_S} s, and then to right.wav.
"""


class _Marker(NamedTuple):
    kind: str
    label: str
    sample: int
    length: int = 1


def write_example_study(folder: Path) -> str:
    """Returns the study's description, which is also in its `README.txt`."""
    require_unused(folder, folder=True)
    with atomic(folder) as draft:
        for part in ("eeg", "audio", "new"):
            (draft / part).mkdir(parents=True)
        voices, heads, noise = np.random.default_rng(0).spawn(3)
        listeners = [Listener.draw(heads, _RATE) for _ in range(_SUBJECTS)]
        scenes = [_write_scene(voices, draft / "audio", f"{n + 1}_", _TRIAL_S) for n in range(_TRIALS)]
        rows = ["subject,trial,eeg,trigger,attended,unattended,side,simulated_eeg"]
        for number, listener in enumerate(listeners, start=1):
            rows += _write_session(noise, draft, number, listener, scenes)
        envelopes = _write_scene(voices, draft / "new", "", _NEW_S)
        envelopes[_SWITCH_S * _RATE :] = envelopes[_SWITCH_S * _RATE :, ::-1]
        _write_brainvision(draft / "new" / "S1", *_record(noise, listeners[0], {_NEW_TRIGGER: envelopes}))
        (draft / "trials.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")
        (draft / "README.txt").write_text(_README, encoding="utf-8")
    return _README


def _write_scene(rng: np.random.Generator, folder: Path, prefix: str, seconds: int) -> Float[np.ndarray, "time 2"]:
    """Returns the envelopes of the left and the right talker."""
    scene = synthetic_scene(rng, 2, seconds * AUDIO_RATE)
    scene *= 0.9 / np.abs(scene).max()
    for side, audio in zip(("left", "right"), scene.T, strict=True):
        soundfile.write(folder / f"{prefix}{side}.wav", audio, AUDIO_RATE)
    return standardise(power_law_envelope(scene, AUDIO_RATE, _RATE))


def _write_session(
    rng: np.random.Generator, folder: Path, number: int, listener: Listener, scenes: Sequence[np.ndarray]
) -> list[str]:
    """Returns the listener's rows of the manifest."""
    subject, heard, rows = f"S{number}", {}, []
    for trial, envelopes in enumerate(scenes, start=1):
        order = 1 if (number + trial) % 2 == 0 else -1
        side, other = ("left", "right")[::order]
        trigger = _FIRST_TRIGGER + trial - 1
        heard[trigger] = envelopes[:, ::order]
        speech = f"audio/{trial}_{side}.wav,audio/{trial}_{other}.wav"
        rows.append(f"{subject},{trial},eeg/{subject}.vhdr,{trigger},{speech},{side},yes")
    eeg, markers = _record(rng, listener, heard)
    if subject == _DEAD_SUBJECT:
        eeg[:, _CHANNELS.index(_DEAD_CHANNEL)] = 0
    if subject == _MOVING_SUBJECT:
        start, stop = (seconds * _RATE for seconds in _MOVEMENT_S)
        eeg[start:stop] += _MOVEMENT_UV * np.outer(np.hanning(stop - start), rng.standard_normal(len(_CHANNELS)))
        markers.append(_Marker("Bad Interval", "Movement", start, stop - start))
    _write_brainvision(folder / "eeg" / subject, eeg, markers)
    return rows


def _record(
    rng: np.random.Generator, listener: Listener, heard: dict[int, np.ndarray]
) -> tuple[Float[np.ndarray, "time channels"], list[_Marker]]:
    """One continuous recording in microvolts. `heard` has each trigger's envelopes, with the attended one first."""
    pauses = np.rint(rng.uniform(*_PAUSE_S, len(heard) + 1) * _RATE).astype(int)
    drive, markers = np.zeros(pauses[0]), []
    for (trigger, envelopes), pause in zip(heard.items(), pauses[1:], strict=True):
        for code, sample in ((trigger, len(drive)), (_END_TRIGGER, len(drive) + len(envelopes))):
            markers.append(_Marker("Stimulus", f"S{code:3}", sample))
        drive = np.concatenate([drive, envelopes @ [1, _UNATTENDED_GAIN], np.zeros(pause)])
    # Whole seconds keep the noise's Fourier transform quick.
    eeg = listener.record(rng, np.pad(drive, (0, -len(drive) % _RATE)), _SNR_DB)
    return eeg[:, [biosemi64()[0].index(name) for name in _CHANNELS]], markers


def _write_brainvision(stem: Path, eeg_uv: Float[np.ndarray, "time channels"], markers: Sequence[_Marker]) -> None:
    """By hand, since MNE needs a further package to write any of the amplifiers' formats."""
    common = ["[Common Infos]", "Codepage=UTF-8", f"DataFile={stem.name}.eeg"]
    header = [
        "Brain Vision Data Exchange Header File Version 1.0",
        "; Simulated by jaxaad. No person was recorded.",
        *common,
        f"MarkerFile={stem.name}.vmrk",
        "DataFormat=BINARY",
        "DataOrientation=MULTIPLEXED",
        f"NumberOfChannels={len(_CHANNELS)}",
        f"SamplingInterval={1e6 / _RATE}",
        "[Binary Infos]",
        "BinaryFormat=INT_16",
        "[Channel Infos]",
        *(f"Ch{number}={name},,{_STEP_UV},µV" for number, name in enumerate(_CHANNELS, start=1)),
    ]
    events = ["Brain Vision Data Exchange Marker File, Version 1.0", *common, "[Marker Infos]"]
    for number, marker in enumerate(sorted(markers, key=lambda marker: marker.sample), start=1):
        events.append(f"Mk{number}={marker.kind},{marker.label},{marker.sample + 1},{marker.length},0")
    for suffix, lines in ((".vhdr", header), (".vmrk", events)):
        stem.with_suffix(suffix).write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\r\n")
    np.rint(eeg_uv / _STEP_UV).astype("<i2").tofile(stem.with_suffix(".eeg"))
