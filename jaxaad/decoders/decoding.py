"""Decoding from files to files."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxaad._errors import InputError, located
from jaxaad._files import atomic, require_unused, write_text
from jaxaad.data import checks
from jaxaad.data.arrays import read_array
from jaxaad.decoders.attention import attention_table
from jaxaad.decoders.decoder import Decoder
from jaxaad.signal.resampling import resample


class Decoded(NamedTuple):
    envelope: Float[np.ndarray, " time"]
    attention: pd.DataFrame | None
    files: list[Path]


def decode_files(
    decoder: Decoder,
    eeg: str,
    out: Path,
    *,
    rate: float | None,
    talkers: Sequence[str],
    stimulus_rate: float | None,
    window_s: float,
    subject: str | None,
) -> Decoded:
    """Write the envelope to `out` and, given talkers, the decisions to a table beside it."""
    if out.suffix.lower() not in (".csv", ".npy"):
        raise InputError(f"Cannot write the envelope to {out}. End the name in .csv or .npy.")
    if len(set(talkers)) < len(talkers):
        raise InputError(f"A talker is given twice in {list(talkers)}. Give each once.")
    files = [out, out.with_name(f"{out.stem}_attention.csv")] if talkers else [out]
    for file in files:
        require_unused(file, folder=False)

    stored = read_array(eeg)
    with located(eeg):
        rate = stored.agreed_rate(rate, "--rate")
    talker_rate = rate if stimulus_rate is None else checks.as_rate(stimulus_rate, "--stimulus-rate")
    candidates = {name: checks.as_envelope(read_array(name).values, f"the talker {name}") for name in talkers}
    truth = resample(candidates[talkers[0]], talker_rate, decoder.rate) if decoder.oracle and talkers else None
    with located(eeg):
        outputs = decoder.outputs(stored.values, rate=rate, channels=stored.channels, subject=subject, envelope=truth)
    envelope, attention = outputs["envelope"], None
    if talkers:
        attention = attention_table(envelope, decoder.rate, candidates, talker_rate, window_s)
        write_text(files[1], attention.to_csv(index=False, lineterminator="\n"))

    if out.suffix.lower() == ".npy":
        with atomic(out) as draft, draft.open("wb") as file_handle:
            np.save(file_handle, envelope)
    else:
        table = pd.DataFrame({"time_s": np.arange(len(envelope)) / decoder.rate, **outputs})
        write_text(out, table.to_csv(index=False, lineterminator="\n"))
    return Decoded(envelope, attention, files)
