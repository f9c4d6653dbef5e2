"""Results in a folder, and back."""

import tomllib
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from jaxaad._errors import InputError
from jaxaad._files import PathLike, atomic, read_json, read_text, require_format, write_json
from jaxaad.results.results import FORMAT_VERSION, TABLES, FigureData, Results, joined
from jaxaad.results.tables import read_table, write_table

_REMEDY = "Restore it from a copy, or repeat the run."
_SUMMARY = {"complete", "simulated", "task", "data", "split", "means", "paper", "notes", "leaks", "versions"}


def write_arrays(path: Path, arrays: dict[str, object]) -> None:
    with atomic(path) as draft:
        np.savez(draft, allow_pickle=False, format_version=FORMAT_VERSION, **arrays)  # type: ignore[arg-type]


def write_results(folder: Path, results: Results) -> None:
    """The summary comes last, and says which models the other files hold in full."""
    for name in [*TABLES, "comparisons"]:
        table = getattr(results, name)
        if len(table) or name in ("subjects", "windows"):
            write_table(folder / f"{name}.csv", table)
    write_json(folder / "summary.json", results.summary)


def stem(model: str, loss: str) -> str:
    return f"{model}.{loss}"


def finished_in(summary: dict[str, Any]) -> list[tuple[str, str]]:
    return [(means["model"], means["loss"]) for means in summary["means"]]


def figure_data_path(folder: Path, model: str, loss: str) -> Path:
    return folder / "exhibits" / f"{stem(model, loss)}.npz"


def load_results(path: PathLike) -> Results:
    """Open the folder of a run, finished or not.

    Args:
        path: The folder that was given as `--out`, or as `out` to `cross_validate`.

    Returns:
        The results of the models that have finished, with the numbers that the folder holds.

    Example:
        >>> import jaxaad
        >>> corpus = jaxaad.simulate(subjects=1, trials=5, duration_s=6, snr_db=0)
        >>> results = jaxaad.cross_validate(corpus, out="run", progress=False)
        >>> jaxaad.load_results("run").summary["complete"]
        True
    """
    folder = Path(path).expanduser()
    if not (folder / "summary.json").is_file():
        raise InputError(f"{folder} is not a run's folder, or no model has finished: it has no summary.json.")
    summary = read_json(folder / "summary.json", _REMEDY)
    require_format(summary.get("format_version"), FORMAT_VERSION, folder / "summary.json")
    for key in sorted(_SUMMARY - set(summary)):
        raise InputError(f"{folder / 'summary.json'} has no entry {key!r}. {_REMEDY}")
    try:
        config = tomllib.loads(read_text(folder / "config.toml"))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{folder / 'config.toml'} is damaged: {error}. {_REMEDY}") from None

    finished = finished_in(summary)
    tables = {}
    for name, columns in TABLES.items():
        file = folder / f"{name}.csv"
        table = read_table(file, columns) if file.exists() or name in ("subjects", "windows") else joined([], name)
        if "model" in columns:
            known = np.array([key in finished for key in zip(table["model"], table["loss"], strict=True)], bool)
            # An unfinished run may have been cut short between a table and the summary.
            if summary["complete"] and not known.all():
                raise InputError(f"{file}, row {known.argmin() + 1}, is of no model and loss that were run. {_REMEDY}")
            table = table[known]
        tables[name] = table.reset_index(drop=True)
    for model, loss in set(finished) - set(zip(tables["subjects"]["model"], tables["subjects"]["loss"], strict=True)):
        raise InputError(f"{folder / 'subjects.csv'} has no rows for {model} with {loss}. {_REMEDY}")
    return Results(summary, config, tables, {key: _figure_data(figure_data_path(folder, *key)) for key in finished})


def _figure_data(path: Path) -> FigureData:
    """They hold pieces of the recordings' speech, so people may delete them before sharing a run."""
    if not path.exists():
        return {}
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            return {name: arrays[name] for name in arrays.files if name != "format_version"}
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged: {error}. Restore it from a copy, or delete it.") from None
