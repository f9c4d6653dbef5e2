"""How often `p_value` and `chance_95` call EEG significant against an envelope that nobody heard, and their power.

The envelope is the real one with random phases, the same in all its repeats. Name the parts to run: `ridge`, `power`,
`auto` or `network`. By default, all. "Alone" is the p-value if each span is rotated on its own, as in format 1.

For `ridge` and `power`, a plain nested ridge regression on a quarter of the channels fits all envelopes at once, and
jaxaad's own folds and scores do the rest. The other parts go through `cross_validate`.
"""

import dataclasses
import sys
import zlib
from functools import cache

import numpy as np
import pandas as pd
from common import real_data
from numpy.lib.stride_tricks import sliding_window_view

import jaxaad
from jaxaad.data.spans import Span, Spans
from jaxaad.evaluation.envelope_scores import Scores
from jaxaad.evaluation.repeats import Repeats
from jaxaad.evaluation.rotations import at_every_rotation
from jaxaad.models.matching import Match
from jaxaad.preprocessing.pipeline import Preprocess
from jaxaad.preprocessing.trials import preprocess_corpus
from jaxaad.splits.folds import Fold, Split, make_folds
from jaxaad.splits.shared_audio import SharedAudio

DRAWS, POWER_DRAWS = 1000, 240
LAGS, PENALTIES, WINDOW_S = 17, 10.0 ** np.arange(-4, 5), 5.0
NETWORK = {
    "model.vlaai-small": {"blocks": 1, "widths": [8], "context_taps": 2, "spatial_filters": 0},
    "training": {"window_s": 2, "batch_size": 16, "learning_rate": 0.01, "epochs": 4},
}


@cache
def study(name: str) -> jaxaad.Corpus:
    simulated = name == "simulated"
    source = jaxaad.simulate(subjects=10, trials=5, duration_s=30) if simulated else jaxaad.load(real_data() / name)
    corpus = preprocess_corpus(source, Preprocess(), progress=False)
    return jaxaad.Corpus(dataclasses.replace(trial, eeg=trial.eeg[:, ::4], channels=None) for trial in corpus)


def with_shared_fifth(corpus: jaxaad.Corpus, *, across_subjects: bool = False) -> jaxaad.Corpus:
    """A fifth of the variance is one trial of another subject, the same in all repeats."""
    first_trials = [next(trial for trial in corpus if trial.subject == subject) for subject in corpus.subjects]
    trials = []
    for trial in corpus:
        shared = first_trials[0 if across_subjects else corpus.subjects.index(trial.subject) - 1].eeg[::-1]
        trials.append(dataclasses.replace(trial, eeg=0.8**0.5 * trial.eeg + 0.2**0.5 * shared))
    return jaxaad.Corpus(trials)


def unheard(envelope: np.ndarray, seed: int, draws: int) -> np.ndarray:
    """`(time, draws)`. The same envelope and seed give the same draws."""
    spectrum = np.abs(np.fft.rfft(envelope))
    phases = np.random.default_rng([seed, zlib.crc32(envelope.tobytes())]).random((len(spectrum), draws))
    return np.fft.irfft(spectrum[:, None] * np.exp(2j * np.pi * phases), len(envelope), axis=0)


def ridge(corpus: jaxaad.Corpus, folds: list[Fold], targets: dict[int, np.ndarray]) -> dict[Span, np.ndarray]:
    """Held-out predictions, `(time, draws)`, with each draw's penalty chosen on the inner folds."""

    def lagged(span: Span) -> np.ndarray:
        padded = np.pad(span.eeg(corpus), [(0, LAGS - 1), (0, 0)])
        return sliding_window_view(padded, LAGS, axis=0).reshape(span.length, -1)

    @cache
    def moments(spans: Spans) -> tuple[np.ndarray, np.ndarray]:
        inputs = np.concatenate([lagged(span) for span in spans])
        wanted = np.concatenate([targets[span.trial][span.start : span.stop, 0] for span in spans])
        return (inputs.T @ inputs).astype(float), (inputs.T @ (wanted - wanted.mean(axis=0))).astype(float)

    @cache
    def weights(spans: Spans) -> np.ndarray:
        covariance, products = moments(spans)
        variances, directions = np.linalg.eigh(covariance)
        shrunk = variances + PENALTIES[:, None] * variances.mean()
        return directions @ (directions.T @ products / shrunk[..., None])

    predictions = {}
    for fold in folds:
        validation_r = 0
        for train, validation in fold.inner:
            (covariance, products), candidates = moments(validation), weights(train)
            spread = np.sqrt(np.sum(candidates * (covariance @ candidates), axis=1))
            validation_r += np.sum(candidates * products, axis=1) / spread
        best = np.argmax(validation_r, axis=0)
        chosen = weights(fold.train)[best, :, np.arange(len(best))].T.astype(np.float32)
        predictions |= {span: lagged(span) @ chosen for span in fold.test}
    return predictions


