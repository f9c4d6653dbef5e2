"""Draws the explanatory pictures in `docs/pictures/`: `python docs/make_pictures.py`.

They are narrow, so that they can be read on a phone, and have a white ground, so that they can be read on a dark page.
The signals are those of one simulated listener, decoded by the ridge regression of `attention-decoding.md`.
"""

from collections.abc import Sequence
from pathlib import Path

import matplotlib as mpl
import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

import jaxaad
from jaxaad.signal.envelopes import power_law_envelope
from jaxaad.signal.scaling import standardise
from jaxaad.simulator.voices import AUDIO_RATE, synthetic_speech

Signal = Float[np.ndarray, " time"]
Columns = Float[np.ndarray, "time columns"]

FOLDER = Path(__file__).parent / "pictures"
RATE, LAGS, PENALTY, TRAINING_TRIALS = 64, 17, 1.0, 12
BLUE, ORANGE, RED, GREY, PALE, BLACK = "#0072B2", "#E69F00", "#D55E00", "#888888", "#CFE3F0", "#1A1A1A"
STYLE = {
    "font.size": 10.5,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "figure.constrained_layout.h_pad": 0.08,
    "figure.constrained_layout.w_pad": 0.12,
    "legend.frameon": False,
    "legend.handlelength": 1.2,
    "legend.columnspacing": 1.2,
    "svg.hashsalt": "jaxaad",
}


def figure_of(height: float) -> Figure:
    return Figure(figsize=(4.6, height), layout="constrained")


def without_y_axis(*axes: Axes) -> None:
    for ax in axes:
        ax.set_yticks([])
        ax.spines["left"].set_visible(False)


def lagged(signal: Columns, lags: Sequence[int]) -> Float[np.ndarray, "time lagged"]:
    """The signal at each lag, side by side. A positive lag takes later samples."""
    reach = max(map(abs, lags))
    padded = np.pad(signal, [(reach, reach), (0, 0)])
    return np.hstack([padded[reach + lag : reach + lag + len(signal)] for lag in lags])


def ridge(inputs: Columns, target: Signal) -> Float[np.ndarray, " columns"]:
    covariance = inputs.T @ inputs / len(inputs)
    return np.linalg.solve(covariance + PENALTY * np.eye(len(covariance)), inputs.T @ target / len(inputs))


