"""Accuracy against the minutes that a decoder has adapted for, beside that of training on their true labels.

    python benchmarks/adaptation.py [MODEL ...] [--plot docs/adaptation.svg]

The starting decoder is trained on the other half of the listeners. No decoder meets the test audio. Real listeners
heard one talker, so the competitor is the same speech at another time. The talkers swap places about every minute.
"""

import argparse
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import real_data
from matplotlib import rc_context
from matplotlib.figure import Figure
from tracker import swapped

import jaxaad
from jaxaad._progress import silent
from jaxaad.data.spans import Spans
from jaxaad.decoders.runtime import DecoderRuntime
from jaxaad.models.matching import Speech
from jaxaad.preprocessing.pipeline import Preprocess
from jaxaad.preprocessing.trials import preprocess_corpus
from jaxaad.splits.folds import Fold, Holdout
from jaxaad.training.compile_cache import caching_compiled_code

RATE, WINDOW_S = 64, 5
MINUTES = {"dtu-single": (1.2, 3, 6), "etard-single": (0.8, 1.6), "simulated": (1, 3, 8)}


class Stretch(NamedTuple):
    eeg: np.ndarray
    talkers: np.ndarray

    def during(self, start_s: float, stop_s: float) -> "Stretch":
        return Stretch(*(signal[round(start_s * RATE) : round(stop_s * RATE)] for signal in self))


def joined(stretches: list[Stretch]) -> Stretch:
    return Stretch(*map(np.concatenate, zip(*stretches, strict=True)))


def contested(stretch: Stretch, rng: np.random.Generator) -> Stretch:
    if stretch.talkers.shape[1] > 1:
        return stretch
    shift = rng.integers(3 * RATE, len(stretch.eeg) - 3 * RATE)
    return Stretch(stretch.eeg, np.c_[stretch.talkers, np.roll(stretch.talkers, shift, axis=0)])


def divided(study: str) -> tuple[dict[str, list[Stretch]], dict[str, list[Stretch]]]:
    """Each listener's stretches for learning, and those for the test."""
    if study == "simulated":
        corpus = jaxaad.simulate(subjects=6, trials=12, duration_s=60, seed=11)
    else:
        corpus = jaxaad.load(real_data() / study)
    learning, testing = ({subject: [] for subject in corpus.subjects} for _ in range(2))
    for trial in preprocess_corpus(corpus, Preprocess(), progress=False):
        whole = Stretch(np.asarray(trial.eeg), trial.talkers)
        if study == "simulated":
            (learning if int(trial.trial) <= 8 else testing)[trial.subject].append(whole)
        elif study == "dtu-single" or trial.trial == "3":
            # Everybody heard this audio, so it is cut in two.
            cut_s = 36 if study == "dtu-single" else 96
            learning[trial.subject].append(whole.during(0, cut_s))
            testing[trial.subject].append(whole.during(cut_s + 1, trial.duration_s))
        else:
            learning[trial.subject].append(whole)
    return learning, testing


def pooled(model: str, stretches: list[Stretch]) -> jaxaad.Decoder:
    eeg, attended = [stretch.eeg for stretch in stretches], [stretch.talkers[:, 0] for stretch in stretches]
    corpus = jaxaad.Corpus.from_arrays(eeg, attended, rate=RATE)
    return jaxaad.fit(corpus, model, settings={"split.kind": "trial", "split.folds": 3}, progress=False)


