"""Real Lab Streaming Layer between two processes. It finds peers by multicast, so all of it runs isolated."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxaad
from tests.isolation import run_isolated
from tests.recordings import voice
from tests.synthetic import listening, story, study

pytestmark = pytest.mark.slow

CAUSAL = {"preprocess.causal": True}


class Lab:
    """Sends faster than real time, with the stamps of real time."""

    def __init__(self, arguments):
        Path("lsl_api.cfg").write_text(
            "[multicast]\nResolveScope = machine\n[lab]\nKnownPeers = {127.0.0.1}\n[log]\nlevel = -3\n"
        )
        os.environ["LSLAPICFG"] = str(Path("lsl_api.cfg").resolve())
        import pylsl

        self.lsl, self.start = pylsl, pylsl.local_clock()
        self.process = subprocess.Popen([sys.executable, "-m", "jaxaad", "stream", "decoder", *arguments.split()])

    def outlet(self, name, columns, rate, labels=None):
        info = self.lsl.StreamInfo(name, "", columns, rate, "float32", "")
        if labels:
            info.set_channel_labels(labels)
        return self.lsl.StreamOutlet(info)

    def inlet(self, name):
        inlet = self.lsl.StreamInlet(self.lsl.resolve_byprop("name", name, timeout=120)[0])
        inlet.open_stream(30)
        return inlet

    def send(self, outlet, samples, rate, begin_s=0.0):
        assert outlet.wait_for_consumers(120)
        for n in range(0, len(samples), rate // 8):
            chunk = np.ascontiguousarray(samples[n : n + rate // 8], "f4")
            outlet.push_chunk(chunk, self.start + begin_s + (n + len(chunk) - 1) / rate)

    def receive(self, inlet, until_s):
        rows, deadline = [], time.monotonic() + 120
        while not rows or rows[-1][0] < until_s - 0.01:
            assert time.monotonic() < deadline
            samples, stamps = inlet.pull_chunk(0.1)
            rows += [[stamp - self.start, *sample] for sample, stamp in zip(samples, stamps, strict=True)]
        return np.array(rows)

    def end(self):
        self.process.send_signal(signal.SIGINT)
        assert self.process.wait(60) == 0


def send_real_eeg():
    lab, eeg = Lab("EEG --lsl --out log.csv"), np.load("eeg.npy")
    outlet = lab.outlet("EEG", 64, 64)
    inlet = lab.inlet("jaxaad-envelope")
    lab.send(outlet, eeg, 64)
    np.save("received.npy", lab.receive(inlet, (len(eeg) - 17) / 64))
    lab.end()


def test_real_eeg_over_lsl_scores_as_it_does_offline(dtu_single, tmp_path):
    *train, test = dtu_single.trials[:10]
    decoder = jaxaad.fit(jaxaad.Corpus(train), settings=CAUSAL, progress=False)
    decoder.save(tmp_path / "decoder")
    np.save(tmp_path / "eeg.npy", test.eeg)
    run_isolated(send_real_eeg, tmp_path)
    (times, received), offline = np.load(tmp_path / "received.npy").T, decoder.predict(test.eeg, rate=64)
    np.testing.assert_allclose(times, np.arange(3200 - 16) / 64, atol=2e-3)
    np.testing.assert_allclose(received, offline[:-16], atol=1e-4)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "log.csv")["envelope"], offline, atol=1e-4)
    assert np.corrcoef(received, test.talkers[:-16, 0])[0, 1] > 0.25


def send_through_mishaps():
    lab, eeg = Lab("EEG --talker Sound --lsl --publish Heard --out log.csv"), np.load("eeg.npy")
    labels = ["Status", "z", "y", "x", "w"]
    outlet, sound = lab.outlet("EEG", 5, 64, labels), lab.outlet("Sound", 2, 4000)
    decisions, envelope = lab.inlet("Heard"), lab.inlet("Heard-envelope")
    # The audio starts two seconds after the EEG.
    lab.send(sound, np.stack([voice(80, 60, 4000), voice(81, 60, 4000)], axis=1)[8000:], 4000, 2)
    eeg[640:704] = np.nan
    lab.send(outlet, eeg[:960], 64)
    lab.send(outlet, eeg[1024:1280], 64, 16)
    lab.receive(envelope, 19.5)
    del outlet
    outlet = lab.outlet("EEG", 5, 64, labels)
    lab.send(outlet, eeg[1472:], 64, 23)
    np.save("decisions.npy", lab.receive(decisions, 59.5))
    lab.end()


def test_a_late_start_nan_lost_samples_and_a_restart_are_reported_and_survived(tmp_path):
    corpus = study(subjects=1)
    corpus = jaxaad.Corpus.from_arrays(
        [t.eeg for t in corpus], [t.talkers[:, 0] for t in corpus], rate=64, channels=list("wxyz")
    )
    jaxaad.fit(corpus, settings=CAUSAL, progress=False).save(tmp_path / "decoder")
    eeg = listening([[np.r_[story(80, 60)[:2560], story(81, 60)[2560:]]]])[0].eeg
    np.save(tmp_path / "eeg.npy", np.c_[np.zeros(len(eeg)), eeg[:, ::-1]])
    run_isolated(send_through_mishaps, tmp_path)

    events = "\n".join(pd.read_csv(tmp_path / "log_events.csv")["event"])
    for news in (
        "samples are NaN",
        "1.000 s of samples are missing",
        "the sender is back",
        "3.000 s of samples are missing",
    ):
        assert news in events
    times, attended, *_ = np.load(tmp_path / "decisions.npy").T
    assert (set(attended[(times > 25) & (times < 40)]), set(attended[times > 44])) == ({1}, {2})
    assert pd.read_csv(tmp_path / "log_tracking.csv")["attended"].tolist()[: len(attended)] == attended.tolist()
