"""Small studies with the traits of the papers' data sets."""

import dataclasses

import numpy as np

from jaxaad import Corpus
from tests.synthetic import RATE, listening, story


def kul(subjects=3):
    """Trials 5 to 8 swap the attention of 1 to 4, and 9 to 20 replay their starts. Neither order nor labels say so."""
    parts = [[story(10 * part + track, 18 + part) for track in (1, 2)] for part in range(4)]
    scenes = parts + [tracks[::-1] for tracks in parts] + 3 * [[t[: 10 * RATE] for t in tracks] for tracks in parts]
    order = np.random.default_rng(0).permutation(20)
    labels = [f"{'long' if number < 8 else 'short'}-{place}" for place, number in enumerate(order)]
    names = [f"S{number + 1}" for number in range(subjects) for _ in order]
    return listening([scenes[number] for number in order] * subjects, names, trials=labels * subjects, noise=3)


def sparrkulee(numbers=range(1, 86), *, test_set=False, label="sub-{:03}"):
    """One story in three pieces. With the test set, a new story is the test, and subjects from 72 on have only that."""
    whole, new = story(1, 12), story(2, 4)
    pieces = {"train": whole[: 6 * RATE], "validation": whole[6 * RATE : 8 * RATE]}
    pieces["test"] = new if test_set else whole[8 * RATE :]
    rows = [(n, split) for n in numbers for split in pieces if split == "test" or n < 72 or not test_set]
    stimuli = ["new" if test_set and split == "test" else "old" for _, split in rows]
    return listening(
        [[pieces[split]] for _, split in rows],
        [label.format(number) for number, _ in rows],
        conditions={"split": [split for _, split in rows], "stimulus": stimuli},
        channels=2,
        noise=3,
    )


def without(corpus, *conditions):
    return Corpus(
        dataclasses.replace(trial, conditions={k: v for k, v in trial.conditions.items() if k not in conditions})
        for trial in corpus
    )
