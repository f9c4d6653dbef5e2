"""Audio and raw EEG with a planted response, for tests that go through files."""

import edfio
import numpy as np
import soundfile
from scipy.signal import resample_poly

from tests.synthetic import RATE, story

DELAY_S = 0.125


def voice(seed, seconds, rate=16_000):
    """Noise whose compressed magnitude follows `story(seed, seconds)`."""
    envelope = np.interp(
        np.arange(round(seconds * rate)) / rate, np.arange(round(seconds * RATE)) / RATE, story(seed, seconds)
    )
    audio = np.random.default_rng(seed).standard_normal(len(envelope)) * envelope ** (1 / 0.6)
    return 0.9 * audio / np.abs(audio).max()


def write_voice(path, seed, seconds, rate=16_000):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, voice(seed, seconds, rate), rate)


def response(envelope, rate, channels=64, seed=0):
    """EEG in microvolts at `rate`, which follows an envelope at 64 Hz."""
    late = np.roll(envelope - envelope.mean(), round(DELAY_S * RATE)) / envelope.std()
    noise = np.random.default_rng(seed).standard_normal((len(late), channels))
    return 10 * resample_poly(np.outer(late, np.cos(np.arange(channels))) + noise, rate, RATE)


def write_bdf(path, eeg, rate, names, triggers):
    """As a BioSemi writes it, with status bits above the trigger codes. `triggers` maps samples to codes."""
    eeg = np.pad(eeg, [(0, -len(eeg) % rate), (0, 0)])
    status = np.full(len(eeg), 0x1C0000)
    for sample, code in triggers.items():
        status[sample : sample + 3] += code
    whole = (-(2**23), 2**23 - 1)
    signals = [
        edfio.BdfSignal(column, rate, label=name, physical_dimension="uV", physical_range=(-262144, 262143))
        for name, column in zip(names, eeg.T, strict=True)
    ]
    signals.append(
        edfio.BdfSignal(status.astype(float), rate, label="Status", physical_range=whole, digital_range=whole)
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    edfio.Bdf(signals).write(path)


def cell(entries, shape=(1, -1)):
    """A MATLAB cell, for `scipy.io.savemat`."""
    array = np.empty(len(entries), object)
    for index, entry in enumerate(entries):
        array[index] = entry
    return array.reshape(shape)


def struct_array(rows, shape=(1, -1)):
    array = np.empty(len(rows), [(name, object) for name in rows[0]])
    for index, row in enumerate(rows):
        array[index] = tuple(row.values())
    return array.reshape(shape)
