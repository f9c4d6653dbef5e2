"""Who is attended when, from a reconstructed envelope and the candidates' envelopes."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxaad._errors import InputError
from jaxaad.data import checks
from jaxaad.metrics import window_correlations


def attention_table(
    prediction: Float[np.ndarray, " time"],
    rate: float,
    talkers: Mapping[str, Float[np.ndarray, " _time"]],
    window_s: float,
) -> pd.DataFrame:
    """A row a window: `start_s, stop_s, r_1, r_2, ...` and, with several talkers, who is `attended`.

    A recording shorter than a window is one window.
    """
    if not window_s * rate >= 2:
        raise InputError(f"The decision window is {window_s:g} s. Make it at least {2 / rate:g} s.")
    for name, envelope in talkers.items():
        checks.require_same_duration("the EEG", len(prediction), rate, f"the talker {name}", len(envelope), rate)
    envelopes = list(talkers.values())
    length = min(map(len, [prediction, *envelopes]))
    window = round(min(window_s * rate, length))
    candidates = np.stack([envelope[:length] for envelope in envelopes], axis=1)
    correlations = window_correlations(prediction[:length], candidates, window)

    starts = np.arange(len(correlations)) * window
    table = pd.DataFrame({"start_s": starts / rate, "stop_s": (starts + window) / rate})
    for number, column in enumerate(correlations.T, start=1):
        table[f"r_{number}"] = column
    if len(talkers) > 1:
        table["attended"] = correlations.argmax(axis=1) + 1
    return table
