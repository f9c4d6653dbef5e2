"""Rebuilding bad or missing channels from their neighbours."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool

from jaxaad.data.montages import positions
from jaxaad.signal.channels import Eeg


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
