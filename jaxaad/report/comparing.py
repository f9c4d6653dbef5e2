"""One report of several runs."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from jaxaad._errors import InputError
from jaxaad._files import PathLike, require_unused
from jaxaad.report.page import write_report
from jaxaad.results.combining import combined
from jaxaad.results.files import load_results
from jaxaad.results.results import Results
from jaxaad.results.tables import write_table


def compare(runs: Sequence[PathLike] | Mapping[str, PathLike | Results], *, out: PathLike | None = None) -> Results:
    """Put several runs side by side. Models are tested against each other where their data is the same.

    Args:
        runs: Run folders; or, by label, folders or `Results`.
        out: A new or empty folder for the report and the joined tables.

    Returns:
        The joined results. A model that is in several runs has each run's label before its name.

    Example:
        >>> import jaxaad
        >>> corpus = jaxaad.simulate(subjects=1, trials=5, duration_s=6, snr_db=0)
        >>> results = jaxaad.cross_validate(corpus, progress=False)
        >>> filtered = jaxaad.cross_validate(corpus, settings={"preprocess.band_hz": [1, 9]}, progress=False)
        >>> jaxaad.compare({"wide": results, "narrow": filtered}).table()["model"].tolist()
        ['wide/ridge', 'narrow/ridge']
    """
    folder = None if out is None else Path(out).expanduser()
    if folder is not None:
        require_unused(folder, folder=True)
    labelled = runs if isinstance(runs, Mapping) else _labelled([runs] if isinstance(runs, str | os.PathLike) else runs)
    if not labelled:
        raise InputError("There are no runs to compare. Give at least one.")
    results = combined(
        {label: run if isinstance(run, Results) else load_results(run) for label, run in labelled.items()}
    )
    if folder is not None:
        for name in ("subjects", "windows", "comparisons"):
            write_table(folder / f"{name}.csv", getattr(results, name))
        write_report(results, folder)
    return results


def _labelled(folders: Sequence[PathLike]) -> dict[str, Path]:
    """By as many of their last names as tell them apart."""
    paths = [Path(folder).expanduser().resolve() for folder in folders]
    for path in paths:
        if paths.count(path) > 1:
            raise InputError(f"The run {path} is given twice. Give each once.")
    depth = 1
    while len({path.parts[-depth:] for path in paths}) < len(paths):
        depth += 1
    return {"/".join(path.parts[-depth:]): path for path in paths}
