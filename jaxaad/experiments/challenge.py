"""The score and the submission file of the ICASSP 2023 Auditory EEG Challenge, task 2."""

import json
import zipfile
from pathlib import Path

import pandas as pd

from jaxaad._files import atomic
from jaxaad.data.spans import Span
from jaxaad.evaluation.held_out import joined_outputs
from jaxaad.experiments.plan import Plan
from jaxaad.models.matching import Outputs

_SEEN_WEIGHT = 2 / 3
_RATE = 64


def scores(plan: Plan, subjects: pd.DataFrame) -> dict[str, float]:
    """For an official split that tests both subjects who were trained on and new ones."""
    seen = subjects["subject"].isin(plan.folds[0].train.subjects(plan.preprocessed))
    if plan.config.run.split.kind != "official" or seen.all() or not seen.any():
        return {}
    r_seen, r_unseen = (subjects["r_attended"][which].mean(skipna=False) for which in (seen, ~seen))
    return {
        "r_seen": r_seen,
        "r_unseen": r_unseen,
        "challenge_score": _SEEN_WEIGHT * r_seen + (1 - _SEEN_WEIGHT) * r_unseen,
    }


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
