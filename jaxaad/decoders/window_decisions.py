"""Who is attended in each of a recording's adjacent windows."""

import logging
import math

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxaad._errors import InputError
from jaxaad.models.matching import Match
from jaxaad.signal.silence import silent_windows

# A window with a blink or two is worth about as much as a whole one.
_LEAST_USABLE = 0.8

_log = logging.getLogger(__name__)


def attention_table(
    match: Match,
    rate: float,
    window_s: float,
    usable: Bool[np.ndarray, " time"],
    envelopes: Float[np.ndarray, "time talkers"] | None,
) -> pd.DataFrame:
    """A row a window: `start_s, stop_s, r_1, r_2, ...` and, with several talkers, who is `attended`.

    A recording shorter than a window is one window. Only the `usable` samples count. A window with too few of them
    is left empty, and so is one in which the `envelopes`, if they are given, are all silent.
    """
    if not 2 <= window_s * rate <= math.inf:
        raise InputError(f"The decision window is {window_s:g} s. Make it at least {2 / rate:g} s.")
    window = round(min(window_s * rate, len(match.brain)))
    r = np.array(match.correlations(window))
    starts = np.arange(len(r)) * window
    usable_by_window = usable[: len(r) * window].reshape(len(r), window)
    undecided = usable_by_window.mean(axis=1) < _LEAST_USABLE
    for number in np.flatnonzero(~undecided & ~usable_by_window.all(axis=1)).tolist():
        rows = starts[number] + np.flatnonzero(usable_by_window[number])
        r[number] = match._replace(brain=match.brain[rows], speech=match.speech[rows]).correlations()[0]
    table = pd.DataFrame({"start_s": starts / rate, "stop_s": (starts + window) / rate})
    for number, column in enumerate((match.score @ r).T, start=1):
        table[f"r_{number}"] = column
    if r.shape[2] > 1:
        table["attended"] = (match.decision @ r).argmax(axis=1) + 1
    if envelopes is not None:
        undecided |= silent_windows(envelopes[: len(match.brain)], window, envelopes.std(axis=0))
    if undecided.any():
        _log.warning(
            f"Note: {undecided.sum()} of {len(r)} windows get no decision, since nobody speaks in them or over "
            f"{1 - _LEAST_USABLE:.0%} of them is excluded. A shorter --window may fit between the gaps."
        )
        table = table.astype({"attended": "Int64"} if "attended" in table else {})
        table.loc[undecided, table.columns[2:]] = np.nan
    return table
