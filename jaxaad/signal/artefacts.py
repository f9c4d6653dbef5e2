"""Removing what the brain did not produce. Nothing here sees the speech."""

import warnings
from collections.abc import Sequence

import numpy as np
import scipy
from jaxtyping import Bool, Float

from jaxaad.signal.channels import Eeg
from jaxaad.signal.filters import band_pass
from jaxaad.signal.scaling import is_flat, standardise

_FRONTAL = ("fp1", "af7", "af3", "fpz", "fp2", "af8", "af4", "afz")
_WIENER_DELAYS, _WIENER_POWER_RATIO, _WIENER_WINDOW_S = 3, 5.0, 0.5
_ROWS_AT_ONCE = 20_000
_MOST_COMPONENTS = 30
_EYE_R, _BLINK_KURTOSIS = 0.6, 6.0


def bridged(signal: Eeg, missing: Bool[np.ndarray, "time channels"]) -> Eeg:
    """Straight lines across the missing samples of each channel."""
    result = signal.copy()
    for column in np.flatnonzero(missing.any(axis=0) & ~missing.all(axis=0)):
        gaps, known = np.flatnonzero(missing[:, column]), np.flatnonzero(~missing[:, column])
        result[gaps, column] = np.interp(gaps, known, signal[known, column])
    return result


def without_excursions(eeg: Eeg, limit_uv: float) -> Eeg:
    """Bridge what exceeds the limit. EEG whose usual size is under 0.01 is taken to be in volts."""
    in_volts = np.median(scipy.stats.median_abs_deviation(eeg, axis=0)) < 0.01
    return bridged(eeg, np.abs(eeg - np.median(eeg, axis=0)) > limit_uv * (1e-6 if in_volts else 1))


def regressed_out(eeg: Eeg, eog: Float[np.ndarray, "time eog"]) -> Eeg:
    centred = eog - eog.mean(axis=0)
    return eeg - centred @ scipy.linalg.lstsq(centred, eeg - eeg.mean(axis=0), cond=1e-6)[0]


def frontal(eeg: Eeg, names: Sequence[str] | None) -> Eeg:
    """The channels above the eyes; without such names, those with the most extreme samples."""
    columns = [column for column, name in enumerate(names or ()) if name.casefold() in _FRONTAL]
    return eeg[:, columns or np.argsort(np.mean(standardise(eeg) ** 4, axis=0))[-max(eeg.shape[1] // 16, 1) :]]


def wiener_filtered(eeg: Eeg, rate: float, names: Sequence[str] | None) -> Eeg:
    """The multichannel Wiener filter (Somers, Francart and Bertrand 2018), trained on bursts of frontal power."""
    eeg = eeg - eeg.mean(axis=0)
    power = np.sum(frontal(eeg, names) ** 2, axis=1)
    marked = scipy.ndimage.maximum_filter1d(
        power > _WIENER_POWER_RATIO * power.mean(), round(_WIENER_WINDOW_S * rate) | 1
    )
    if marked.all() or not marked.any():
        return eeg
    taps, channels = 2 * _WIENER_DELAYS + 1, eeg.shape[1]
    padded = np.pad(eeg, [(_WIENER_DELAYS, _WIENER_DELAYS), (0, 0)])
    delayed = np.lib.stride_tricks.sliding_window_view(padded, taps, axis=0)

    def in_pieces(rows: np.ndarray) -> list[np.ndarray]:
        return np.array_split(rows, len(rows) // _ROWS_AT_ONCE + 1)

    def covariance(mask: np.ndarray) -> np.ndarray:
        pieces = (delayed[rows].reshape(len(rows), -1) for rows in in_pieces(np.flatnonzero(mask)))
        return sum(piece.T @ piece for piece in pieces) / mask.sum()

    clean, dirty = covariance(~marked), covariance(marked)
    # Re-referenced or oversampled EEG is rank-deficient.
    loading = 1e-8 * np.trace(clean) / len(clean) * np.eye(len(clean))
    ratios, filters = scipy.linalg.eigh(dirty + loading, clean + loading)
    # Two samples of one covariance differ by up to this much (Marchenko and Pastur), which is no artefact.
    by_chance = (1 + np.sqrt(len(clean) / marked.sum()) + np.sqrt(len(clean) / (~marked).sum())) ** 2
    estimator = (filters * np.where(ratios > by_chance, 1 - 1 / ratios, 0)) @ scipy.linalg.inv(filters)
    undelayed = estimator.reshape(-1, channels, taps)[..., _WIENER_DELAYS]
    pieces = in_pieces(np.arange(len(eeg)))
    return eeg - np.concatenate([delayed[rows].reshape(len(rows), -1) @ undelayed for rows in pieces])


def without_components(
    eeg: Eeg, rate: float, names: Sequence[str] | None, eog: Float[np.ndarray, "time eog"] | None, highest_hz: float
) -> tuple[Eeg, int, int]:
    """FastICA, less the components of eyes and muscles. Returns the EEG, and how many there were of each.

    An eye component follows the EOG below 10 Hz or, without one, follows the frontal channels in bursts.
    A muscle component has more power high up than at 7 to 15 Hz,
    and a few channels hold most of it; that is only judged where the signal reaches 25 Hz.
    """
    from sklearn.decomposition import FastICA
    from sklearn.exceptions import ConvergenceWarning

    # Slow drifts would take up the components, so they are fitted without.
    detail = band_pass(eeg, rate, 1, 0)
    variances = scipy.linalg.eigvalsh(np.atleast_2d(np.cov(detail.T)))
    count = min(_MOST_COMPONENTS, int(np.sum(variances > 1e-6 * variances[-1])))
    with warnings.catch_warnings():
        # Gaussian components have no preferred rotation, and never settle. Artefacts do at once.
        warnings.simplefilter("ignore", ConvergenceWarning)
        ica = FastICA(count, whiten_solver="svd", random_state=0, tol=1e-3).fit(detail / detail.std())
    sources = detail @ ica.components_.T

    eyes = frontal(eeg, names) if eog is None else eog
    slow, slow_eyes = (standardise(band_pass(x, rate, 1, 10)) for x in (sources, eyes[:, ~is_flat(eyes)]))
    is_eye = np.abs(slow.T @ slow_eyes / len(slow)).max(axis=1, initial=0) > _EYE_R
    if eog is None:
        is_eye &= np.mean(slow**4, axis=0) > _BLINK_KURTOSIS
    is_muscle = np.zeros(count, bool)
    if highest_hz >= 25:
        hertz, density = np.fft.rfftfreq(len(sources), 1 / rate), np.abs(np.fft.rfft(sources, axis=0)) ** 2
        low, high = (density[(hertz >= a) & (hertz <= b)].mean(axis=0) for a, b in [(7, 15), (20, min(highest_hz, 45))])
        shares = np.sort(ica.mixing_**2 / np.sum(ica.mixing_**2, axis=0), axis=0)
        is_muscle = ~is_eye & (high > low) & (shares[-max(len(shares) // 8, 1) :].sum(axis=0) > 0.5)
    removed = is_eye | is_muscle
    artefacts = (eeg - eeg.mean(axis=0)) @ ica.components_[removed].T @ ica.mixing_[:, removed].T
    return eeg - artefacts, int(is_eye.sum()), int(is_muscle.sum())
