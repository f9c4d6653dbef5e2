"""One subject's recordings, as they were read."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch
from matplotlib.ticker import FuncFormatter

from jaxaad._errors import abridged
from jaxaad.data.montages import positions
from jaxaad.io.timelines import RecordingTimeline
from jaxaad.report import style
from jaxaad.report.style import BLUE, GREY, LIGHT_GREY, SKY, VERMILION, plain
from jaxaad.results.data_check import USUAL_DELAY_S, SubjectDelay, TrialCheck

# More codes than this in a row could not be read, and more marks would only make the file large.
_MOST_LABELLED_TRIGGERS, _MOST_TRIGGERS = 24, 1500
_MOST_NAMED_CHANNELS = 10
# On a narrower axis, the scatter of a flat spectrum would look like peaks.
_LEAST_RANGE_DB = 30
# These mark excluded time, which has a colour of its own.
_NO_TRIGGERS = ("bad", "edge", "boundary", "new segment")


def timelines(ax: Axes, recordings: Sequence[RecordingTimeline]) -> Axes:
    """A row for each recording."""
    style.axes(ax, "Time in the recording (s)")
    longest_s = max(recording.duration_s for recording in recordings)
    for row, recording in enumerate(recordings):
        bar = (row - 0.15, 0.5)
        ax.broken_barh([(0, recording.duration_s)], bar, color=LIGHT_GREY)
        trials = [(start_s, stop_s - start_s) for _, _, start_s, stop_s in recording.trials]
        ax.broken_barh(trials, bar, facecolor=SKY, edgecolor="white", linewidth=0.5)
        # An edge keeps a stretch in sight however short it is.
        excluded = [(start_s, stop_s - start_s) for start_s, stop_s, _ in recording.excluded]
        ax.broken_barh(excluded, bar, color=VERMILION, linewidth=0.6)
        for _, label, start_s, stop_s in recording.trials:
            if stop_s - start_s > 0.013 * longest_s * len(plain(label)):
                ax.text((start_s + stop_s) / 2, row + 0.1, plain(label), ha="center", va="center", size="x-small")
        triggers = [(time_s, code) for time_s, code in recording.triggers if not code.lower().startswith(_NO_TRIGGERS)]
        shown = triggers[:: len(triggers) // _MOST_TRIGGERS + 1]
        ax.vlines([time_s for time_s, _ in shown], row - 0.3, row - 0.1, color="black", linewidth=0.6)
        free_from_s = 0.0
        for time_s, code in shown if len(shown) <= _MOST_LABELLED_TRIGGERS else ():
            code = plain(code.rpartition("/")[2])[:12]
            if time_s >= free_from_s:
                ax.text(time_s, row - 0.22, f" {code}", va="bottom", size="xx-small", clip_on=True)
                free_from_s = time_s + 0.01 * longest_s * (len(code) + 1)
    ax.set_yticks(np.arange(len(recordings)) + 0.1, [plain(recording.name) for recording in recordings], size="small")
    ax.set(xlim=(-0.005 * longest_s, 1.005 * longest_s), ylim=(len(recordings) - 0.5, -0.7))
    ax.spines["left"].set_visible(False)
    ax.tick_params(left=False)
    fills = {"Trial": SKY, "Excluded": VERMILION, "Not used": LIGHT_GREY}
    trigger = Line2D([], [], color="black", marker="|", linestyle="", label="Trigger")
    keys = [*(Patch(color=colour, label=label) for label, colour in fills.items()), trigger]
    ax.figure.legend(handles=keys, loc="outside upper right", ncols=4, frameon=False, fontsize="small")
    return ax


def spectra(ax: Axes, trials: Sequence[TrialCheck]) -> Axes:
    style.axes(ax, "Frequency (Hz)", "Power density (dB)")
    for trial in trials:
        ax.semilogx(trial.hz, 10 * np.log10(trial.power + 1e-40), color=BLUE, linewidth=0.7, alpha=0.6)
    low, high = ax.get_ylim()
    spare_db = max(_LEAST_RANGE_DB - (high - low), 0) / 2
    ax.set_ylim(low - spare_db, high + spare_db)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda hz, _: f"{hz:g}"))
    ax.set_title("Spectrum of each trial", size="medium")
    return ax


def bad_channels(ax: Axes, trials: Sequence[TrialCheck], names: Sequence[str]) -> Axes:
    """On the scalp, or as bars where most positions are unknown."""
    share = np.mean([trial.bad for trial in trials], axis=0)
    recorded = ~np.all([trial.absent for trial in trials], axis=0)
    places = positions(names)
    placed = ~np.isnan(places[:, 0])
    worst = [column for column in np.argsort(-share, kind="stable") if share[column]]
    ax.set_title("Bad channels" if worst else "No bad channel", size="medium")
    if placed[recorded].mean() < 0.5:
        style.axes(ax, "Channel (positions unknown)", "Bad in this share of trials (%)")
        ax.bar(np.arange(len(names)), 100 * share, color=VERMILION)
        ax.set(xlim=(-1, len(names)), ylim=(0, 100))
        ticks = sorted(worst[:_MOST_NAMED_CHANNELS]) or [0, len(names) - 1]
        ax.set_xticks(ticks, [plain(names[column]) for column in ticks], size="x-small", rotation=90)
        return ax
    # Seen from above, with equal angles from the vertex at equal distances and the ears' level on the outline.
    x, y, z = places.T
    radius, angle = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
    across, ahead = radius * np.cos(angle), radius * np.sin(angle)
    ax.add_patch(Circle((0, 0), 1, fill=False, color=GREY, linewidth=0.8))
    ax.plot([-0.12, 0, 0.12], [0.99, 1.14, 0.99], color=GREY, linewidth=0.8)
    good, bad = recorded & (share == 0), share > 0
    ax.scatter(across[good], ahead[good], 12, "white", edgecolors=GREY, linewidths=0.6, zorder=2)
    ax.scatter(across[~recorded], ahead[~recorded], 14, GREY, marker="x", linewidths=0.6, zorder=2)
    ax.scatter(across[bad], ahead[bad], 20 + 70 * share[bad], VERMILION, zorder=3)
    for column in worst[:_MOST_NAMED_CHANNELS]:
        if placed[column]:
            label = f"{plain(names[column])} {share[column]:.0%}"
            where = (across[column], ahead[column])
            ax.annotate(label, where, (0, 6), textcoords="offset points", ha="center", size="x-small", weight="bold")
    if unplaced := [plain(names[column]) for column in worst if not placed[column]]:
        ax.text(0, -1.45, f"Also bad: {abridged(unplaced, 4)}", ha="center", size="x-small")
    ax.set(xlim=(-1.45, 1.45), ylim=(-1.5, 1.35), aspect="equal")
    ax.set_axis_off()
    return ax


def delay_curves(ax: Axes, trials: Sequence[TrialCheck], delay: SubjectDelay, rate: float) -> Axes:
    style.axes(ax, "Delay of the EEG after the sound (s)", "Relative correlation power")
    lags_s = (np.arange(len(delay.curve)) - len(delay.curve) // 2) / rate
    ax.axvspan(*USUAL_DELAY_S, color=LIGHT_GREY, linewidth=0)
    for trial in trials:
        ax.plot(lags_s, trial.delay_curve, color=SKY, linewidth=0.5)
    ax.plot(lags_s, delay.curve, color="black", linewidth=1.1)
    ax.set_ylim(bottom=0)
    ax.set_title(f"Peak at {1000 * delay.peak_s:.0f} ms" if delay.clear else "No clear peak", size="medium")
    return ax