def ridge_draws(corpus: jaxaad.Corpus, total: int, *, pooled: bool = False, heard: float = 0.0) -> pd.DataFrame:
    """A row for each subject and draw. `heard` is the draws' correlation with the real envelope."""
    shared, draws, rows = SharedAudio(corpus), -(-total // len(corpus.subjects)), []
    folds = make_folds(corpus, shared, Split(), pooled=pooled)
    repeats, rng = Repeats(corpus, folds, shared), np.random.default_rng(0)
    for number, owner in enumerate(dict.fromkeys(fold.subject for fold in folds)):
        targets = {}
        for index, trial in enumerate(corpus):
            if owner in (None, trial.subject):
                noise = np.stack([unheard(envelope, number, draws) for envelope in trial.talkers.T], axis=1)
                targets[index] = (heard * trial.talkers[..., None] + (1 - heard**2) ** 0.5 * noise).astype(np.float32)
        predictions = ridge(corpus, [fold for fold in folds if fold.subject == owner], targets)
        for draw in range(draws):
            scores, alone = Scores(corpus, [WINDOW_S], repeats, seed=draw, exclude=False), {}
            for span, predicted in predictions.items():
                speech = targets[span.trial][span.start : span.stop, None, :, draw]
                match = Match(predicted[:, draw, None], speech, np.ones(1), np.ones(1))
                scores.add(span, match)
                r = at_every_rotation(match, [slice(0, span.length)])
                alone.setdefault(corpus[span.trial].subject, []).append(rng.choice(r, 1999))
            table = scores.subjects().merge(scores.windows()[["subject", "n_windows", "accuracy", "chance_95"]])
            widening = np.sqrt(1 + (1 / len(corpus.subjects) if pooled else 1))
            nulls = np.array([np.mean(alone[subject], axis=0) for subject in table["subject"]]) * widening
            rows.append(table.assign(alone=(1 + np.sum(table["r_attended"].to_numpy() <= nulls.T, axis=0)) / 2000))
    return pd.concat(rows)


def run_draws(model: str, draws: int, settings: dict[str, object]) -> pd.DataFrame:
    """Each draw is a subject with 8 channels and 4 repeats of 25 s, of which a fifth is shared."""
    corpus, trials = with_shared_fifth(study("dtu-single")), []
    envelopes = unheard(corpus[0].talkers[:1600, 0], 0, draws)
    for draw, envelope in enumerate(envelopes.T):
        repeats = [trial for trial in corpus if trial.subject == corpus.subjects[draw % len(corpus.subjects)]][:4]
        trials += [
            dataclasses.replace(trial, subject=str(draw), eeg=trial.eeg[:1600, ::2], talkers=envelope[:, None])
            for trial in repeats
        ]
    results = jaxaad.cross_validate(jaxaad.Corpus(trials), model, settings=settings | {"windows_s": WINDOW_S})
    return results.subjects.merge(results.windows[["subject", "n_windows", "accuracy", "chance_95"]])


def show(label: str, table: pd.DataFrame) -> bool:
    under = {
        name: [(table[name] < level).mean() for level in (0.05, 0.01)] for name in table.filter(["p_value", "alone"])
    }
    over_bound = (table["accuracy"] > table["chance_95"]).mean()
    over_binomial = (table["accuracy"] > table["n_windows"].map(jaxaad.metrics.chance_bound)).mean()
    shares = "; ".join(
        f"{name} under 0.05 in {low:.1%}, under 0.01 in {lower:.1%}" for name, (low, lower) in under.items()
    )
    print(f"{label}, {len(table)} draws: {shares}; over chance_95 in {over_bound:.1%} (binomial {over_binomial:.1%})")
    return under["p_value"][0] <= 0.065 and under["p_value"][1] <= 0.015 and over_bound <= 0.065


def ridge_levels() -> bool:
    dtu = study("dtu-single")
    four = jaxaad.Corpus(trial for trial in dtu if trial.subject in dtu.subjects[:4] and int(trial.trial) % 3 == 1)
    return all(
        [
            show("dtu-single", ridge_draws(dtu, DRAWS)),
            show("dtu-single, a fifth shared", ridge_draws(with_shared_fifth(dtu), DRAWS)),
            show("etard-single", ridge_draws(study("etard-single"), DRAWS)),
            show("simulated", ridge_draws(study("simulated"), DRAWS)),
            show(
                "4 pooled, all share a fifth",
                ridge_draws(with_shared_fifth(four, across_subjects=True), DRAWS, pooled=True),
            ),
        ]
    )


def power() -> bool:
    for name in ("dtu-single", "etard-single"):
        show(f"{name}, half of the real envelope", ridge_draws(study(name), POWER_DRAWS, heard=0.5))
    return True


PARTS = {
    "ridge": ridge_levels,
    "power": power,
    "auto": lambda: show("auto", run_draws("auto", 400, {})),
    "network": lambda: show("a small network", run_draws("vlaai-small", 200, NETWORK)),
}

if __name__ == "__main__":
    missed = [name for name in sys.argv[1:] or PARTS if not PARTS[name]()]
    sys.exit(f"Wanted at most 6.5 % and 1.5 % of: {', '.join(missed)}" if missed else 0)
