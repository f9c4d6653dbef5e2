"""The features of the speech that a linear model can take: built-in ones, and the user's own predictors."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from jaxtyping import Float, Int
from pydantic import Field, StringConstraints

from jaxaad._errors import InputError, suggest
from jaxaad._settings import ONE_OR_MORE
from jaxaad.data.corpus import Corpus
from jaxaad.data.model_inputs import speech_of
from jaxaad.data.spans import Span
from jaxaad.data.trial import BUILT_IN_FEATURES
from jaxaad.models.contract import Signals
from jaxaad.models.matching import Speech
from jaxaad.signal.envelopes import onsets

# Onsets are the envelope's rise in this time, which makes the two about equally large.
_RISE_S = 0.05

PredictorName = Annotated[str, StringConstraints(to_lower=True, min_length=1)]
Features = Annotated[
    tuple[Literal["envelope", "onsets", "bands"] | PredictorName, ...], ONE_OR_MORE, Field(min_length=1)
]


def feature_of_each_column(signals: Signals, names: Sequence[str]) -> Int[np.ndarray, " columns"]:
    """Its position in `names`."""
    sizes = {name.lower(): size for name, size in signals.predictors} | {"bands": signals.bands}
    return np.repeat(np.arange(len(names)), [sizes.get(name, 1) for name in names])


def stacked_features(speech: Speech, names: Sequence[str], rate: float) -> Float[np.ndarray, "time columns talkers"]:
    known = {name.lower(): values for name, values in speech.predictors.items()}
    known["envelope"] = speech.envelopes[:, None]
    if speech.bands is not None:
        known["bands"] = speech.bands
    if "onsets" in names:
        known["onsets"] = _RISE_S * rate * np.apply_along_axis(onsets, 0, speech.envelopes)[:, None]
    for name in set(names) - set(known):
        raise InputError(
            f"the model compares the EEG with the talkers' {name!r}, which only a study's trials have. "
            "Score it with `jaxaad run`, or decode without talkers."
        )
    return np.concatenate([known[name] for name in names], axis=1)


def attended_features(corpus: Corpus, span: Span, names: Sequence[str]) -> Float[np.ndarray, "time columns"]:
    # A rise needs the samples on both sides.
    wider = Span(span.trial, max(span.start - 1, 0), span.stop + 1)
    features = stacked_features(speech_of(corpus, wider), names, corpus[0].rate)
    return features[span.start - wider.start :][: span.length, :, 0]


def require_predictors(corpus: Corpus, names: Sequence[str]) -> None:
    """Every trial has each of them, with the same number of columns."""
    for name in sorted(set(names) - set(BUILT_IN_FEATURES)):
        first_size = None
        for trial in corpus:
            sizes = {known.lower(): values.shape[1] for known, values in trial.predictors.items()}
            if name not in sizes:
                raise InputError(
                    f"{trial.place} has no predictor {name!r}. Give it in a column predictor_{name} of the manifest. "
                    f"{suggest(name, [*BUILT_IN_FEATURES, *sizes])}"
                )
            first_size = first_size or sizes[name]
            if sizes[name] != first_size:
                raise InputError(
                    f"{trial.place}: the predictor {name!r} has {sizes[name]} columns, against {first_size} in "
                    f"{corpus[0].place}. Give it the same ones in every trial."
                )
