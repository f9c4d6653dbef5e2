"""How a score is named in a table's columns, and in words."""

import re
from typing import NamedTuple


class Metric(NamedTuple):
    column: str
    window_s: float | None = None

    @classmethod
    def named(cls, name: str) -> "Metric":
        found = re.fullmatch(r"accuracy_(.+)s", name)
        return cls("accuracy", float(found[1])) if found else cls(name)

    @property
    def name(self) -> str:
        return self.column if self.window_s is None else f"{self.column}_{self.window_s:g}s"

    @property
    def words(self) -> str:
        if self.window_s is not None:
            return f"accuracy in {self.window_s:g} s windows"
        return {"r_attended": "attended r", "si_sdri_db": "SI-SDR improvement"}[self.column]

    def spelt(self, value: float, *, change: bool = False) -> str:
        if self.window_s is not None:
            return f"{100 * value:.1f} {'points' if change else '%'}"
        return f"{value:.2f} dB" if self.column.endswith("_db") else f"{value:.3f}"


R, SI_SDRI = Metric("r_attended"), Metric("si_sdri_db")
SPEECH_QUALITY = Metric("sdri_db"), Metric("pesq"), Metric("stoi")
