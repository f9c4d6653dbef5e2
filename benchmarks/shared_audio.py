"""How short a repeat is still found in real speech, and how long the search takes in a large study."""

import time

import numpy as np
from common import machine, real_data

import jaxaad
from jaxaad.data.spans import Spans
from jaxaad.splits.shared_audio import SharedAudio

RATE, TRIES = 64, 200
rng = np.random.default_rng(0)


def groups(envelopes: list[np.ndarray]) -> int:
    eeg = [rng.standard_normal((len(envelope), 1)) for envelope in envelopes]
    corpus = jaxaad.Corpus.from_arrays(eeg, envelopes, rate=RATE)
    return len(SharedAudio(corpus).timelines(Spans.whole(corpus)))


print(machine())
scenes = jaxaad.simulate(subjects=1, trials=5, speech=real_data() / "speech")
speech = [talker for trial in scenes for talker in trial.talkers.T]
for seconds in (0, 5, 6, 8, 10, 15):
    found = 0
    for _ in range(TRIES):
        original, other = (speech[index].copy() for index in rng.choice(len(speech), 2, replace=False))
        source, target = rng.integers(0, 40 * RATE, 2)
        other[target : target + seconds * RATE] = 0.6 * original[source : source + seconds * RATE]
        found += groups([original, other]) == 1
    print(f"{seconds:2} s planted: found in {found} of {TRIES} pairs")

# Noise with the spectrum and the amplitudes of the real envelopes: three thousand minutes that never repeat.
real = np.concatenate(speech)
spectrum = np.abs(np.fft.rfft(real - real.mean(), 900 * RATE))
noises = (np.fft.irfft(spectrum * np.exp(2j * np.pi * rng.random(len(spectrum)))) for _ in range(200))
stimuli = [np.sort(real)[noise.argsort().argsort() * len(real) // len(noise)] for noise in noises]
stimuli[-1] = np.r_[stimuli[-1][: 300 * RATE], stimuli[0][: 600 * RATE]]
began = time.perf_counter()
print(f"200 stimuli of 15 min, two of which overlap: {groups(stimuli)} groups in {time.perf_counter() - began:.0f} s")
