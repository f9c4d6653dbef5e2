"""Who is attended in each of a recording's adjacent windows."""

import math

import numpy as np
import pandas as pd

from jaxaad._errors import InputError
from jaxaad.models.matching import Match


def attention_table(match: Match, rate: float, window_s: float) -> pd.DataFrame:
    """A row a window: `start_s, stop_s, r_1, r_2, ...` and, with several talkers, who is `attended`.

    A recording shorter than a window is one window.
    """
    if not 2 <= window_s * rate <= math.inf:
        raise InputError(f"The decision window is {window_s:g} s. Make it at least {2 / rate:g} s.")
    window = round(min(window_s * rate, len(match.brain)))
    r = match.correlations(window)
    starts = np.arange(len(r)) * window
    table = pd.DataFrame({"start_s": starts / rate, "stop_s": (starts + window) / rate})
    for number, column in enumerate((match.score @ r).T, start=1):
        table[f"r_{number}"] = column
    if r.shape[2] > 1:
        table["attended"] = (match.decision @ r).argmax(axis=1) + 1
    return table
