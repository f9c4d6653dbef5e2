"""Each paper's own claim, tried with the small presets on simulated listeners over three seeds.

Decoders are fitted to all listeners on six scenes, and tested on four others. Name papers to try only theirs.
"""

import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd
from common import machine
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import jaxaad
from jaxaad.metrics import pearson
from jaxaad.models import Signals
from jaxaad.models.contract import Batch
from jaxaad.signal.scaling import standardise

SEEDS, SUBJECTS, SNR_DB, TRAINING_SCENES = (0, 1, 2), 6, -24, 6
PROBE_SAMPLES = 192

Findings = Iterator[tuple[str, float]]


def correlations(decoder: jaxaad.Decoder, test: list[jaxaad.Trial], output: str = "envelope") -> np.ndarray:
    """Mean r with the attended and the unattended talker."""
    r = []
    for trial in test:
        truth = trial.talkers[:, 0] if decoder.oracle else None
        prediction = decoder.outputs(trial.eeg, rate=trial.rate, subject=trial.subject, envelope=truth)[output]
        r.append(pearson(prediction[None], trial.talkers.T))
    return np.mean(r, axis=0)


def identification(decoder: jaxaad.Decoder, test: list[jaxaad.Trial]) -> tuple[float, float]:
    """How often a fresh classifier tells the subject from 3 s of the envelope's spectrum, and of the bottleneck."""
    windows = [standardise(trial.eeg).reshape(-1, PROBE_SAMPLES, 64) for trial in test]
    subjects, scenes = (np.repeat([getattr(t, name) for t in test], len(windows[0])) for name in ("subject", "trial"))
    batch = Batch(np.concatenate(windows), None, None)
    (envelopes, sown), _ = jaxaad.models.get(decoder.model).apply(Signals(), decoder.variables, batch)
    power = np.abs(np.fft.rfft(standardise(np.asarray(envelopes).T), axis=0)[1:]) ** 2
    spectra = np.log(power.reshape(24, -1, power.shape[1]).mean(axis=1)).T
    probe = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
    from_envelope, from_bottleneck = (
        cross_val_score(probe, features, subjects, groups=scenes, cv=LeaveOneGroupOut()).mean()
        for features in (spectra, np.asarray(sown["bottleneck"]))
    )
    return from_envelope, from_bottleneck


class Study:
    def __init__(self, seed: int) -> None:
        corpus = jaxaad.simulate(subjects=SUBJECTS, snr_db=SNR_DB, seed=seed)
        self.train = jaxaad.Corpus(trial for trial in corpus if int(trial.trial) <= TRAINING_SCENES)
        self.test = [trial for trial in corpus if int(trial.trial) > TRAINING_SCENES]
        self.seed = seed

    def fit(self, model: str, loss: str | None = None, **settings: object) -> jaxaad.Decoder:
        named = {f"model.{model}.{name}": value for name, value in settings.items()}
        return jaxaad.fit(self.train, model, loss=loss, seed=self.seed, settings=named, progress=False)


def liang(study: Study) -> Findings:
    for loss in ("pcc", "delta_pcc"):
        attended, unattended = correlations(study.fit("vlaai-small", loss), study.test)
        yield from [(f"{loss}: attended r", attended), (f"{loss}: unattended r", unattended)]


def lin(study: Study) -> Findings:
    for kind in ("none", "esm"):
        yield f"embedding {kind}: r", correlations(study.fit("s4-unet-small", conditioning=kind), study.test)[0]


def sdn_net(study: Study) -> Findings:
    decoders = {
        "no penalty": study.fit("mla-codec-small"),
        "penalty on envelope": study.fit("sdn-net-small"),
        "penalty on bottleneck": study.fit("sdn-net-small", target="bottleneck"),
    }
    for name, decoder in decoders.items():
        yield f"{name}: r", correlations(decoder, study.test)[0]
        for source, accuracy in zip(("envelope", "bottleneck"), identification(decoder, study.test), strict=True):
            yield f"{name}: identified by {source}", accuracy


def decaf(study: Study) -> Findings:
    fusion = study.fit("decaf-small")
    for output in ("envelope", "eeg", "forecast"):
        yield f"DECAF {output}: r", correlations(fusion, study.test, output)[0]
    yield "EEG branch trained alone: r", correlations(study.fit("decaf-small", context="none"), study.test)[0]
    yield "DECAF oracle: r", correlations(study.fit("decaf-oracle-small"), study.test)[0]


claims = {claim.__name__: claim for claim in (liang, lin, sdn_net, decaf)}
print(f"{machine()}; simulated EEG of {SUBJECTS} listeners at {SNR_DB} dB")
for paper in sys.argv[1:] or claims:
    table = pd.DataFrame({f"seed {seed}": dict(claims[paper](Study(seed))) for seed in SEEDS})
    print(table.assign(mean=table.mean(axis=1)).round(4).to_string(), flush=True)
