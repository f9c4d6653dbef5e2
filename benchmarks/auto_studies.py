"""`auto` against ridge with the same lags: `real`, `unseen`, `simulated` or `constants`. By default, all."""

import sys
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from auto_variants import RIDGE, scores
from common import machine, real_data
from matplotlib.figure import Figure

import jaxaad
from jaxaad.linear.wiener import stacking

STUDIES = ("etard-single", "dtu-single")
WINDOWS_S = (1, 2, 5, 10)
COLOURS = {"ridge": "#0072B2", "auto": "#D55E00"}

Tables = tuple[pd.DataFrame, pd.DataFrame]
"""A run's `subjects` and `windows`."""


@cache
def tables(study: str, model: str, split: str = "audio", steps: tuple[str, ...] = ()) -> Tables:
    settings = {"windows_s": WINDOWS_S} | (RIDGE if model == "ridge" else {})
    settings |= {f"preprocess.{step}": True for step in steps}
    corpus = jaxaad.load(real_data() / study)
    results = jaxaad.cross_validate(corpus, model, split=split, settings=settings, progress=False)
    print(f"{study}, {split} held out, {steps}", results.table().round(4).to_string(), sep="\n", flush=True)
    return results.subjects, results.windows


def means(run: Tables) -> tuple[float, float]:
    return run[0]["r_attended"].mean(), 100 * run[1]["accuracy"].mean()


def draw(runs: dict[str, dict[str, Tables]]) -> None:
    """The README's figure, from each study's tables by model."""
    figure = Figure((9, 2.9), layout="constrained")
    for panel, (study, by_model) in zip(figure.subfigures(1, len(runs)), runs.items(), strict=True):
        left, right = panel.subplots(1, 2, width_ratios=[1, 1.5])
        r = pd.DataFrame({model: run[0].set_index("subject")["r_attended"] for model, run in by_model.items()})
        panel.suptitle(f"{study}, {len(r)} listeners")
        left.plot(list(r.columns), r.to_numpy().T, color="0.75", linewidth=0.8, zorder=1)
        for model, (_, windows) in by_model.items():
            left.scatter([model] * len(r), r[model], s=14, color=COLOURS[model])
            right.plot(100 * windows.groupby("window_s")["accuracy"].mean(), "o-", color=COLOURS[model], label=model)
        left.set(ylabel="r with the envelope", xlim=(-0.4, 1.4), ylim=(0, None))
        right.set(xlabel="Window (s)", ylabel="Match-mismatch accuracy (%)", xticks=WINDOWS_S, ylim=(50, 100))
        right.legend(frameon=False, loc="lower right")
        for axes in (left, right):
            axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(Path(__file__).parents[1] / "docs" / "real-eeg.svg", metadata={"Date": None, "Creator": None})


def real() -> bool:
    runs = {study: {model: tables(study, model) for model in COLOURS} for study in STUDIES}
    draw(runs)
    pairs = [(means(by_model["ridge"]), means(by_model["auto"])) for by_model in runs.values()]
    return all(auto[0] >= 1.2 * ridge[0] and auto[1] >= ridge[1] + 3 for ridge, auto in pairs)


def unseen() -> bool:
    """Against ridge trained on the listener, with its default lags and with those of `auto`."""
    shares = {}
    for study in STUDIES:
        narrow = jaxaad.cross_validate(jaxaad.load(real_data() / study), "ridge", progress=False)
        ridges = np.array([narrow.subjects["r_attended"].mean(), means(tables(study, "ridge"))[0]])
        for steps in ((), ("align",), ("align", "causal")):
            r, accuracy = means(tables(study, "auto", "subject+audio", steps))
            shares[study, steps] = r / ridges
            print(f"{study}, {steps}: r {r:.3f}, {accuracy:.1f} %; of {ridges.round(3)}: {(r / ridges).round(3)}")
    return all(shares[study, ("align",)][0] >= 0.95 for study in STUDIES)


def simulated() -> bool:
    corpus = jaxaad.simulate(subjects=2)
    (ridge_r, ridge_accuracy), (r, accuracy) = (scores(corpus, model) for model in COLOURS)
    print(f"Simulated: r {ridge_r:.3f} to {r:.3f}, {ridge_accuracy:.1f} to {accuracy:.1f} %")
    return r >= 0.95 * ridge_r and accuracy >= ridge_accuracy - 2


def constants() -> bool:
    """Each candidate alone, so that one can be chosen on either study and judged on the other."""
    studies = {study: jaxaad.load(real_data() / study) for study in STUDIES}
    for candidate in stacking.CANDIDATES:
        with mock.patch.object(stacking, "CANDIDATES", (candidate,)):
            for study, corpus in studies.items():
                r, accuracy = scores(corpus, "auto")
                print(f"{candidate}, {study}: r {r:.3f}, {accuracy:.1f} %", flush=True)
    return True


if __name__ == "__main__":
    print(machine())
    missed = [name for name in sys.argv[1:] or ["real", "unseen", "simulated", "constants"] if not globals()[name]()]
    sys.exit(f"Missed the targets of: {', '.join(missed)}" if missed else 0)
