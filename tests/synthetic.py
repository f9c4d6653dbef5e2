"""Small corpora with a known truth, made without the simulator."""

import csv

import numpy as np
from scipy.ndimage import gaussian_filter1d

from jaxaad import Corpus
from jaxaad.preprocessing.pipeline import Preprocess
from jaxaad.preprocessing.trials import preprocess_corpus
from jaxaad.splits.folds import Split, make_folds
from jaxaad.splits.shared_audio import SharedAudio

RATE = 64

# A network that compiles and learns in a second or two. Tests that use it as it is share its compiled code.
TINY_NETWORK = {
    "model.vlaai-small.blocks": 1,
    "model.vlaai-small.widths": [8],
    "model.vlaai-small.context_taps": 2,
    "model.vlaai-small.spatial_filters": 0,
    "training.window_s": 2,
    "training.batch_size": 8,
    "training.learning_rate": 0.01,
    "training.epochs": 4,
    "training.group_size": 1,
}


def story(seed, seconds):
    """A positive, skewed envelope with the bandwidth of speech."""
    smooth = gaussian_filter1d(np.random.default_rng([7, seed]).standard_normal(round(seconds * RATE)), 2.0)
    return np.log1p(np.exp(2 * smooth / smooth.std()))


def listening(scenes, subjects=None, *, channels=4, delay=5, noise=1.0, gain=1.0, seed=0, **keywords):
    """A corpus with a trial for each list of talkers. The EEG follows the first, `delay` samples late."""
    rng = np.random.default_rng(seed)
    pattern = np.linspace(1, -0.5, channels)
    eeg = []
    for attended, *_ in scenes:
        response = np.roll(attended - attended.mean(), delay) / attended.std()
        eeg.append(gain * np.outer(response, pattern) + noise * rng.standard_normal((len(attended), channels)))
    unattended = [np.stack(others, axis=1) if others else None for _, *others in scenes]
    return Corpus.from_arrays(eeg, [scene[0] for scene in scenes], unattended, rate=RATE, subjects=subjects, **keywords)


def study(subjects=2, trials=5, seconds=12, talkers=2, **keywords):
    """All subjects hear the same scenes, and no scene twice."""
    scenes = [[story(10 * trial + talker, seconds) for talker in range(talkers)] for trial in range(trials)]
    return listening(scenes * subjects, [f"S{n + 1}" for n in range(subjects) for _ in scenes], **keywords)


def folds_of(corpus, *, pooled=True, **split):
    prepared = preprocess_corpus(corpus, Preprocess())
    return prepared, make_folds(prepared, SharedAudio(prepared), Split(**split), pooled=pooled)


def write_study(folder, corpus):
    """A manifest with an .npz a trial."""
    folder.mkdir(exist_ok=True)
    with (folder / "trials.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["subject", "trial", "eeg", "attended", "unattended", "rate"])
        for trial in corpus:
            name = f"{trial.subject}_{trial.trial}.npz"
            names = {"channels": trial.channels} if trial.channels else {}
            np.savez(folder / name, eeg=trial.eeg, a=trial.talkers[:, 0], b=trial.talkers[:, -1], **names)
            other = f"{name}#b" if trial.talkers.shape[1] > 1 else ""
            writer.writerow([trial.subject, trial.trial, f"{name}#eeg", f"{name}#a", other, trial.rate])
    return folder