def supervised(start: DecoderRuntime, stretch: Stretch) -> DecoderRuntime:
    corpus, length = jaxaad.Corpus.from_arrays([stretch.eeg], [stretch.talkers[:, 0]], rate=RATE), len(stretch.eeg)
    whole, thirds = Spans.whole(corpus), [Spans([(0, n * length // 3, (n + 1) * length // 3)]) for n in range(3)]
    fold = Fold(None, 1, whole, Spans(), tuple(Holdout(whole - third, third) for third in thirds))
    return DecoderRuntime(start.description, start.model.fit(corpus, [fold], silent)[0].variables)


def scores(decoder: DecoderRuntime, stretches: list[Stretch]) -> dict[str, float]:
    """Windows start every second, and a lone talker meets every shift of the speech by whole seconds from 3."""
    right, r = [], []
    for eeg, talkers in stretches:
        outputs = decoder.decode(eeg, RATE, None, None).outputs
        match = decoder.match(outputs, Speech(talkers))
        if talkers.shape[1] == 1:
            shifts = [0, *range(3 * RATE, len(eeg) - 3 * RATE, RATE)]
            match = match._replace(speech=np.dstack([np.roll(match.speech, shift, axis=0) for shift in shifts]))
        for start in range(0, WINDOW_S * RATE, RATE):
            decisions = match.decision @ match.during(start, len(eeg)).correlations(WINDOW_S * RATE)
            right += (decisions[:, :1] > decisions[:, 1:]).mean(axis=1).tolist()
        r.append(np.corrcoef(outputs["envelope"], talkers[:, 0])[0, 1])
    return {"accuracy": 100 * np.mean(right), "r": np.mean(r)}


def tracked(decoder: jaxaad.Decoder, test: Stretch) -> dict[str, float]:
    """A calibrated tracker is as often right as it is sure."""
    talkers, attended = swapped(test.talkers, RATE, 60, np.random.default_rng(1))
    table = decoder.track(test.eeg, talkers, rate=RATE)
    right = table["attended"] - 1 == attended[RATE // 2 - 1 :: RATE // 2]
    return {"tracker_right": 100 * right.mean(), "tracker_sure": 100 * table[["p_1", "p_2"]].max(axis=1).mean()}


def curves(study: str, model: str) -> pd.DataFrame:
    (learning, testing), rng, rows = divided(study), np.random.default_rng(0), []
    halves = [list(learning)[first::2] for first in range(2)]
    for subjects, others in zip(halves, halves[::-1], strict=True):
        start = pooled(model, [stretch for other in others for stretch in learning[other]])
        for subject in subjects:
            heard = joined([contested(stretch, rng) for stretch in learning[subject]])
            unlabelled = Stretch(heard.eeg, swapped(heard.talkers, RATE, 60, rng)[0])
            test = joined([contested(stretch, rng) for stretch in testing[subject]])
            decoder, minutes = start, (0, *MINUTES[study])
            for before, now in zip((0, *minutes), minutes, strict=False):
                place = {"study": study, "model": model, "subject": subject, "minutes": now}
                if now:
                    decoder = decoder.adapt(*unlabelled.during(60 * before, 60 * now), rate=RATE)
                    labelled = supervised(start._runtime, heard.during(0, 60 * now))
                    rows.append(place | {"kind": "supervised"} | scores(labelled, testing[subject]))
                found = scores(decoder._runtime, testing[subject]) | tracked(decoder, test)
                rows.append(place | {"kind": "adapted"} | found)
    return pd.DataFrame(rows)


def plot(table: pd.DataFrame, path: str) -> None:
    figure = Figure(figsize=(8, 2.7), layout="constrained")
    for axes, (study, rows) in zip(figure.subplots(1, len(MINUTES)), table.groupby("study", sort=False), strict=True):
        for (model, kind), curve in rows.groupby(["model", "kind"]):
            colour = f"C{list(table['model'].unique()).index(model)}"
            style = "o-" if kind == "adapted" else ".--"
            axes.plot(curve.groupby("minutes")["accuracy"].mean(), style, color=colour, label=f"{model}, {kind}")
        axes.set(title=study, xlabel="Minutes heard")
    figure.axes[0].set_ylabel(f"Accuracy at {WINDOW_S} s (%)")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "jaxaad"}):
        figure.savefig(path, metadata={"Date": None})


def summarise(table: pd.DataFrame) -> None:
    print(table.groupby(["study", "model", "kind", "minutes"]).mean(numeric_only=True).round(3).to_string())
    by_minutes = table[table["kind"] == "adapted"].pivot(index="subject", columns="minutes", values="accuracy")
    gains = by_minutes.iloc[:, -1] - by_minutes.iloc[:, 0]
    print(f"Gain: {gains.mean():.1f} +- {gains.sem():.1f} points, for {(gains > 0).sum()} of {len(gains)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=["ridge", "auto"])
    parser.add_argument("--plot")
    arguments, tables = parser.parse_args(), []
    with caching_compiled_code():
        for name in arguments.models:
            for data in MINUTES:
                tables.append(curves(data, name))
                summarise(tables[-1])
    if arguments.plot:
        plot(pd.concat(tables), arguments.plot)
