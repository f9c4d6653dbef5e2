"""How far a session falls behind real time while it adapts, beside one that does not. It takes three minutes."""

import sys
import time
from contextlib import closing

import numpy as np
from common import machine

import jaxaad
from jaxaad.live.adapting import Adapter
from jaxaad.live.session import Session
from jaxaad.live.sources import Chunk, InputStream

RATE, SIZE, LIMIT_S = 64, 8, 0.5
*training, heard = jaxaad.simulate(subjects=1, trials=4, duration_s=60)
inputs, met = [InputStream("EEG", RATE, 64), InputStream("speech", RATE, 2)], True

print(machine())
for name, adapts in [("auto", False), ("auto", True), ("ridge", True)]:
    decoder = jaxaad.fit(jaxaad.Corpus(training), name, settings={"preprocess.causal": True}, progress=False)._runtime
    with closing(Adapter(decoder, wait=False)) as adapter:
        session = Session(decoder, inputs, subject=None, switch_s=60, adapter=adapter if adapts else None)
        began, behind_s, updates = time.monotonic(), [], 0
        for rows in np.arange(len(heard.eeg)).reshape(-1, SIZE):
            due = began + (rows[-1] + 1) / RATE
            time.sleep(max(due - time.monotonic(), 0))
            signals = enumerate([heard.eeg, heard.talkers])
            update = session.take([Chunk(n, signal[rows], rows / RATE, due - began) for n, signal in signals])
            behind_s.append(time.monotonic() - due)
            updates += sum(text.startswith("adapted") for _, text in update.events)
    # The first seconds compile the stream itself.
    median, worst = np.percentile(behind_s[10 * RATE // SIZE :], [50, 100])
    print(f"{name}, {updates} updates: behind by {median:.3f} s, and at worst by {worst:.3f} s", flush=True)
    met &= worst < LIMIT_S and bool(updates) == adapts
if not met:
    sys.exit(f"Wanted: updates, and never more than {LIMIT_S} s behind.")
