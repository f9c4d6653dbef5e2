"""Writes copies of the example study's first listener into `broken/`, each with one fault that a how-to page treats.

Run it beside the folder that `jaxaad example example` wrote. Where the remedy is a change to the table of trials,
`fixed.csv` has it.
"""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
import soundfile
from scipy.signal import resample_poly

from jaxaad.signal.envelopes import power_law_envelope

_END = "Stimulus/S 99"


def _write(name: str, raw: mne.io.BaseRaw, trials: pd.DataFrame, fixed: pd.DataFrame | None = None) -> None:
    folder = Path("broken", name)
    folder.mkdir(parents=True)
    raw.save(folder / "S1_eeg.fif")
    for file, table in (("trials.csv", trials), ("fixed.csv", fixed)):
        if table is not None:
            speech = {talker: "../../example/" + table[talker] for talker in ("attended", "unattended")}
            table.assign(eeg="S1_eeg.fif", **speech).to_csv(folder / file, index=False)


def _starts_s(raw: mne.io.BaseRaw) -> np.ndarray:
    return raw.annotations.onset[raw.annotations.description != _END]


def _marked(raw: mne.io.BaseRaw, onsets_s: np.ndarray, labels: object) -> mne.io.BaseRaw:
    return raw.copy().set_annotations(mne.Annotations(onsets_s, 0, labels))


def _with_samples(raw: mne.io.BaseRaw, volts: np.ndarray) -> mne.io.BaseRaw:
    return mne.io.RawArray(volts, raw.info).set_annotations(raw.annotations)


def _with_channel(raw: mne.io.BaseRaw, name: str, kind: str, samples: np.ndarray) -> mne.io.BaseRaw:
    channel = mne.io.RawArray(samples[None], mne.create_info([name], raw.info["sfreq"], kind))
    return raw.copy().add_channels([channel], force_update_info=True)


def _break_triggers(raw: mne.io.BaseRaw, trials: pd.DataFrame) -> None:
    starts_s, labels = _starts_s(raw), raw.annotations.description
    _write("code", raw, trials.assign(trigger=trials["trial"]))

    alike = trials.assign(trigger=10)
    false_start = _marked(raw, np.r_[1.0, starts_s], "Stimulus/S 10")
    _write("false-start", false_start, alike, alike.assign(trigger_number=trials["trial"] + 1))

    port = np.zeros(raw.n_times)
    for start, code in zip(raw.time_as_index(starts_s, use_rounding=True), trials["trigger"], strict=True):
        port[start : start + 4] = code + 256 * (code == 13)
    _write("button", _with_channel(raw, "STI 014", "stim", port).set_annotations(None), trials)

    _write("early", _marked(raw, raw.annotations.onset - 0.6, labels), trials, trials.assign(onset=0.6))

    fast = mne.io.RawArray(resample_poly(raw.get_data(), 1251, 1250, axis=1), raw.info)
    _write("drift", _marked(fast, raw.annotations.onset * 1.0008, labels), trials, trials.assign(end_trigger=99))


def _break_scores(raw: mne.io.BaseRaw, trials: pd.DataFrame) -> None:
    rng, rate, volts = np.random.default_rng(0), raw.info["sfreq"], raw.get_data()
    _write("order", raw, trials.assign(trigger=np.roll(trials["trigger"], 1)))
    _write("swapped", raw, trials.assign(attended=trials["unattended"], unattended=trials["attended"]))

    bursts = np.zeros_like(volts)
    for start in rng.integers(raw.n_times - 64, size=60):
        bursts[:, start : start + 64] += 1e-3 * rng.standard_normal((len(volts), 64)) * np.hanning(64)
    _write("bursts", _with_samples(raw, volts + bursts), trials)

    sound = np.zeros(raw.n_times)
    for start, file in zip(raw.time_as_index(_starts_s(raw), use_rounding=True), trials["attended"], strict=True):
        envelope = power_law_envelope(*soundfile.read(Path("example", file), always_2d=True), rate)[:, 0]
        sound[start : start + len(envelope)] = envelope / envelope.std()
    sound += 0.2 * rng.standard_normal(len(sound))
    _write("copy", _with_channel(raw, "33", "eeg", 10e-6 * sound), trials)
    _write("crosstalk", _with_samples(raw, volts + np.outer(0.5e-6 * rng.standard_normal(len(volts)), sound)), trials)


def main() -> None:
    with mne.utils.use_log_level("error"):
        raw = mne.io.read_raw_brainvision("example/eeg/S1.vhdr", preload=True)
        trials = pd.read_csv("example/trials.csv").query("subject == 'S1'")
        _break_triggers(raw, trials)
        _break_scores(raw, trials)


if __name__ == "__main__":
    main()
