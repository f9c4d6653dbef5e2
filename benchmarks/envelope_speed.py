"""The 17-band gammatone envelope of real speech at 44.1 kHz: its speed, its memory, and a peer's version of it."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import soundfile
from common import machine, real_data
from gammatone import filters as slaney
from scipy.signal import resample_poly

from jaxaad.io.formats.audio import read_audio
from jaxaad.preprocessing.envelope import Envelope
from jaxaad.signal.envelopes import erb_spaced

RATE = 44_100

print(machine())
utterances = [resample_poly(soundfile.read(path)[0], 441, 160) for path in sorted(real_data().glob("speech/*/*.flac"))]
speech = 0.5 * np.concatenate(utterances)
with tempfile.TemporaryDirectory() as folder:
    for minutes in (2, 20):
        path = Path(folder) / f"{minutes}.wav"
        soundfile.write(path, np.resize(speech, minutes * 60 * RATE), RATE)
        began = time.perf_counter()
        Envelope().of(read_audio(path, ""), 64)
        seconds = time.perf_counter() - began
        tracemalloc.start()
        envelope = Envelope().of(read_audio(path, ""), 64)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"{minutes} min: {60 * minutes / seconds:.0f} times real time, reading included; peak {peak / 1e6:.0f} MB"
        )

bank = slaney.make_erb_filters(RATE, erb_spaced(50, 5000, 17))
r = []
for start in range(0, len(speech) // RATE - 20, 40):
    bands = slaney.erb_filterbank(speech[start * RATE :][: 20 * RATE], bank)
    theirs = resample_poly(np.sum(np.abs(bands) ** 0.6, axis=0), 64, RATE)
    r.append(np.corrcoef(envelope[start * 64 :][8:1272], theirs[8:1272])[0, 1])
print(f"Against Slaney's filters in the gammatone package, {len(r)} stretches of 20 s: lowest r = {min(r):.5f}")