def correlations(reconstruction: Signal, talkers: Columns, window: int) -> Float[np.ndarray, "windows talkers"]:
    both = np.c_[reconstruction, talkers][: len(talkers) // window * window]
    return np.array([np.corrcoef(piece.T)[0, 1:] for piece in both.reshape(-1, window, both.shape[1])])


def envelope() -> Figure:
    audio = synthetic_speech(np.random.default_rng(3), 3 * AUDIO_RATE)
    figure = figure_of(2.7)
    top, bottom = figure.subplots(2, sharex=True)
    blocks = audio.reshape(-1, 20)
    times = np.arange(len(blocks)) * 20 / AUDIO_RATE
    top.vlines(times[::2], blocks.min(axis=1)[::2], blocks.max(axis=1)[::2], color=GREY, linewidth=0.7)
    top.set_title("The sound")
    bottom.plot(np.arange(3 * RATE) / RATE, power_law_envelope(audio, AUDIO_RATE, RATE), color=BLUE)
    bottom.set(title="Its envelope", xlabel="Time (s)", xlim=(0, 3))
    without_y_axis(top, bottom)
    return figure


def response(eeg: Signal, talkers: Columns) -> Figure:
    """The forward model of one channel, fitted to both talkers at once."""
    delays = range(-6, 27)
    weights = ridge(lagged(talkers, [-delay for delay in delays]), eeg).reshape(len(delays), 2)
    figure = figure_of(2.6)
    ax = figure.subplots()
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.plot(1000 * np.array(delays) / RATE, weights[:, 0], color=BLUE, label="Attended")
    ax.plot(1000 * np.array(delays) / RATE, weights[:, 1], color=ORANGE, linestyle="--", label="Ignored")
    ax.set(title="The response at electrode FCz", xlabel="Delay after the sound (ms)")
    figure.legend(loc="outside lower center", ncols=2)
    without_y_axis(ax)
    return figure


def decision(reconstruction: Signal, talkers: Columns) -> Figure:
    """The window of 5 s whose difference in r is the median one."""
    window = 5 * RATE
    r = correlations(reconstruction, talkers, window)
    number = np.argsort(r[:, 0] - r[:, 1])[len(r) // 2]
    shown, times = slice(number * window, (number + 1) * window), np.arange(window) / RATE
    figure = figure_of(3.6)
    axes = figure.subplots(3, sharex=True)
    rows = [
        (reconstruction, BLACK, "Reconstructed from the EEG"),
        (talkers[:, 0], BLUE, f"Talker 1: r = {r[number, 0]:.2f}, so this one is chosen"),
        (talkers[:, 1], ORANGE, f"Talker 2: r = {r[number, 1]:.2f}"),
    ]
    for ax, (signal, colour, title) in zip(axes, rows, strict=True):
        ax.plot(times, signal[shown], color=colour, linewidth=1.1)
        ax.set_title(title)
    axes[-1].set(xlabel="Time (s)", xlim=(0, 5))
    without_y_axis(*axes)
    return figure


def windows(reconstruction: Signal, talkers: Columns) -> Figure:
    figure = figure_of(3.8)
    axes, edges = figure.subplots(3, sharex=True), np.linspace(-1, 1, 41)
    for ax, seconds in zip(axes, (1, 5, 30), strict=True):
        r = correlations(reconstruction, talkers, seconds * RATE)
        lead = r[:, 0] - r[:, 1]
        ax.hist([lead[lead > 0], lead[lead <= 0]], edges, stacked=True, color=[BLUE, ORANGE])
        ax.axvline(0, color=BLACK, linewidth=0.8)
        ax.set_title(f"Windows of {seconds} s: {np.mean(lead > 0):.0%} are right".replace("%", " %"))
    axes[-1].set(xlabel="Attended r minus unattended r", xticks=[-1, -0.5, 0, 0.5, 1])
    without_y_axis(*axes)
    return figure


def null_distribution(reconstruction: Signal, attended: Signal) -> Figure:
    observed = np.corrcoef(reconstruction, attended)[0, 1]
    shifts = np.random.default_rng(0).integers(len(attended), size=9999)
    spectrum = np.fft.rfft(standardise(reconstruction)).conj() * np.fft.rfft(standardise(attended))
    figure = figure_of(2.4)
    ax = figure.subplots()
    ax.hist(np.fft.irfft(spectrum)[shifts] / len(attended), 40, color=GREY, label="Rotated speech")
    ax.axvline(observed, color=BLUE, linewidth=2, label="True alignment")
    ax.set(xlabel="r with the reconstruction", title="One minute of test data")
    figure.legend(loc="outside lower center", ncols=2)
    without_y_axis(ax)
    return figure


def rotation() -> Figure:
    signal = power_law_envelope(synthetic_speech(np.random.default_rng(5), 4 * AUDIO_RATE), AUDIO_RATE, RATE)
    times, shift = np.arange(len(signal)) / RATE, round(1.3 * RATE)
    figure = figure_of(2.5)
    top, bottom = figure.subplots(2, sharex=True)
    top.plot(times[:-shift], signal[:-shift], color=BLUE)
    top.plot(times[-shift:], signal[-shift:], color=ORANGE)
    top.set_title("The envelope")
    bottom.plot(times[:shift], signal[-shift:], color=ORANGE)
    bottom.plot(times[shift:], signal[:-shift], color=BLUE)
    bottom.set(title="Rotated by 1.3 s: the end moves to the start", xlabel="Time (s)", xlim=(0, 4))
    without_y_axis(top, bottom)
    return figure


def leak() -> Figure:
    """Four trials play the stories A, A, B and C, and the first is tested."""
    figure = figure_of(2.7)
    splits = {
        "Split by trial: story A leaks": [("test", BLUE), ("train", RED), ("train", PALE), ("train", PALE)],
        "Split by audio: story A is only tested": [("test", BLUE), ("test", BLUE), ("train", PALE), ("train", PALE)],
    }
    for ax, (title, roles) in zip(figure.subplots(2), splits.items(), strict=True):
        for number, (story, (role, colour)) in enumerate(zip("AABC", roles, strict=True)):
            ax.barh(0, 0.94, 1, left=number, color=colour)
            ink = BLACK if colour == PALE else "white"
            ax.text(number + 0.47, 0, f"Trial {number + 1}\nstory {story}\n{role}", ha="center", va="center", color=ink)
        ax.set(title=title, xlim=(0, 3.94))
        ax.set_axis_off()
    return figure


def blocks() -> Figure:
    """One recording of 50 s in five folds, with the default guard of 1 s."""
    figure = figure_of(2.7)
    ax = figure.subplots()
    for fold, start in enumerate(range(0, 50, 10), start=1):
        ax.barh(fold, 50, 0.7, color=PALE)
        ax.barh(fold, 12, 0.7, left=start - 1, color=ORANGE)
        ax.barh(fold, 10, 0.7, left=start, color=BLUE)
    ax.set(xlim=(0, 50), ylim=(5.5, 0.5), xlabel="Time in the story (s)")
    ax.set_yticks(range(1, 6), [f"Fold {fold}" for fold in range(1, 6)])
    keys = [Patch(color=colour, label=label) for colour, label in [(PALE, "Train"), (BLUE, "Test"), (ORANGE, "Guard")]]
    figure.legend(handles=keys, loc="outside lower center", ncols=3)
    return figure


def crosstalk() -> Figure:
    """A sketch, and not a measurement."""
    delays = np.linspace(-150, 350, 251)

    def peak(centre: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((delays - centre) / width) ** 2)

    figure = figure_of(2.5)
    ax = figure.subplots()
    ax.plot(delays, peak(0, 16), color=RED, linestyle="--", label="A copy of the sound")
    ax.plot(delays, 0.15 * peak(45, 14) + 0.35 * peak(100, 18) + 0.28 * peak(185, 28), color=BLUE, label="The brain")
    ax.set(xlabel="Delay after the sound (ms)", title="How well the EEG follows the envelope")
    ax.legend()
    without_y_axis(ax)
    return figure


def pictures() -> dict[str, Figure]:
    corpus = jaxaad.simulate(subjects=1, trials=32)
    eeg = [standardise(trial.eeg) for trial in corpus]
    talkers = [standardise(trial.talkers) for trial in corpus]
    inputs = np.vstack([lagged(trial, range(LAGS)) for trial in eeg[:TRAINING_TRIALS]])
    weights = ridge(inputs, np.vstack(talkers[:TRAINING_TRIALS])[:, 0])
    reconstructions = [lagged(trial, range(LAGS)) @ weights for trial in eeg[TRAINING_TRIALS:]]
    held_out = np.concatenate(reconstructions), np.vstack(talkers[TRAINING_TRIALS:])
    return {
        "envelope": envelope(),
        "response": response(np.vstack(eeg)[:, corpus[0].channels.index("FCz")], np.vstack(talkers)),
        "decision": decision(*held_out),
        "windows": windows(*held_out),
        "rotation": rotation(),
        "null-distribution": null_distribution(reconstructions[0], talkers[TRAINING_TRIALS][:, 0]),
        "leak": leak(),
        "blocks": blocks(),
        "crosstalk": crosstalk(),
    }


if __name__ == "__main__":
    with mpl.rc_context(STYLE):
        for name, picture in pictures().items():
            picture.savefig(FOLDER / f"{name}.svg", facecolor="white", metadata={"Date": None, "Creator": None})
