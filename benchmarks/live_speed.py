"""How long a stream takes for a 125 ms chunk of 64 channels at 512 Hz. Exits with an error if a limit is missed.

A whole session, which also aligns the inputs, preprocesses two talkers and tracks attention, is timed too.
"""

import argparse
import sys
from functools import partial

import numpy as np
import psutil
from common import machine, timed

import jaxaad
from jaxaad.live.session import Session
from jaxaad.live.sources import Chunk, InputStream

RATE, SIZE, CHUNKS_A_MINUTE = 512, 64, 480
LIMITS_MS = {"ridge": 2, "auto": 2, "mamba-small": 20, "decaf-small": np.inf}
MOST_GROWTH_MB = 2
SETTINGS = {"preprocess": {"causal": True, "band_hz": [1, 9], "reference": "average"}, "training.epochs": 1}

chunks = np.random.default_rng(0).standard_normal((100, SIZE, 64), np.float32)


def percentiles_ms(seconds: np.ndarray | list[float]) -> np.ndarray:
    """The first 10 s are left out, in which the tracker's code is compiled."""
    return 1000 * np.percentile(seconds[10 * RATE // SIZE :], [50, 99])


def session_of(decoder: jaxaad.Decoder, minutes: int) -> tuple[np.ndarray, float]:
    """The seconds of each chunk, and the megabytes by which the process grew after the first minute."""
    inputs = [InputStream("EEG", RATE, 64), InputStream("speech", RATE, 2)]
    session, megabytes = Session(decoder._runtime, inputs, subject=None, switch_s=60), []
    seconds = np.ones(minutes * CHUNKS_A_MINUTE)
    for n in range(len(seconds)):
        stamps = (n * SIZE + np.arange(SIZE)) / RATE
        arrived = [Chunk(0, chunks[n % 100], stamps, stamps[-1]), Chunk(1, chunks[n % 97, :, :2], stamps, stamps[-1])]
        seconds[n] = timed(partial(session.take, arrived))
        if (n + 1) % CHUNKS_A_MINUTE == 0:
            megabytes.append(psutil.Process().memory_info().rss / 1e6)
    return seconds, megabytes[-1] - megabytes[0]


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("models", nargs="*", default=["ridge", "auto"], help=f"of {', '.join(LIMITS_MS)}")
parser.add_argument("--minutes", type=int, default=5, help="of signal; 60 shows that the memory stays flat")
arguments = parser.parse_args()

print(machine())
corpus, missed = jaxaad.simulate(subjects=1, trials=5, duration_s=20, snr_db=-10), []
for name in arguments.models:
    decoder = jaxaad.fit(corpus, name, settings=SETTINGS, progress=False)
    stream, count = decoder.stream(rate=RATE), arguments.minutes * CHUNKS_A_MINUTE
    median, worst = percentiles_ms([timed(partial(stream.push, chunks[n % 100])) for n in range(count)])
    print(f"{name}: median {median:.2f} ms, 99th percentile {worst:.2f} ms, latency {stream.latency_s:.3f} s")
    seconds, growth = session_of(decoder, arguments.minutes)
    print("  in a session: {:.2f} and {:.2f} ms, and {:.1f} MB of growth".format(*percentiles_ms(seconds), growth))
    missed += [f"{name} under {LIMITS_MS[name]} ms"] * int(worst >= LIMITS_MS[name])
    missed += [f"flat memory with {name}"] * (growth >= MOST_GROWTH_MB)
sys.exit(f"Wanted: {'; '.join(missed)}." if missed else 0)
