"""Several runs as one set of results."""

from collections import Counter
from collections.abc import Mapping

from flax.traverse_util import flatten_dict

from jaxaad._errors import InputError, abridged
from jaxaad.results.results import TABLES, Results, joined


def combined(runs: Mapping[str, Results]) -> Results:
    """A model that is in several runs gets each run's label before its name."""
    for label, run in runs.items():
        if "split" not in run.summary:
            raise InputError(f"{label!r} is a comparison itself. Give the runs that it was made from.")
    times_run = Counter(name for run in runs.values() for name in {means["model"] for means in run.summary["means"]})

    def renamed(label: str, model: str) -> str:
        return f"{label}/{model}" if times_run[model] > 1 else model

    tables = {"folds": joined([], "folds")}
    for name in TABLES.keys() - tables.keys():
        parts = [(label, getattr(run, name)) for label, run in runs.items()]
        tables[name] = joined(
            [table.assign(model=[renamed(label, m) for m in table["model"]]) for label, table in parts], name
        )
    summaries = {label: run.summary for label, run in runs.items()}
    tasks = {summary["task"] for summary in summaries.values()}
    joint_summary = {
        "complete": all(summary["complete"] for summary in summaries.values()),
        "simulated": any(summary["simulated"] for summary in summaries.values()),
        "aligned": any(summary.get("aligned") for summary in summaries.values()),
        "task": tasks.pop() if len(tasks) == 1 else "mixed",
        "data": {"fingerprint": None},
        "means": [
            means
            | {
                "model": renamed(label, means["model"]),
                "fingerprint": summary["data"]["fingerprint"],
                "task": summary["task"],
            }
            for label, summary in summaries.items()
            for means in summary["means"]
        ],
        "differences": _differences(runs)
        + [f"{label}: {text}" for label, summary in summaries.items() for text in summary.get("differences", [])],
        "notes": [f"{label}: {note}" for label, summary in summaries.items() for note in summary["notes"]],
        "audited": min((summary.get("audited", []) for summary in summaries.values()), key=len),
        "leaks": [
            leak | {"message": f"{label}: {leak['message']}"}
            for label, summary in summaries.items()
            for leak in summary["leaks"]
        ],
    }
    figure_data = {
        (renamed(label, model), loss): arrays
        for label, run in runs.items()
        for (model, loss), arrays in run._figure_data.items()
    }
    return Results(joint_summary, {}, tables, figure_data, runs)


def _differences(runs: Mapping[str, Results]) -> list[str]:
    """Another filter makes another target, and another split other test data."""
    tables = [
        flatten_dict({key: run.config.get(key, {}) for key in ("preprocess", "split")}, sep=".")
        | {key: run.config.get(key, 0) for key in ("score_window_s", "score_hop_s")}
        for run in runs.values()
    ]
    # A run that was stored before a setting existed lacks it.
    differing = [key for key, value in tables[0].items() if any(table.get(key, value) != value for table in tables)]
    return [f"The runs differ in {abridged(differing)}. A lead may come from that, and not from the model."] * bool(
        differing
    )
