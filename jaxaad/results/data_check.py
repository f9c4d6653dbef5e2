"""What a look at a corpus found, before anything is trained on it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxaad.data.exclusions import Exclusion

# Where the cortical response to speech is expected to peak.
USUAL_DELAY_S = (0.0, 0.3)


class TrialCheck(NamedTuple):
    """`power` is the median channel's spectrum as it was read. `delay_curve` is centred on a lag of 0."""

    subject: str
    trial: str
    duration_s: float
    excluded: list[Exclusion]
    bad: Bool[np.ndarray, " channels"]
    absent: Bool[np.ndarray, " channels"]
    hz: Float[np.ndarray, " frequencies"]
    power: Float[np.ndarray, " frequencies"]
    delay_curve: Float[np.ndarray, " lags"]


class SubjectDelay(NamedTuple):
    """Over all of a subject's trials. The peak is `clear` if chance could not explain it."""

    curve: Float[np.ndarray, " lags"]
    peak_s: float
    clear: bool


@dataclass(frozen=True)
class DataCheck:
    """`rate` is that of the delay curves."""

    heading: str
    simulated: bool
    channels: list[str]
    rate: float
    table: pd.DataFrame
    trials: list[TrialCheck]
    delays: dict[str, SubjectDelay]
    notes: list[str]
    warnings: list[str]
    findings: list[str]

    def formatted_table(self) -> pd.DataFrame:
        patterns = {
            "duration_s": "{:.1f}",
            "excluded_s": "{:.1f}",
            "rate": "{:g}",
            "eeg_sd": "{:.3g}",
            "shared": "{:.0%}",
        }
        shown = {name: self.table[name].map(text.format) for name, text in patterns.items() if name in self.table}
        return self.table.assign(**shown)

    def __str__(self) -> str:
        table, notes = self.formatted_table().to_string(index=False), (f"Note: {note}." for note in self.notes)
        return "\n".join([table, "", self.heading, *notes, *self.findings, *self.warnings])
