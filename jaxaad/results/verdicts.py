"""The sentences that say what a run found, such that each can be quoted on its own."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from jaxaad._errors import counted
from jaxaad.evaluation.metric_names import SI_SDRI, Metric, R
from jaxaad.evaluation.statistics import Difference, paired
from jaxaad.results import comparisons
from jaxaad.results.systems import (
    NULL_COLUMNS,
    TIE_DECIMALS,
    System,
    accuracy_metric,
    by_data,
    by_job,
    main_metric,
    ranked,
)
from jaxaad.results.wording import listed

ALPHA = 0.05
_STEERING_DB = 1.0


def answer(systems: list[System], tests: pd.DataFrame) -> list[str]:
    """Whether a model is best, by how much, and whether its score is more than luck."""
    sentences, groups = [], by_data(systems)
    if len(groups) > 1:
        sentences.append(f"The runs are on {len(groups)} different sets of data. Models are ranked within each.")
    for same_data in groups:
        for group in by_job(same_data):
            sentences += _answer(group, tests)
    return sentences


def steering(system: System) -> list[str]:
    """Whether an extractor's gain needs the listener's EEG, and needs it in time with the speech."""
    real, label = system.scores(SI_SDRI), system.label
    swapped, shifted = (system.scores(SI_SDRI, f"si_sdri_{control}_db") for control in ("swapped", "shifted"))
    over_swapped, over_shifted = (paired((real - control).to_numpy()) for control in (swapped, shifted))
    details = _control("EEG that does not attend the target", swapped, over_swapped)
    if over_swapped.difference < _STEERING_DB:
        return [f"The EEG does not steer {label}: {details}. Whatever it gains comes from the audio alone."]
    if not len(shifted):
        return [f"The EEG may steer {label}: {details}. The run has no control with the trial's EEG shifted in time."]
    in_time = _control("the same trial's EEG shifted in time", shifted, over_shifted)
    if over_shifted.difference < _STEERING_DB:
        return [
            f"The EEG's response to the speech does not steer {label}: {in_time}. It uses something that lasts "
            "through a trial, such as that trial's noise or the listener's gaze."
        ]
    verdict = "steers" if over_swapped.p_t < ALPHA and over_shifted.p_t < ALPHA else "may steer"
    remarks = " One subject is too few for a test." * (len(real) == 1)
    remarks += " It still gains with the wrong EEG, so it also picks talkers from memory." * bool(
        swapped.mean() > _STEERING_DB
    )
    return [f"The EEG {verdict} {label}: {details}, and {in_time}.{remarks}"]


def _control(eeg: str, scores: pd.Series, test: Difference) -> str:
    p = f" (paired t-test, {_p_value(test.p_t)})" if np.isfinite(test.p_t) else ""
    return f"with {eeg}, its improvement is {SI_SDRI.spelt(scores.mean())}{p}"


def _answer(group: list[System], tests: pd.DataFrame) -> list[str]:
    metric = main_metric(group)
    order = ranked(group, metric)
    unranked = [
        f"{system.label} is not ranked: {'it is an oracle' if system.means['oracle'] else 'it lacks some scores'}."
        for system in group
        if system not in order
    ]
    if not order:
        return unranked
    first = order[0]
    sentences = [_headline(order, metric, tests)]
    if len(order) > 1:
        # The nearest rival that is not clearly behind is the one that matters.
        rival = [*_level_with_first(order, metric, tests), order[1]][0]
        sentences += [_lead(first, rival, metric, tests), *_disagreement(order, metric, tests)]
    sentences += steering(first) if metric == SI_SDRI else _above_chance(first)
    return sentences + _null(first, metric) + unranked


def _headline(order: list[System], metric: Metric, tests: pd.DataFrame) -> str:
    first, scores = order[0], order[0].scores(metric)
    if level := _level_with_first(order, metric, tests):
        tied = [first, *level]
        values = listed(metric.spelt(system.scores(metric).mean()) for system in tied)
        over = f" (means of {len(scores)} subjects)" * (len(scores) > 1)
        labels = listed(system.label for system in tied)
        return f"There is no clear difference in {metric.words} between {labels}: {values}{over}."
    value = metric.spelt(scores.mean()) + f" (mean of {len(scores)} subjects)" * (len(scores) > 1)
    if len(order) == 1:
        return f"The {metric.words} of {first.label} is {value}."
    return f"{first.label} is best in {metric.words}, with {value}."


def _level_with_first(order: list[System], metric: Metric, tests: pd.DataFrame) -> list[System]:
    return [other for other in order[1:] if not _is_clear(comparisons.between(tests, metric, order[0], other))]


def _is_clear(test: pd.Series | None) -> bool:
    return test is not None and test["p_wilcoxon_holm"] < ALPHA and test["rank_biserial"] > 0


def _lead(first: System, second: System, metric: Metric, tests: pd.DataFrame) -> str:
    test = comparisons.between(tests, metric, first, second)
    if test is None:
        return f"{first.label} cannot be compared with {second.label} subject by subject."
    if not round(test["difference"], TIE_DECIMALS):
        return f"{first.label} and {second.label} do equally well."
    lead = f"{first.label} leads {second.label} by {metric.spelt(test['difference'], change=True)}"
    if metric == R and (base := second.scores(R).mean()) > 0.01:
        lead += f", or {100 * test['difference'] / base:.0f} %"
    # A clean sweep of n subjects has a p of 2 / 2**n, which Holm's correction multiplies by the number of pairs.
    fewest = int(np.log2(2 * (tests["metric"] == metric.name).sum() / ALPHA)) + 1
    details = _interval(test, metric)
    if test["n"] < fewest and not _is_clear(test):
        lead += f" ({details[0]})" if details else ""
        return f"{lead}. With {counted(test['n'], 'subject')} no lead can be significant; that takes {fewest}."
    details.append(f"Wilcoxon, Holm-corrected {_p_value(test['p_wilcoxon_holm'])}")
    lead += f" ({'; '.join(details)})"
    if test["rank_biserial"] <= 0:
        return f"{lead}, but that rests on a few subjects. By ranks, {second.label} does as well or better."
    return f"{lead}. That is {'significant' if _is_clear(test) else 'not significant'}."


def _interval(test: pd.Series, metric: Metric) -> list[str]:
    """The bootstrap's or, with too few subjects for that, Student's."""
    low, high, name = test["low_95"], test["high_95"], "interval"
    if np.isnan(low):
        error = test["difference"] / test["cohen_dz"] / np.sqrt(test["n"])
        if np.isnan(error):
            return []
        (low, high), name = test["difference"] + error * stdtrit(test["n"] - 1, [0.025, 0.975]), "t interval"
    return [f"95 % {name} {metric.spelt(low, change=True).split()[0]} to {metric.spelt(high, change=True)}"]


def _disagreement(order: list[System], metric: Metric, tests: pd.DataFrame) -> list[str]:
    """Where the model with the highest r is not the most accurate. Only r of one kind can be compared."""
    first, other_metric = order[0], accuracy_metric(order) if metric == R else R
    if other_metric is None or metric == SI_SDRI:
        return []
    alike = [system for system in order if system.means["measure"] == first.means["measure"]]
    for leader in ranked(alike, other_metric)[:1]:
        test = comparisons.between(tests, other_metric, leader, first)
        if test is not None and round(test["difference"], TIE_DECIMALS):
            return [f"r and accuracy disagree: in {other_metric.words}, {_lead(leader, first, other_metric, tests)}"]
    return []


def _above_chance(system: System) -> list[str]:
    p = system.scores(R, "p_value")
    return [
        f"The r of {system.label} is above chance (p < {ALPHA}) in {(p < ALPHA).sum()} of {counted(len(p), 'subject')}."
    ]


def _null(system: System, metric: Metric) -> list[str]:
    null = system.scores(metric, NULL_COLUMNS[metric.column])
    return [
        f"Trained and tested with the EEG decoupled from the speech, it scores {metric.spelt(null.mean())}."
    ] * bool(len(null))


def _p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}" if p < 0.1 else f"p = {p:.2f}"
