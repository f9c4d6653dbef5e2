"""The files of a run. They are written as each model finishes, so that an interruption keeps what was done."""

import shutil
from pathlib import Path

import jax
import numpy as np

from jaxaad._files import atomic
from jaxaad.experiments import challenge, resuming
from jaxaad.experiments.model_results import ModelResults
from jaxaad.experiments.plan import Plan
from jaxaad.results.files import figure_data_path, stem, write_arrays, write_results
from jaxaad.results.linear_weights import write_weights
from jaxaad.results.results import Results


def add(folder: Path, plan: Plan, model_results: ModelResults, results: Results) -> None:
    name = stem(model_results.model, model_results.loss)
    spans = sorted(model_results.outputs)
    places = {
        "rate": plan.config.run.preprocess.rate,
        "subject": [plan.preprocessed[span.trial].subject for span in spans],
        "trial": [plan.preprocessed[span.trial].trial for span in spans],
        "start_sample": [span.start for span in spans],
        "n_samples": [span.length for span in spans],
    }
    signals = {
        key: np.concatenate([model_results.outputs[span][key] for span in spans])
        for key in model_results.outputs[spans[0]]
    }
    write_arrays(folder / "predictions" / f"{name}.npz", {**places, **signals})
    write_arrays(figure_data_path(folder, model_results.model, model_results.loss), {**model_results.figure_data})
    if challenge.applies_to(plan):
        challenge.write_submission(folder / "submissions" / f"{name}.zip", plan, model_results.outputs)
    # A run that was killed here has left the same weights.
    shutil.rmtree(folder / "checkpoints" / name, ignore_errors=True)
    variables = jax.tree.map(lambda *leaves: np.stack(leaves), *(fit.variables for fit in model_results.fits))
    # A user's script hands in predictions, and no weights.
    if variables:
        with atomic(folder / "checkpoints" / name) as draft:
            if model_results.model in plan.config.networks:
                from jaxaad.training.checkpoints import save_tree

                save_tree(draft, variables)
            else:
                write_weights(draft, variables)
    write_results(folder, results)
    resuming.discard_progress(folder)


def finish(folder: Path, results: Results | None, *, again: bool) -> None:
    from jaxaad.report import write_report  # Matplotlib is slow to import.

    assert results is not None
    if not (again and (folder / "report.html").exists()):
        write_report(results, folder)
