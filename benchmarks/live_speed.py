"""How long a 125 ms chunk of 64 channels at 512 Hz takes, and the memory of a whole session over an hour of signal."""

import sys

import numpy as np
import psutil
from common import machine, timed

import jaxaad
from jaxaad.live.session import Session
from jaxaad.live.sources import Chunk, InputStream

RATE, SIZE, LIMITS_MS = 512, 64, {"ridge": 2, "mamba-small": 20, "auto": np.inf, "decaf-small": np.inf}
corpus, rng = jaxaad.simulate(subjects=1, trials=5, duration_s=20, snr_db=-10), np.random.default_rng(0)
settings = {"preprocess": {"causal": True, "band_hz": [1, 9], "reference": "average"}, "training.epochs": 1}
chunks, met = rng.standard_normal((100, SIZE, 64), np.float32), True

print(machine())
for name, limit in LIMITS_MS.items():
    decoder = jaxaad.fit(corpus, name, settings=settings, progress=False)
    stream = decoder.stream(rate=RATE)
    times = [1000 * timed(lambda chunk=chunks[n % 100], stream=stream: stream.push(chunk)) for n in range(4800)]
    median, worst = np.percentile(times, [50, 99])
    print(
        f"{name}: median {median:.2f} ms, 99th percentile {worst:.2f} ms, latency {stream.latency_s:.3f} s", flush=True
    )
    met &= worst < limit
    if np.isfinite(limit):
        session, megabytes = (
            Session(
                decoder._runtime,
                [InputStream("EEG", RATE, 64), InputStream("speech", RATE, 2)],
                subject=None,
                switch_s=60,
            ),
            [],
        )
        for n in range(8 * 3600):
            stamps = (n * SIZE + np.arange(SIZE)) / RATE
            session.take(
                [Chunk(0, chunks[n % 100], stamps, stamps[-1]), Chunk(1, chunks[n % 97, :, :2], stamps, stamps[-1])]
            )
            if n + 1 in (8 * 60, 8 * 3600):
                megabytes.append(psutil.Process().memory_info().rss / 1e6)
        print(f"{name}: {megabytes[0]:.1f} MB after a minute, {megabytes[1]:.1f} MB after an hour", flush=True)
        met &= megabytes[1] - megabytes[0] < 2
if not met:
    sys.exit("Wanted: under 2 ms for ridge and 20 ms for mamba-small, and flat memory.")
