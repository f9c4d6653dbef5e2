"""How far a decoder's evidence can be trusted, from the parts of its training data that were held out in turn."""

from collections.abc import Iterator

from jaxaad._progress import Report
from jaxaad.data.model_inputs import signals_of, speech_of
from jaxaad.decoders import tracking
from jaxaad.evaluation.held_out import Evaluator
from jaxaad.experiments.plan import Plan
from jaxaad.linear.closed_form import ClosedForm
from jaxaad.models.contract import Fit, Model
from jaxaad.models.extractor import Extractor
from jaxaad.models.matching import Match
from jaxaad.splits.folds import Fold, Holdout
from jaxaad.training import fitting

_MOST_HOLDOUTS = 5


def calibration(plan: Plan, model: Model, loss: str, fit: Fit, report: Report) -> tracking.Calibration:
    if isinstance(model, Extractor):
        return tracking.Calibration()
    corpus, [whole] = plan.preprocessed, plan.folds
    if isinstance(model, ClosedForm):
        # It has used every sample, so it is fitted again without each part.
        folds = [fold for n in range(min(len(whole.inner), _MOST_HOLDOUTS)) if (fold := _without(whole, n)).inner]
        fits = dict(
            zip(folds, fitting.fit_folds(model, loss, corpus, folds, plan.config.run.seed, report), strict=True)
        )
    else:
        fits = {_without(whole, fit.details["inner_fold"] - 1): fit}
    evaluator = Evaluator(model, corpus, fits, plan.config.evaluation)

    def matches() -> Iterator[Match]:
        for fold, fit in fits.items():
            for span, outputs in evaluator.decoded(fold, lambda span: span.eeg(corpus)):
                yield model.match(signals_of(corpus), fit.variables, outputs, speech_of(corpus, span))

    return tracking.calibrate(matches(), corpus[0].rate)


def _without(whole: Fold, number: int) -> Fold:
    train, validation = whole.inner[number]
    inner = [Holdout(holdout.train & train, holdout.validation & train) for holdout in whole.inner[:_MOST_HOLDOUTS]]
    return Fold(
        None, number + 1, train, validation, tuple(holdout for holdout in inner if holdout.train and holdout.validation)
    )
