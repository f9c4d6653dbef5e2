"""Figures of signals: reconstructions, spectra, responses and extracted speech."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from jaxaad.data.montages import positions
from jaxaad.metrics import pearson
from jaxaad.report import style
from jaxaad.report.style import GREY, NothingToShow, plain
from jaxaad.results.results import FigureData, Results
from jaxaad.results.systems import System
from jaxaad.signal.scaling import standardise

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

_FRAME_S, _RANGE_DB = 0.032, 60
_MAP_PIXELS = 80
_BRANCH_DASHES = {"eeg": "--", "forecast": ":"}
_RESPONSES = {"trf": "TRF", "pattern": "Activation pattern"}


def reconstruction(results: Results, ax: Axes | None = None, *, model: str | None = None) -> Axes:
    """Draw the start of the median subject's first held-out span: the model's output over the true envelope.

    Args:
        results: A run, or a comparison of runs.
        model: The model to show. By default, the best one that has this figure.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxaad
        >>> corpus = jaxaad.simulate(subjects=1, trials=5, duration_s=6, snr_db=0)
        >>> results = jaxaad.cross_validate(corpus, progress=False)
        >>> jaxaad.report.reconstruction(results).get_title()
        'Subject S1, trial 1: r = ... here'
    """

    def decoded(system: System) -> bool:
        envelope = results._figure_data[system.key].get("envelope", np.array(np.nan))
        return system.means["measure"] in ("envelope", "bands") and bool(np.isfinite(envelope).all())

    system = style.chosen(results, model, "reconstructions", decoded)
    shown = results._figure_data[system.key]
    ax = style.axes(ax, "Time in the trial (s)", "Envelope (standard deviations)")
    time = shown["start_s"] + np.arange(len(shown["truth"])) / shown["rate"]
    ax.plot(time, standardise(shown["truth"]), color=GREY, lw=1, label="Attended envelope")
    colour = style.look(results, system)["color"]
    ax.plot(time, standardise(shown["envelope"]), color=colour, lw=1.3, label=plain(system.label))
    r = pearson(shown["truth"], shown["envelope"])
    ax.set_title(f"Subject {plain(shown['subject'])}, trial {plain(shown['trial'])}: r = {r:.2f} here", size="medium")
    return style.legend(ax)


def spectra(results: Results, ax: Axes | None = None) -> Axes:
    """Draw the spectra of the reconstructions, of DECAF's branches and of the true envelope, at unit variance.

    Args:
        results: A run, or a comparison of runs.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxaad
        >>> corpus = jaxaad.simulate(subjects=1, trials=5, duration_s=6, snr_db=0)
        >>> results = jaxaad.cross_validate(corpus, progress=False)
        >>> jaxaad.report.spectra(results).get_xlabel()
        'Frequency (Hz)'
    """
    systems = style.having(results, "spectra", lambda system: len(system.rows(results.spectra)))
    ax = style.axes(ax, "Frequency (Hz)", "Power density (dB re 1/Hz)")
    truths: set[str] = set()
    for system in systems:
        look = style.look(results, system, markevery=0.2, ms=4, lw=1.2)
        for signal, rows in system.rows(results.spectra).groupby("signal", sort=False):
            if signal == "truth" and system.means["fingerprint"] not in truths:
                ax.plot(rows["hz"], rows["power_db"], color="black", lw=2, label="" if truths else "Attended envelope")
                truths.add(system.means["fingerprint"])
            elif signal == "envelope":
                ax.plot(rows["hz"], rows["power_db"], label=plain(system.label), **look)
            elif signal in _BRANCH_DASHES:
                branch = style.look(results, system, linestyle=_BRANCH_DASHES[signal], marker="", lw=1.2)
                ax.plot(rows["hz"], rows["power_db"], label=f"{plain(system.label)}: {signal} branch", **branch)
    return style.legend(ax)


def response(results: Results, ax: Axes | None = None, *, model: str | None = None) -> Axes:
    """Draw a linear model's temporal response function or activation pattern in every channel, over all subjects.

    Args:
        results: A run, or a comparison of runs.
        model: The model to show. By default, the best one that has this figure.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxaad
        >>> corpus = jaxaad.simulate(subjects=1, trials=5, duration_s=6, snr_db=0)
        >>> results = jaxaad.cross_validate(corpus, progress=False)
        >>> jaxaad.report.response(results).get_ylabel()
        'Activation pattern (a.u.)'
    """
    system, shown = _with_response(results, model)
    ax = style.axes(ax, "Delay after the sound (ms)", f"{_RESPONSES[str(shown['response_kind'])]} (a.u.)")
    mean, lags_ms = shown["responses"].mean(axis=0), 1000 * shown["lags_s"]
    ax.plot(lags_ms, mean, color=GREY, alpha=0.35, lw=0.6, marker="." * (len(mean) == 1))
    strongest = (mean**2).sum(axis=0).argmax()
    label = f"Channel {plain(shown['channels'][strongest])}, the strongest"
    ax.plot(lags_ms, mean[:, strongest], color=style.look(results, system)["color"], lw=2, label=label)
    ax.axhline(0, color=GREY, lw=0.5)
    ax.set_title(plain(system.label), size="medium")
    ax.legend(frameon=False, fontsize="small")
    return ax


def scalp_map(
    results: Results, ax: Axes | None = None, *, model: str | None = None, lag_s: float | None = None, r: bool = False
) -> Axes:
    """Draw a linear model's response on the scalp, or as bars where the channels' positions are unknown.

    Args:
        results: A run, or a comparison of runs.
        model: The model to show. By default, the best one that has this figure.
        lag_s: The delay after the sound, in seconds. By default, the one at which the response is strongest.
        r: Draw how well the model `trf` predicts each channel, in place of the response.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxaad
        >>> corpus = jaxaad.simulate(subjects=1, trials=5, duration_s=6, snr_db=0)
        >>> results = jaxaad.cross_validate(corpus, progress=False)
        >>> jaxaad.report.scalp_map(results, lag_s=0.1).get_title()
        'ridge'
    """
    system, shown = _with_response(results, model)
    mean, names = shown["responses"].mean(axis=0), shown["channels"].tolist()
    lag = (mean**2).sum(axis=1).argmax() if lag_s is None else np.abs(shown["lags_s"] - lag_s).argmin()
    values, unit = (
        mean[lag],
        f"{_RESPONSES[str(shown['response_kind'])]} at {1000 * shown['lags_s'][lag]:.0f} ms (a.u.)",
    )
    if r:
        if system.means["measure"] != "channels":
            raise NothingToShow(f"{system.label} has no score for each channel. Run the model trf.")
        by_channel = system.rows(results.components).groupby("component")["r_attended"].mean()
        values = by_channel.reindex(names, fill_value=0.0).to_numpy()
        unit = "r of the predicted EEG"
    # Looking names up imports MNE, and no layout has numbers for names.
    places = np.full((len(names), 3), np.nan) if all(map(str.isdigit, names)) else positions(names)
    limit = float(max(np.abs(values).max(), np.finfo("f4").tiny))
    placed = ~np.isnan(places[:, 0])
    ax = style.axes(ax)
    ax.set_title(plain(system.label), size="medium")
    if len(np.unique(places[placed].round(3), axis=0)) < max(placed.sum(), 4):
        ax.bar(range(1, len(values) + 1), values, color=style.look(results, system)["color"])
        ax.set(xlabel="Channel (positions unknown)", ylabel=unit)
        ax.locator_params("x", integer=True)
        return ax
    # Seen from above, with equal angles from the vertex at equal distances and the ears' level on the outline.
    x, y, z = places[placed].T
    radius, angle = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
    image = _topography(ax, np.c_[radius * np.cos(angle), radius * np.sin(angle)], values[placed], limit)
    ax.figure.colorbar(image, ax=ax, label=unit, shrink=0.8)
    return ax


def spectrogram(results: Results, ax: Axes | None = None, *, model: str | None = None, signal: str = "output") -> Axes:
    """Draw an extractor's example. All four signals share one scale.

    Args:
        results: A run, or a comparison of runs.
        model: The model to show. By default, the best one that has this figure.
        signal: `"mixture"`, `"output"`, `"target"`, or `"swapped"` for the output with the swapped EEG.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxaad
        >>> results = jaxaad.load_results("runs/extraction")  # doctest: +SKIP
        >>> jaxaad.report.spectrogram(results, signal="mixture")  # doctest: +SKIP
    """
    from scipy.signal import ShortTimeFFT  # slow to import

    system = style.chosen(
        results, model, f"audio called {signal!r}", lambda system: signal in results._figure_data[system.key]
    )
    shown = results._figure_data[system.key]
    rate = float(shown["audio_rate"])
    frame = round(_FRAME_S * rate)
    transform = ShortTimeFFT.from_window("hann", rate, frame, frame // 2)
    power, mixture = (transform.spectrogram(np.nan_to_num(shown[name])) + 1e-20 for name in (signal, "mixture"))
    ax = style.axes(ax, "Time (s)", "Frequency (kHz)")
    extent = (0, len(shown[signal]) / rate, 0, rate / 2000)
    image = ax.imshow(
        10 * np.log10(power / mixture.max()),
        "magma",
        origin="lower",
        aspect="auto",
        extent=extent,
        vmin=-_RANGE_DB,
        vmax=0,
    )
    ax.figure.colorbar(image, ax=ax, label="Power (dB)")
    return ax


def _topography(
    ax: Axes, places: Float[np.ndarray, "channels 2"], values: Float[np.ndarray, " channels"], limit: float
) -> AxesImage:
    """A thin-plate spline through the electrodes, over a head of radius 1."""

    def basis(points: np.ndarray) -> np.ndarray:
        squared = (points[:, :1] - places[:, 0]) ** 2 + (points[:, 1:] - places[:, 1]) ** 2
        return np.c_[squared * np.log(squared + 1e-12), np.ones(len(points)), points]

    at_places, rim = basis(places), 1.05 * max(np.hypot(*places.T).max(), 1.1)
    system = np.r_[at_places, np.c_[at_places[:, -3:].T, np.zeros((3, 3))]]
    weights = np.linalg.lstsq(system, np.r_[values, 0, 0, 0])[0]
    side = 1.05 * rim * np.linspace(-1, 1, 2 * _MAP_PIXELS + 1)
    grid = np.dstack(np.meshgrid(side[1::2], side[1::2])).reshape(-1, 2)
    field = np.where(np.hypot(*grid.T) < rim, basis(grid) @ weights, np.nan).reshape(_MAP_PIXELS, -1)
    extent = (side[0], side[-1], side[0], side[-1])
    image = ax.imshow(field, "RdBu_r", origin="lower", aspect="equal", extent=extent, vmin=-limit, vmax=limit)
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 100))
    # A white ring hides the pixels' steps.
    ax.plot(rim * circle.real, rim * circle.imag, color="white", lw=5)
    ax.plot(circle.real, circle.imag, color="black", lw=1)
    ax.plot([-0.15, 0, 0.15], [0.99, 1.15, 0.99], color="black", lw=1)
    ax.plot(*places.T, marker=".", linestyle="", color="black", ms=1.5)
    ax.set_axis_off()
    return image


def _with_response(results: Results, model: str | None) -> tuple[System, FigureData]:
    system = style.chosen(results, model, "responses", lambda system: "responses" in results._figure_data[system.key])
    return system, results._figure_data[system.key]
