"""Finding, repairing and re-referencing EEG channels."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from jaxtyping import Bool, Float
from scipy.stats import median_abs_deviation

from jaxaad.signal.filters import band_pass
from jaxaad.signal.scaling import is_flat

Eeg = Float[np.ndarray, "time channels"]

_AMPLITUDE_RATIO = 5.0
_DEAD_RATIO = 0.01
# A channel that resembles no other is only suspect where the usual one closely resembles some other.
_UNRELATED_R, _USUAL_R = 0.4, 0.7


@cache
def montage(name: str) -> dict[str, Float[np.ndarray, " 3"]]:
    """A standard layout of MNE's: each electrode's position in metres."""
    from mne.channels import make_standard_montage  # slow to import

    return dict(make_standard_montage(name).get_positions()["ch_pos"])


def positions(names: Sequence[str]) -> Float[np.ndarray, "channels 3"]:
    """From the standard layout that knows most of the names. NaN for a name that it does not know."""
    layouts = [
        {name.casefold(): place for name, place in montage(layout).items()}
        for layout in ("biosemi64", "spherical_1005", "biosemi128", "GSN-HydroCel-129")
    ]
    best = max(layouts, key=lambda layout: sum(name.casefold() in layout for name in names))
    return np.array([best.get(name.casefold(), np.full(3, np.nan)) for name in names])


def bad_channels(eeg: Eeg, rate: float) -> Bool[np.ndarray, " channels"]:
    """Dead, far larger than the rest, or unrelated to all the rest. Medians keep blinks from counting."""
    bad = is_flat(eeg)
    # Thinned out: amplitudes and correlations do not need every sample.
    detail = band_pass(eeg, rate, 1, 40)[:: max(int(rate // 100), 1)]
    amplitude = median_abs_deviation(detail, axis=0)
    usual = np.median(amplitude[~bad])
    bad |= (amplitude > _AMPLITUDE_RATIO * usual) | (amplitude < _DEAD_RATIO * usual)
    if (~bad).sum() > 2:
        likeness = (np.abs(np.corrcoef(detail[:, ~bad].T)) - np.eye((~bad).sum())).max(axis=1)
        bad[~bad] = (likeness < _UNRELATED_R) & (np.median(likeness) > _USUAL_R)
    return bad


def interpolated(
    eeg: Eeg, bad: Bool[np.ndarray, " channels"], names: Sequence[str] | None
) -> tuple[Eeg, Bool[np.ndarray, " channels"]]:
    """Bad channels rebuilt by spherical splines, or set to zero where positions are unknown. Also says which were."""
    import mne

    repaired = np.where(bad, 0, eeg)
    places = positions(names) if names else np.full((len(bad), 3), np.nan)
    placed = ~np.isnan(places[:, 0])
    if (placed & ~bad).sum() < 4 or not (placed & bad).any():
        return repaired, np.zeros_like(bad)
    # Interpolating the identity gives the matrix, and spares MNE a copy of the recording.
    labels = [str(column) for column in np.flatnonzero(placed)]
    with mne.utils.use_log_level("error"):
        identity = mne.io.RawArray(np.eye(len(labels)), mne.create_info(labels, 1, "eeg"))
        layout = mne.channels.make_dig_montage(dict(zip(labels, places[placed], strict=True)), coord_frame="head")
        identity.set_montage(layout).info["bads"] = [str(column) for column in np.flatnonzero(placed & bad)]
        repaired[:, placed] = repaired[:, placed] @ identity.interpolate_bads(origin=(0, 0, 0)).get_data().T
    return repaired, placed & bad


def rereferenced(eeg: Eeg, reference: Eeg | None = None) -> Eeg:
    """Against the mean of `reference`, or of all live channels. A flat channel stays flat."""
    live = ~is_flat(eeg)
    return eeg - live * (eeg[:, live] if reference is None else reference).mean(axis=1, keepdims=True)
