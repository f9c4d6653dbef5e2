"""A linear model's response as MNE's `Evoked`."""

from typing import TYPE_CHECKING

import numpy as np

from jaxaad._errors import InputError, suggest
from jaxaad.data.montages import positions
from jaxaad.report import style
from jaxaad.results.results import Results

if TYPE_CHECKING:
    import mne


def to_evoked(results: Results, model: str | None = None, *, subject: str | None = None) -> "mne.Evoked":
    """Give a forward model's response function, or a backward model's activation pattern, to MNE.

    Args:
        results: Of a run with a linear model, such as `trf` or `ridge`.
        model: Its name. By default, the best model that has a response.
        subject: Whose response. By default, the mean over subjects.

    Returns:
        An `mne.Evoked` of the mean over folds, whose time is the delay after the sound in seconds. Channels with
        standard names have their positions, and those without a response are marked bad.
        The values are in arbitrary units, though MNE labels them as volts.

    Example:
        >>> import jaxaad
        >>> corpus = jaxaad.simulate(subjects=1, trials=5, duration_s=5, snr_db=0)
        >>> evoked = jaxaad.to_evoked(jaxaad.cross_validate(corpus, "trf", progress=False))
        >>> evoked.comment, len(evoked.ch_names)
        ('trf: trf of simulated EEG', 64)
    """
    import mne

    if not isinstance(results, Results):
        raise InputError(f"Expected Results, not {type(results).__name__}. Make them with jaxaad.cross_validate.")
    system = style.chosen(results, model, "responses", lambda system: "responses" in results._figure_data[system.key])
    arrays = results._figure_data[system.key]
    responses, subjects = arrays["responses"], arrays["response_subjects"].tolist()
    if subject is not None:
        if str(subject) not in subjects:
            remedy = suggest(str(subject), subjects) if any(subjects) else "It is pooled, so leave the subject out."
            raise InputError(f"{system.label} has no response of subject {subject!r}. {remedy}")
        responses = responses[[subjects.index(str(subject))]]

    # A subject's response is zero in a channel that they lack, which must not weaken the mean.
    names, recorded_by = arrays["channels"].tolist(), responses.any(axis=1).sum(axis=0)
    mean = responses.sum(axis=0, dtype=float) / np.maximum(recorded_by, 1)
    placed = {name: place for name, place in zip(names, positions(names), strict=True) if np.isfinite(place).all()}
    origin = " of simulated EEG" if results.summary["simulated"] else ""
    with mne.utils.use_log_level("error"):
        info = mne.create_info(names, float(arrays["rate"]), "eeg")
        info["bads"] = [name for name, count in zip(names, recorded_by, strict=True) if not count]
        if placed:
            info.set_montage(mne.channels.make_dig_montage(placed, coord_frame="head"), on_missing="ignore")
        return mne.EvokedArray(
            mean.T,
            info,
            tmin=float(arrays["lags_s"][0]),
            comment=f"{system.label}: {arrays['response_kind']}{origin}",
            nave=len(responses),
        )
