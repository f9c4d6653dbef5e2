"""Results in plain words, for the terminal and the report."""

from typing import Any

import numpy as np
import pandas as pd

from jaxaad._errors import counted
from jaxaad.evaluation.metric_names import SI_SDRI, Metric, R
from jaxaad.evaluation.statistics import paired
from jaxaad.results import comparisons
from jaxaad.results.systems import NULL_COLUMNS, TIE_DECIMALS, System, by_data, by_job, main_metric, ranked

ALPHA = 0.05
_STEERING_DB = 1.0

_MISMATCH = "a mismatched stretch of the same held-out speech"
_TASKS = {
    "attention": "Percentages are attention decoding accuracy by window length.",
    "match-mismatch": f"One talker, so percentages are match-mismatch accuracy against {_MISMATCH}.",
    "mixed": f"Percentages mix attention decoding with, in one-talker trials, {_MISMATCH}.",
}
_MEASURES = {
    "bands": "the mean over bands",
    "canonical": "that of the first canonical pair",
    "channels": "between the EEG and its prediction, as a mean over channels",
}


def p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}" if p < 0.1 else f"p = {p:.2f}"


def heading(summary: dict[str, Any]) -> str:
    data, split = summary["data"], summary["split"]
    subjects = counted(data["n_subjects"], "simulated subject" if summary["simulated"] else "subject")
    return (
        f"{subjects}, {counted(data['n_trials'], 'trial')}, {data['duration_s'] / 60:.1f} min, "
        f"{counted(data['n_channels'], 'channel')}; {split['kind']} split, {counted(split['n_folds'], 'fold')}, "
        f"{'pooled' if split['pooled'] else 'per subject'}"
    )


def answer(systems: list[System], tests: pd.DataFrame) -> list[str]:
    """Which model is best, by how much, and whether that is more than luck."""
    sentences, groups = [], by_data(systems)
    if len(groups) > 1:
        sentences.append(f"The runs are on {len(groups)} different sets of data. Models are ranked within each.")
    for group in (job_group for same_data in groups for job_group in by_job(same_data)):
        metric = main_metric(group)
        order = ranked(group, metric)
        unranked = [
            f"{system.label} is not ranked: {'it is no decoder' if system.means['oracle'] else 'it lacks some scores'}."
            for system in group
            if system not in order
        ]
        if not order:
            sentences += unranked
            continue
        best, scores = order[0], order[0].scores(metric)
        start = f"{best.label} is best: its {metric.words}" if len(order) > 1 else f"The {metric.words} of {best.label}"
        over = f" (mean of {len(scores)} subjects)" if len(scores) > 1 else ""
        sentences.append(f"{start} is {metric.spelt(scores.mean())}{over}.")
        if len(order) > 1:
            pairs = int((tests["metric"] == metric.name).sum())
            sentences.append(_lead(metric, order[1], comparisons.between(tests, metric, best, order[1]), pairs))
        sentences += steering(best) if metric == SI_SDRI else _above_chance(best)
        sentences += _null(best, metric) + unranked
    return sentences


def steering(system: System) -> list[str]:
    real, swapped = system.scores(SI_SDRI), system.scores(SI_SDRI, "si_sdri_swapped_db")
    test = paired((real - swapped).to_numpy())
    details = f"with EEG that does not attend the target, it is {SI_SDRI.spelt(swapped.mean())}"
    details += f" (paired t-test, {p_value(test.p_t)})" if np.isfinite(test.p_t) else ""
    if test.difference < _STEERING_DB:
        return [f"The EEG does not steer {system.label}: {details}. Whatever it gains comes from the audio alone."]
    verdict = "may steer" if not test.p_t < ALPHA else "steers"
    memory = " That is still a gain, so it also picks talkers from memory." * bool(swapped.mean() > _STEERING_DB)
    return [f"The EEG {verdict} {system.label}: {details}.{memory}"]


def notes(summary: dict[str, Any]) -> list[str]:
    """What a reader needs to read the scores."""
    sentences = [_TASKS[summary["task"]]] * any(means["accuracy"] for means in summary["means"])
    for means in summary["means"]:
        if means["measure"] in _MEASURES:
            sentences.append(f"The r of {means['model']} is {_MEASURES[means['measure']]}, and not an envelope's.")
        if "subject_accuracy" in means:
            share = f"{means['subject_accuracy']:.1%}"
            sentences.append(f"{means['model']}'s classifier identifies the subject in {share} of test windows.")
        if means.get("challenge_score") is not None:
            sentences.append(
                "{model} ({loss}): r = {r_seen:.4f} for seen and {r_unseen:.4f} for unseen subjects, "
                "weighted 2 to 1: {challenge_score:.4f}.".format(**means)
            )
    if summary["notes"]:
        sentences.append(f"{counted(len(summary['notes']), 'note')} on repairs to the data: see the report.")
    return sentences


def warnings(summary: dict[str, Any]) -> list[str]:
    """What a reader must not miss, apart from leaks."""
    sentences = ["The EEG is simulated."] * summary["simulated"]
    sentences += summary.get("differences", [])
    sentences += ["The run is unfinished. Give its command again to resume it."] * (not summary["complete"])
    sentences += [
        f"ORACLE: {name} is given the true past envelope at test. Its scores are an upper bound, not decoding."
        for name in dict.fromkeys(means["model"] for means in summary["means"] if means["oracle"])
    ]
    return sentences + [
        f"DIVERGED: {means['model']} with {means['loss']}, in {counted(means['n_diverged_folds'], 'fold')}."
        for means in summary["means"]
        if means["n_diverged_folds"]
    ]


def audit(summary: dict[str, Any]) -> list[str]:
    return [f"LEAK: {leak['message']}" for leak in summary["leaks"]] or ["The leak audit found nothing."]


def _lead(metric: Metric, second: System, test: pd.Series | None, pairs: int) -> str:
    if test is None:
        return f"It cannot be compared with the next, {second.label}, subject by subject."
    if not round(test["difference"], TIE_DECIMALS):
        return f"{second.label} does equally well."
    lead = f"It leads the next, {second.label}, by {metric.spelt(test['difference'], change=True)}"
    if metric == R and (base := second.scores(R).mean()) > 0.01:
        lead += f", or {100 * test['difference'] / base:.0f} %"
    # A clean sweep of n subjects has a p of 2 / 2**n, which Holm's correction multiplies by the number of pairs.
    fewest = int(np.log2(2 * pairs / ALPHA)) + 1
    if test["n"] < fewest:
        return f"{lead}. With {counted(test['n'], 'subject')} no lead can be significant; that takes {fewest}."
    if test["rank_biserial"] <= 0:
        return f"{lead}, but that rests on a few subjects. By ranks, {second.label} does as well or better."
    low, high = (metric.spelt(test[end], change=True) for end in ("low_95", "high_95"))
    verdict = "significant" if test["p_wilcoxon_holm"] < ALPHA else "not significant"
    details = f"Wilcoxon, Holm-corrected {p_value(test['p_wilcoxon_holm'])}; 95 % interval {low.split()[0]} to {high}"
    return f"{lead}. That is {verdict} ({details})."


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
