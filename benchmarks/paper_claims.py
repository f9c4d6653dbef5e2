"""Each paper's own claim, tried with the small presets on simulated listeners over three seeds.

Decoders are fitted to all listeners on six scenes, and tested on four others.
"""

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


def measure(seed: int) -> dict[str, float]:
    corpus = jaxaad.simulate(subjects=SUBJECTS, snr_db=SNR_DB, seed=seed)
    train = jaxaad.Corpus((trial for trial in corpus if int(trial.trial) <= TRAINING_SCENES), simulated=True)
    test = [trial for trial in corpus if int(trial.trial) > TRAINING_SCENES]

    def fit(model: str, loss: str | None = None, **settings: object) -> jaxaad.Decoder:
        named = {f"model.{model}.{name}": value for name, value in settings.items()}
        return jaxaad.fit(train, model, loss=loss, seed=seed, settings=named, progress=False)

    found = {}
    for loss in ("pcc", "delta_pcc"):
        found[f"{loss}: attended r"], found[f"{loss}: unattended r"] = correlations(fit("vlaai-small", loss), test)
    for conditioning in ("none", "esm"):
        found[f"embedding {conditioning}: r"] = correlations(fit("s4-unet-small", conditioning=conditioning), test)[0]
    penalties = {
        "no penalty": fit("mla-codec-small"),
        "penalty on envelope": fit("sdn-net-small"),
        "penalty on bottleneck": fit("sdn-net-small", target="bottleneck"),
    }
    for name, decoder in penalties.items():
        found[f"{name}: r"] = correlations(decoder, test)[0]
        by_envelope, by_bottleneck = identification(decoder, test)
        found |= {f"{name}: identified by envelope": by_envelope, f"{name}: identified by bottleneck": by_bottleneck}
    decaf = fit("decaf-small")
    for output in ("envelope", "eeg", "forecast"):
        found[f"DECAF {output}: r"] = correlations(decaf, test, output)[0]
    found["EEG branch trained alone: r"] = correlations(fit("decaf-small", context="none"), test)[0]
    found["DECAF oracle: r"] = correlations(fit("decaf-oracle-small"), test)[0]
    return found


table = pd.DataFrame({f"seed {seed}": measure(seed) for seed in SEEDS})
table["mean"] = table.mean(axis=1)
print(f"{machine()}; simulated EEG of {SUBJECTS} listeners at {SNR_DB} dB\n{table.round(3).to_string()}")
