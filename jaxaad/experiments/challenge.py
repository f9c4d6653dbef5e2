"""The score and the submission file of the ICASSP 2023 Auditory EEG Challenge, task 2."""

import json
import logging
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from jaxaad._errors import abridged, counted
from jaxaad._files import atomic
from jaxaad.data.spans import Span
from jaxaad.evaluation.held_out import joined_outputs
from jaxaad.experiments.plan import Plan
from jaxaad.models.matching import Outputs

_SEEN_WEIGHT = 2 / 3
_RATE = 64
# The scorer's groups go by number, also for subjects whose training data is restricted.
_SEEN = tuple(f"sub-{number:03}" for number in range(2, 72))
_UNSEEN = tuple(f"sub-{number:03}" for number in range(72, 86))

_log = logging.getLogger(__name__)


def scores(plan: Plan, subjects: pd.DataFrame) -> dict[str, Any]:
    """For an official split, the mean r of seen and of unseen subjects. For the challenge's test set, its score too."""
    if plan.config.run.split.kind != "official":
        return {}
    r = subjects.set_index("subject")["r_attended"]
    if applies_to(plan) and r.index.isin(_SEEN + _UNSEEN).any():
        return _as_the_scorer(r)
    seen = r.index.isin(plan.folds[0].train.subjects(plan.preprocessed))
    if seen.all() or not seen.any():
        return {}
    return {"r_seen": r[seen].mean(skipna=False), "r_unseen": r[~seen].mean(skipna=False)}


def _as_the_scorer(r: pd.Series) -> dict[str, Any]:
    """Over the subjects who were tested. The scorer itself would count the others as 0."""
    groups = {"r_seen": r[r.index.isin(_SEEN)], "r_unseen": r[r.index.isin(_UNSEEN)]}
    found: dict[str, Any] = {name: group.mean(skipna=False) for name, group in groups.items() if len(group)}
    if len(found) == len(groups):
        found["challenge_score"] = _weighted(found["r_seen"], found["r_unseen"])
    missing = [name for name in _SEEN + _UNSEEN if name not in r.index]
    if missing:
        with_zeros = _weighted(*(r.reindex(group, fill_value=0).mean(skipna=False) for group in (_SEEN, _UNSEEN)))
        _log.warning(
            f"The challenge's test set lacks {counted(len(missing), 'subject')} here: {abridged(missing, 12)}. The "
            f"scores are those of the others. Its scorer counts the missing as 0, and would give {with_zeros:.4f}."
        )
    return found | {"challenge_missing_subjects": missing}


def _weighted(r_seen: float, r_unseen: float) -> float:
    return _SEEN_WEIGHT * r_seen + (1 - _SEEN_WEIGHT) * r_unseen


def applies_to(plan: Plan) -> bool:
    """Whether the run tests the challenge's segments, at its rate."""
    segments = all("segment" in plan.preprocessed[span.trial].conditions for span in plan.folds[0].test)
    return segments and plan.config.run.split.kind == "official" and plan.config.run.preprocess.rate == _RATE


def write_submission(path: Path, plan: Plan, outputs: dict[Span, Outputs]) -> None:
    """A JSON file for each subject, from a segment's id to its envelope as a flat list. Excluded time is zero."""
    with atomic(path) as draft, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
        for subject in sorted(plan.folds[0].test.subjects(plan.preprocessed)):
            segments = {}
            for index, pieces in plan.folds[0].test.of_subject(plan.preprocessed, subject).by_trial().items():
                trial = plan.preprocessed[index]
                whole = joined_outputs(Span(index, 0, len(trial.eeg)), {piece: outputs[piece] for piece in pieces})
                segments[trial.conditions["segment"]] = whole["envelope"].tolist()
            archive.writestr(f"{Path(subject).name}.json", json.dumps(segments))
