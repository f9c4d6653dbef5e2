"""What a reader needs beside the scores, in plain words, for the terminal and the report."""

from collections.abc import Iterable
from typing import Any

from jaxaad._errors import abridged, counted

_MISMATCH = "many mismatched stretches of the same held-out speech, one at a time"
_FORMAT_1_MISMATCH = "a mismatched stretch of the same held-out speech"
_ALIGNED = "The test listeners' own EEG was used, without its labels, to align it (preprocess.align)."
_TASKS = {
    "attention": "Percentages are attention decoding accuracy by window length.",
    "match-mismatch": "One talker, so percentages are match-mismatch accuracy against {}.",
    "mixed": "Percentages mix attention decoding with, in one-talker trials, {}.",
}
_MEASURES = {
    "bands": "the mean over bands",
    "canonical": "that of the first canonical pair",
    "channels": "between the EEG and its prediction, as a mean over channels",
}


def heading(summary: dict[str, Any]) -> str:
    data, split = summary["data"], summary["split"]
    subjects = counted(data["n_subjects"], "simulated subject" if summary["simulated"] else "subject")
    models = "pooled" if split["pooled"] else "per subject"
    models = "networks pooled and then fine-tuned per subject" if split.get("fine_tune") else models
    start = f"; networks start from {summary['init']['decoder']}" if "init" in summary else ""
    return (
        f"{subjects}, {counted(data['n_trials'], 'trial')}, {data['duration_s'] / 60:.1f} min, "
        f"{counted(data['n_channels'], 'channel')}; {split['kind']} split, {counted(split['n_folds'], 'fold')}, "
        f"{models}{start}"
    )


def notes(summary: dict[str, Any]) -> list[str]:
    """What a reader needs to read the scores."""
    mismatch = _FORMAT_1_MISMATCH if all(map(has_format_1_statistics, summary["means"])) else _MISMATCH
    sentences = [_TASKS[summary["task"]].format(mismatch)] * any(means["accuracy"] for means in summary["means"])
    for window_s in dict.fromkeys(means["score_window_s"] for means in summary["means"] if "score_window_s" in means):
        sentences.append(f"r is the mean over windows of {window_s:g} s, and its p-value is that of whole spans.")
    for means in summary["means"]:
        if means["measure"] in _MEASURES:
            sentences.append(f"The r of {means['model']} is {_MEASURES[means['measure']]}, and not an envelope's.")
        if "subject_accuracy" in means:
            share = f"{means['subject_accuracy']:.1%}"
            sentences.append(f"{means['model']}'s classifier identifies the subject in {share} of test windows.")
        if means.get("switch_delay_s") is not None:
            sentences.append(
                "The tracker of {model} follows a switch of attention after {switch_delay_s:.1f} s (median, "
                "{n_switches:.0f} held-out switches), and is right {tracker_accuracy:.1%} of the time.".format(**means)
            )
        if means.get("challenge_score") is not None:
            sentences.append(
                "{model} ({loss}): r = {r_seen:.4f} for seen and {r_unseen:.4f} for unseen subjects, "
                "weighted 2 to 1: {challenge_score:.4f}.".format(**means)
            )
        if missing := means.get("challenge_missing_subjects"):
            sentences.append(f"These subjects of the challenge are not in those means: {abridged(missing, 12)}.")
    return sentences


def repairs(summary: dict[str, Any]) -> list[str]:
    """For the console, which has no room for the list that the report has."""
    count = len(summary["notes"])
    return [f"{counted(count, 'note')} on what was repaired or left out: see the report."] * bool(count)


def warnings(summary: dict[str, Any]) -> list[str]:
    """What a reader must not miss, apart from leaks."""
    sentences = ["The EEG is simulated."] * summary["simulated"]
    sentences += [_ALIGNED] * summary.get("aligned", False)
    sentences += summary.get("differences", [])
    if len(set(map(has_format_1_statistics, summary["means"]))) > 1:
        sentences.append(
            "Some models have the statistics of format 1, whose p-values and match-mismatch accuracy are defined "
            "differently. Run those again before comparing these."
        )
    sentences += ["The run is unfinished. Give its command again to resume it."] * (not summary["complete"])
    sentences += [
        f"ORACLE: {name} is given the true past envelope at test. Its scores are an upper bound, not decoding."
        for name in dict.fromkeys(means["model"] for means in summary["means"] if means["oracle"])
    ]
    return sentences + [
        f"DIVERGED: {means['model']} with {means['loss']}, in {counted(means['n_diverged_folds'], 'fold')}. Its "
        "loss stopped being a finite number, so lower training.learning_rate."
        for means in summary["means"]
        if means["n_diverged_folds"]
    ]


def audit(summary: dict[str, Any]) -> list[str]:
    sentences = [f"LEAK: {leak['message']}" for leak in summary["leaks"]] or ["The leak audit found nothing."]
    partial = "In a run of format 1, the audit looked for shared audio only."
    return sentences + [partial] * (not summary.get("audited"))


def has_format_1_statistics(means: dict[str, Any]) -> bool:
    """Whether a model was scored against one imposter, and tested as if repeats were independent."""
    return "most_rotations" not in means


def listed(items: Iterable[str]) -> str:
    *first, last = items
    return " and ".join(filter(None, [", ".join(first), last]))
