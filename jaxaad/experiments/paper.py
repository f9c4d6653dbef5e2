"""What a config says of the paper that it reproduces, and where a run's data falls short of that."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from jaxaad._errors import counted
from jaxaad._settings import Settings
from jaxaad.data.corpus import Corpus
from jaxaad.splits.folds import Fold

PlotKind = Literal[
    "trend", "trend_of_difference", "subjects", "seen_and_unseen", "means", "spectra", "noise", "violins"
]


class Figure(Settings):
    """A row that a paper prints. Where `model` is not in the run, it is a system that the paper cites.

    Attributes:
        name: What the paper calls the model.
        stars: The number of asterisks after each value that has any.
    """

    model: str
    loss: str | None = None
    window_s: float | None = None
    values: dict[str, float]
    name: str = ""
    stars: dict[str, Annotated[int, Field(ge=1, le=4)]] = Field(default_factory=dict)


class Paper(Settings):
    """What a config reproduces. Its figures are the paper's, on the paper's data, and never a run's.

    Attributes:
        subjects: How many the paper tests, or 0 if it does not say. `trials` is how many it uses in all.
        new_stories: Whether the paper tests on stories of which no part was trained on.
        table: The table's name in the paper. Its columns are `scores`, by default those that `figures` have.
        against: The model, or the loss, against which the others are tested in the scores `tested`.
        star_levels: A p-value gets an asterisk for each of these that it is under.
        plots: What each of the paper's figures shows, by the name of its file.
        notes: What a reader must know to set the run beside the paper.
    """

    citation: str
    experiment: str
    data: str
    subjects: int = 0
    trials: int = 0
    new_stories: bool = False
    table: str = ""
    scores: tuple[str, ...] = ()
    against: str = ""
    tested: tuple[str, ...] = ()
    star_levels: tuple[float, ...] = ()
    plots: dict[str, PlotKind] = Field(default_factory=dict)
    notes: tuple[str, ...] = ()
    figures: tuple[Figure, ...] = ()

    def shortfalls(self, corpus: Corpus, folds: Sequence[Fold]) -> list[str]:
        """Sentences on how the data of a cross-validation differs from the paper's."""
        tested = {name for fold in folds for name in fold.test.subjects(corpus)}
        if not tested:
            return []
        found = _old_stories(corpus, folds) if self.new_stories else []
        if self.subjects and self.subjects != len(tested):
            found.append(f"The paper tests {counted(self.subjects, 'subject')}, and this run tests {len(tested)}.")
        if self.trials and self.trials != len(corpus):
            found.append(f"The paper uses {counted(self.trials, 'trial')}, and this run uses {len(corpus)}.")
        return found


def _old_stories(corpus: Corpus, folds: Sequence[Fold]) -> list[str]:
    """A story's parts share no audio, so only their trial or its label `stimulus` shows that they are one story."""
    stories = [trial.conditions.get("stimulus") or number for number, trial in enumerate(corpus)]
    old = total = 0
    for fold in folds:
        trained = {stories[span.trial] for span in fold.train}
        old += sum(span.length for span in fold.test if stories[span.trial] in trained)
        total += fold.test.samples
    if old:
        return [
            f"The paper tests on new stories, and {100 * old / total:.3g} % of this run's test data is only the end, "
            "or another part, of stories that were trained on. Familiar voices can raise the scores. For the paper's "
            "test, add the challenge's test set, or mark whole stories as test in the column split."
        ]
    if any("split" in trial.conditions and not trial.conditions.get("stimulus") for trial in corpus):
        return [
            "The paper tests on new stories. Whether this run's test data is only the end of the training stories "
            "cannot be told: name each trial's story in a column called stimulus."
        ]
    return []
