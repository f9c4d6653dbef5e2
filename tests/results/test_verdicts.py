import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxaad.results import comparisons, verdicts, wording
from jaxaad.results.systems import systems_of

STEPS = np.arange(1, 13) / 100


def answer(scores, accuracies=None, *, task="match-mismatch", column="r_attended", **controls):
    """Each model's scores, and its accuracies in 5 s windows, by subject."""

    def table(by_model, name, **constants):
        frames = (pd.DataFrame({"model": model, name: values, **constants}) for model, values in by_model.items())
        return pd.concat(frame.assign(loss="pcc", subject=frame.index) for frame in frames)

    alike = {"loss": "pcc", "oracle": False, "measure": "envelope", "unscored_subjects": [], column: 0}
    summary = {"data": {"fingerprint": ""}, "task": task, "means": [alike | {"model": name} for name in scores]}
    windows = table(accuracies or scores, "accuracy", window_s=5)
    systems = systems_of(summary, table(scores, column, p_value=0.5, **controls), windows)
    return " ".join(verdicts.answer(systems, comparisons.table(systems)))


def test_a_significant_lead_makes_a_model_best():
    text = answer({"a": 0.2 + STEPS[:6], "b": [0.2] * 6})
    assert text.startswith("a is best in attended r, with 0.235 (mean of 6 subjects). a leads b by 0.035, or 1")
    assert "; Wilcoxon, Holm-corrected p = 0.031). That is significant." in text
    assert "disagree" not in text


@pytest.mark.parametrize(
    ("leads", "models", "verdict"),
    [
        ([0.1] + [-0.004] * 11, 2, "rests on a few subjects"),
        (STEPS * np.resize([1, 1, -1], 12), 2, "That is not significant"),
        (STEPS[:6], 3, "With 6 subjects no lead can be significant; that takes 7"),
    ],
)
def test_any_other_lead_is_no_clear_difference_and_has_its_interval(leads, models, verdict):
    level = np.full(len(leads), 0.2)
    text = answer(dict(list({"a": level + leads, "b": level, "c": level - 0.1}.items())[:models]))
    assert text.startswith("There is no clear difference in attended r between a")
    assert (verdict in text, "95 % interval" in text, "best" in text) == (True, True, False)


def test_a_few_subjects_get_students_interval():
    low, high = stats.ttest_1samp(STEPS[:3], 0).confidence_interval()
    assert f"(95 % t interval {low:.3f} to {high:.3f}). With 3 subjects" in answer({"a": STEPS[:3], "b": [0.0] * 3})


def test_a_model_is_not_best_while_a_third_is_not_clearly_behind():
    erratic = 0.2 + 3 * STEPS * np.resize([1, -1], 12)
    text = answer({"a": 0.2 + STEPS / 10, "b": [0.2] * 12, "c": erratic})
    assert text.startswith("There is no clear difference in attended r between a and c: ")


@pytest.mark.parametrize(
    ("task", "opening", "other"),
    [
        ("match-mismatch", "a is best in attended r", "in accuracy in 5 s windows, b leads a by 6.5 points"),
        ("attention", "b is best in accuracy", "in attended r, a leads b by 0.065"),
    ],
)
def test_r_and_accuracy_may_disagree(task, opening, other):
    text = answer({"a": 0.2 + STEPS, "b": [0.2] * 12}, {"a": [0.7] * 12, "b": 0.7 + STEPS}, task=task)
    assert text.startswith(opening)
    assert f"r and accuracy disagree: {other}" in text


@given(st.permutations([0.1, 0.2, 0.3, 0.7, 0.9, 0.55]))
def test_models_with_equal_mean_accuracies_do_equally_well(accuracies):
    assert "a and b do equally well." in answer({"a": sorted(accuracies), "b": accuracies}, task="attention")


@pytest.mark.parametrize(
    ("controls", "verdict"),
    [
        ({"si_sdri_swapped_db": -8, "si_sdri_shifted_db": 0}, "The EEG steers a:"),
        ({"si_sdri_swapped_db": -8, "si_sdri_shifted_db": 8}, "response to the speech does not steer a:"),
        ({"si_sdri_swapped_db": 8, "si_sdri_shifted_db": 8}, "The EEG does not steer a:"),
        ({"si_sdri_swapped_db": -8, "si_sdri_shifted_db": [-9, 12, 12]}, "The EEG may steer a:"),
        ({"si_sdri_swapped_db": -8}, "has no control with the trial's EEG shifted"),
    ],
)
def test_steering_has_to_survive_both_controls(controls, verdict):
    assert verdict in answer({"a": [8.0, 8.5, 9.0]}, column="si_sdri_db", **controls)


def test_an_audit_of_format_1_does_not_pass_for_a_whole_one():
    assert wording.audit({"leaks": [], "audited": ["shared_audio"]}) == ["The leak audit found nothing."]
    assert "shared audio only" in wording.audit({"leaks": []})[1]
