"""How often a subject classifier knows each subject. It travels among a fit's details, by the subjects' numbers."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

_OF_SUBJECT = "accuracy_of_subject_"


def accuracy_measures(logits: Float[Array, "batch subjects"], subject: Int[Array, " batch"]) -> dict[str, Array]:
    """Over all subjects who were trained on, and for each one."""
    correct = logits.argmax(-1) == subject
    each = jnp.where(subject[None] == jnp.arange(logits.shape[-1])[:, None], correct[None], jnp.nan)
    return {"subject_accuracy": jnp.where(subject < 0, jnp.nan, correct)} | {
        f"{_OF_SUBJECT}{number}": row for number, row in enumerate(each)
    }


def subject_accuracies(details: Sequence[Mapping[str, Any]], subjects: Sequence[str]) -> dict[str, float]:
    """On test data, as a mean over the folds that have one."""
    keys = {subject: f"test_{_OF_SUBJECT}{number}" for number, subject in enumerate(subjects)}
    found = {subject: [of_fold[key] for of_fold in details if key in of_fold] for subject, key in keys.items()}
    return {subject: float(np.mean(accuracies)) for subject, accuracies in found.items() if accuracies}


def without_subject_accuracies(details: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in details.items() if _OF_SUBJECT not in name}
